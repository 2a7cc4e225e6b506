"""Matrix Market files. SciPy reads them, but takes 1,5 or 1.5D3 for a shorter number, so lines are checked first."""

import io
import re
from typing import Any

import scipy.io

from l1lab.files._entry import Entry

# The banner's words, then any comments, then the sizes.
HEAD = re.compile(r"\s*%%?matrixmarket\S*(.*)\n?(?:[ \t]*(?:%.*)?\n)*(.*)\n?", re.I)
REAL = r"-?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)"
VALUES = {"real": [REAL], "double": [REAL], "complex": [REAL, REAL], "pattern": []}


def entry(text: str, head: re.Match) -> Entry:
    banner = head[1].lower().split()
    sizes = head[2].split()
    kind = "".join(banner[:1])
    indices = 2 * (banner[1:2] == ["coordinate"])
    if kind == "vector":  # SciPy reads it as a matrix of one column
        banner = ["matrix", *banner[1:3], "general"]
        if len(sizes) == 1 + bool(indices):
            sizes = [sizes[0], "1", *sizes[1:]]
            indices = indices // 2
    header = f"%%MatrixMarket {' '.join(banner)}\n{' '.join(sizes)}\n"
    rows, columns, stored, layout, field, symmetry = scipy.io.mminfo(io.StringIO(header))
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, not {rows} x {columns}")

    def fetch() -> Any:
        body = re.sub(r"(?m)^[ \t]*%.*|(?<!\S)\+", "", text[head.end() :].lower().replace("d", "e"))
        parts = [r"\d+"] * indices + VALUES.get(field, [r"-?\d+"])
        pattern = r"[ \t]+".join(parts)
        if bad := re.search(rf"(?ma)^(?![ \t]*(?:{pattern}[ \t]*)?$).*", body):
            line = head[0].count("\n") + body.count("\n", 0, bad.start()) + 1
            raise ValueError(f"line {line} is not an entry of a {field} {layout} {kind}: {bad[0][:40]!r}")
        found = len(re.findall(r"(?m)^[ \t]*(\S)", body))
        triangle = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
        if found != (wanted := stored if indices or symmetry == "general" else triangle):
            raise ValueError(f"its header promises {wanted} entries, but it has {found}")
        if indices == 1:
            body = re.sub(r"(?m)^[ \t]*\d+", r"\g<0> 1", body)
        matrix = scipy.io.mmread(io.BytesIO(f"{header}{body}\n".encode()))
        if indices and symmetry != "general" and matrix.tocsc().nnz < matrix.nnz:  # converting merges repeated entries
            raise ValueError(f"a {symmetry} matrix must list one triangle only, and each entry once")
        return matrix

    return Entry((rows, columns), fetch, stored if indices else None)
