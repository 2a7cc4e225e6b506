"""Write an array, so that the file appears whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from l1lab._core import checks as check
from l1lab.files._entry import printable

SUFFIXES = (".npy", ".mat", ".csv")


def write_array(
    path: str | os.PathLike[str], array: Any, *, name: str = "x", rows: Sequence[str] = (), columns: Sequence[str] = ()
) -> None:
    """Write a vector or a matrix at full precision, as .npy, .mat or .csv.

    In a .mat file it is the variable `name`. There and in a .csv file, a vector is a column. Given the names of its
    `rows`, a .csv file has them in a first column, under a header with the names of its `columns` or else `name`.
    """
    path = destination(path, SUFFIXES)
    array = check.numeric("array", array)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"array must be a vector or a matrix, but its shape is {array.shape}")
    if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.A):
        raise ValueError(f"name must be a valid MATLAB name, not {name!r}")
    table = array.reshape(len(array), -1)
    height, width = table.shape
    if len(rows) not in (0, height) or len(columns) not in (0, width):
        raise ValueError(f"{len(rows)} names of rows and {len(columns)} of columns do not fit the shape {array.shape}")
    suffix = path.suffix.lower()
    with atomic(path) as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".mat":
            scipy.io.savemat(file, {name: array}, oned_as="column")
        else:
            spell = "{0.real}{0.imag:+}j".format if array.dtype.kind == "c" else repr
            lines = [",".join(map(spell, row.tolist())) for row in table]
            if len(rows):
                numbered = [f"{name}{j + 1}" for j in range(width)] if width > 1 else [name]
                header = ",".join(map(_quoted, ["name", *(list(columns) or numbered)]))
                lines = [header, *map("{},{}".format, map(_quoted, rows), lines)]
            text = "\n".join(lines) + "\n"
            file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))  # else Excel would take a code page


def spreadsheet_text(name: str) -> str:
    """A name for a cell of a CSV file. One that a spreadsheet would run as a formula gets an apostrophe in front.

    >>> spreadsheet_text("=1+1"), spreadsheet_text("dose")
    ("'=1+1", 'dose')
    """
    return re.sub(r"(^|;)(?=[\s\"]*[=+@-])", r"\1'", printable(name))  # in some countries a semicolon starts a cell


def _quoted(name: str) -> str:
    text = spreadsheet_text(name)
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"]|^[#%]', text) else text


def destination(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """Check that a file of one of these kinds could be written there."""
    path = Path(os.path.expanduser(path))
    folder = os.path.dirname(os.path.realpath(path))
    if path.suffix.lower() not in suffixes:
        fault = f"its name must end in one of {', '.join(suffixes)}"
    elif not os.path.isdir(folder):
        fault = "its folder does not exist"
    elif os.path.exists(path) and not os.path.isfile(path):
        fault = "it is not a file"
    elif not os.access(folder, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        fault = "permission denied"
    else:
        return path
    raise ValueError(f"cannot write {printable(path)}: {fault}")


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that replaces `path` once it is complete."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".l1lab-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise ValueError(f"cannot write {printable(path)}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
