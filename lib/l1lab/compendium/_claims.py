"""Verdicts, the file that holds what a paper says, and the summaries that are generated from them."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from l1lab.compendium import _layout as layout

COLUMNS = ["item", "statement", "published", "measured", "tolerance", "verdict", "note"]
COLUMNS += ["key", "place", "basis", "open", "finding"]
REMARK_COLUMNS = ["item", "place", "statement", "measured"]
VERDICTS = ["reproduced", "conditional", "corrected", "partly", "not reproduced"]  # the most favourable first
YOURS = "with your settings"  # ends the item of a claim that was tested under other settings than the paper's


def verdict(holds: bool, *, conditional: bool = False, corrected: bool = False, partly: bool = False) -> str:
    """The first verdict whose test passed: as printed, under some fair settings, corrected, or in a narrower range.

    >>> verdict(1 + 1 == 3, corrected=1 + 1 == 2)
    'corrected'
    """
    tests = [holds, conditional, corrected, partly, True]
    if any(test != test for test in tests):
        raise ValueError("a verdict cannot rest on NaN")
    return VERDICTS[[*map(bool, tests)].index(True)]


def read_paper(name: str) -> dict[str, dict[str, Any]]:
    """The content of data/published/NAME/claims.toml. Its tables are empty if there is no such file."""
    path = layout.home() / "data" / "published" / name / "claims.toml"
    paper = tomllib.loads(path.read_text("utf-8")) if path.exists() else {}
    for kind in ("findings", "claims", "remarks"):
        for entry in paper.setdefault(kind, {}).values():
            entry.update({field: " ".join(text.split()) for field, text in entry.items() if isinstance(text, str)})
            for field, value in entry.get("values", {}).items():
                if "tolerance" in entry:
                    entry["tolerance"] = entry["tolerance"].replace(f"{{{field}}}", _quoted(value))
    return paper


def _quoted(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_quoted, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def read_claims(root: Path, name: str, scale: str) -> pd.DataFrame:
    """A run's claims. Columns that an older claims.csv lacks are empty."""
    claims = pd.read_csv(layout.results(root, name, scale) / "claims.csv", dtype=str, keep_default_na=False)
    return claims.assign(**{column: "" for column in COLUMNS if column not in claims})


def causes(claims: pd.DataFrame) -> pd.Series:
    """The verdict of each distinct finding: the least favourable among its claims. A claim without one is its own."""
    cause = claims.finding.where(claims.finding != "", claims["item"])
    return claims.verdict.groupby(cause, sort=False).agg(lambda found: max(found, key=VERDICTS.index))


def scorecard(root: Path, names: list[str], scale: str) -> pd.DataFrame:
    """For each of `names`, its claims, its distinct findings, and the number of findings with each verdict."""
    rows = []
    for name in names:
        found = list(causes(claims := read_claims(root, name, scale)))
        label = f"{name}, {YOURS}" if claims["item"].str.endswith(YOURS).any() else name
        rows.append([label, len(claims), len(found), *map(found.count, VERDICTS)])
    return pd.DataFrame(rows, columns=["notebook", "claims", "findings", *VERDICTS])
