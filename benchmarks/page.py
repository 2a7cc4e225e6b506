"""The generated blocks of docs/benchmarks.md, and the sentence of the README that sums them up."""

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.referee import mean_ratio
from docs.generate import replace_block
from l1lab.compendium import show

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
UNTUNED = "docs/benchmarks.md#problems-that-we-did-not-tune-on"


def _cells(table: str) -> pd.DataFrame:
    """The text in a Markdown table."""
    header, _, *rows = (
        [cell.strip() for cell in line[1:-1].replace("\\", "").split("|")] for line in table.split("\n")
    )
    return pd.DataFrame(rows, columns=header)


def _write(path: Path, name: str, text: str) -> None:
    """Replace a block. One that the page lacks goes at its end, so that no measurement is lost."""
    page, opening = path.read_text("utf-8"), f"<!-- generated: {name} -->\n"
    if opening not in page:
        page += f"\n{opening}<!-- end -->\n"
    path.write_text(replace_block(page, name, text), "utf-8", newline="\n")


def _machine() -> str:
    description = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", description.read_text()) if description.exists() else None
    processor = model[1] if model else platform.machine()
    software = f"{platform.system()} and Python {platform.python_version()}"
    return f"The machine has {os.cpu_count()} cores ({processor}), {software}."


def _headline(rows: pd.DataFrame) -> str:
    ratios = [float(ratio.removeprefix("> ")) for ratio in rows.ratio if ratio]
    return (
        f"On [{rows.kind.nunique()} kinds of problem that we did not tune on]({UNTUNED}), we divide\n"
        "the fastest peer's time to an uncertified answer by our time to one that is certified to 1e-6.\n"
        f"The geometric mean is {mean_ratio(list(rows.ratio))}. The range is {min(ratios):.2g} to {max(ratios):.3g}, "
        f"and we are the slower on {sum(ratio < 1 for ratio in ratios)} of them."
    )


def store(name: str, table: pd.DataFrame) -> None:
    _write(PAGE, name, str(show(table)))
    _write(PAGE, "machine", _machine())


def store_rows(suite: str, rows: pd.DataFrame, kinds: Sequence[str]) -> None:
    """Replace these rows of a suite's table, keep the others, and update the mean. `kinds` gives their order."""
    rows = _cells(str(show(rows)))
    if stored := re.search(rf"<!-- generated: {suite} -->\s*(\|.*?\|)\s*<!-- end -->", PAGE.read_text("utf-8"), re.S):
        rows = pd.concat([rows, _cells(stored[1])]).drop_duplicates(["kind", "instance"])[rows.columns]
    rows = pd.concat(rows[rows.kind == kind].sort_values("instance") for kind in kinds)
    store(suite, pd.concat([rows, pd.DataFrame([{"kind": "geometric mean", "ratio": mean_ratio(list(rows.ratio))}])]))
    if suite == "untuned":
        _write(ROOT / "README.md", "speed", _headline(rows))


def print_latest(rows: Sequence[dict[str, Any]]) -> None:
    """Print the last row of a growing table, under the header if it is the first."""
    lines = str(show(pd.DataFrame(rows[-1:]))).split("\n")
    print(*lines[0 if len(rows) == 1 else 2 :], sep="\n", flush=True)
