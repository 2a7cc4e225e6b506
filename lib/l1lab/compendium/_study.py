"""The object through which a notebook draws random numbers and keeps its tables, figures and claims."""

import io
import itertools
import json
import os
import re
import sys
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import display, update_display
from matplotlib.figure import Figure

from l1lab._core import checks as check
from l1lab.compendium import _boxes, _parameters, _provenance, _style
from l1lab.compendium import _layout as layout
from l1lab.compendium._claims import COLUMNS, REMARK_COLUMNS, VERDICTS, YOURS, read_paper
from l1lab.compendium._history import History
from l1lab.compendium._progress import is_run_by_hand
from l1lab.compendium._publish import write
from l1lab.compendium._tables import Shown, Tolerance, differences, plain, show
from l1lab.compendium._trials import Paired, Trial, release_workers, run_trials, spawn

T = TypeVar("T")
RUN_ALL = "Run all cells from the top."
MIXED = "Some cells last ran with {}, which has changed since. " + RUN_ALL


class NoVerdict(AssertionError):
    """A verdict is missing, or cannot be given. A notebook shows the message without a traceback."""

    def _render_traceback_(self) -> list[str]:
        return [str(self)]


def _history() -> Any:
    """The history of this kernel, unless there is none, or a runner takes its cells in order."""
    return History(get_ipython()) if is_run_by_hand() else None


class Study:
    """One run of the notebook `name`. Pass it every parameter of the notebook, for the record.

    `l1lab reproduce` chooses where the outputs go. Run by hand, a notebook writes under
    ``runs/interactive``, so it never touches the stored references, or under the folder that the environment variable
    ``L1LAB_OUT`` names. Under nbval it writes nothing, and compares each table with the stored one instead.

    If a parameter differs from the ``[settings]`` of ``claims.toml``, the run is no test of the paper, and every
    verdict says "with your settings". So does a verdict whose cells ran with differing parameters.

    In a notebook, a second `Study` with the same arguments carries on from the first, so its cell can be rerun.
    """

    def __init__(self, name: str, *, seed: int, scale: str = "default", **parameters: Any) -> None:
        self._settings = {"seed": seed, "scale": scale, **parameters}
        if shell := get_ipython():
            _parameters.retype(self._settings, shell.user_ns)
        self.name = name
        self.seed = check.count("seed", self._settings["seed"], at_least=0)
        self.scale = check.choice("scale", scale, layout.SCALES)
        self._parameters = {key: self._settings[key] for key in parameters}
        self._started = time.perf_counter()
        self._claims: dict[str, dict[str, Any]] = {}  # by item
        self._remarks: dict[str, dict[str, Any]] = {}
        self._tables: set[str] = set()
        self._mixed: dict[str, str] = {}  # for each table, figure and verdict, the outdated settings behind it
        self._findings = ""  # what stands in the place that `findings` keeps
        if history := _history():
            if history.study and repr((history.study.name, history.study._settings)) == repr((name, self._settings)):
                self.__dict__ = history.study.__dict__
            history.study = self
        self._paper = read_paper(name)
        fixed = self._paper.get("settings", {})
        self._changed = ", ".join(f"{k} = {v}" for k, v in self._parameters.items() if k in fixed and v != fixed[k])

        stored, store = os.environ.get("L1LAB_COMPARE"), os.environ.get("L1LAB_STORE")
        base = layout.home() if (layout.home() / "pyproject.toml").exists() else Path()
        self._root = Path(stored or os.environ.get("L1LAB_OUT") or base / "runs" / "interactive")
        self._results = layout.results(self._root, name, scale)
        self._comparing = bool(stored)
        self._store = Path(store) if store and not stored else None
        _style.apply()

    def __repr__(self) -> str:
        return f"{self.name}: {self.scale} scale, seed {self.seed}"

    @property
    def folder(self) -> Path:
        """Where the tables go. Under `l1lab reproduce` it is a scratch folder, from which they are moved at the end."""
        return self._results

    def at_scale(self, default: T, full: T) -> T:
        """Whichever of the two settings belongs to this run's scale."""
        return full if self.scale == "full" else default

    def rng(self, label: str) -> np.random.Generator:
        """A generator that depends only on the seed and `label`, so cells can be rerun in any order."""
        return np.random.default_rng(spawn(self.seed, label))

    def trials(
        self, trial: Trial, repeats: int, cases: Iterable[Mapping[str, Any]] = ({},), **grid: Iterable[Any]
    ) -> pd.DataFrame:
        """Call ``trial(rng, **case)`` `repeats` times for each case, in parallel, and collect the rows.

        Each of `cases` is crossed with every combination of the values in `grid`. A trial returns a
        dict of real numbers, text and arrays, or a list of such dicts; the case and the repeat (column
        ``trial``) are added to each. Its `rng` depends only on the seed, the function's name, the case
        and the repeat. A resumed run knows a trial by those too, so pass whatever varies in the case.

        To compare methods on the same random problems, give their values as `Paired`.
        """
        combinations = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
        crossed = [{**case, **more} for case in cases for more in combinations]
        tasks = list(itertools.product(crossed, range(check.count("repeats", repeats))))
        paired = [name for name, values in grid.items() if isinstance(values, Paired)]
        return pd.DataFrame(run_trials(trial, tasks, self.seed, self._store, paired))

    def published(self, table: str) -> pd.DataFrame:
        """The paper's own numbers, from ``data/published``."""
        return pd.read_csv(layout.home() / "data" / "published" / self.name / f"{table}.csv", comment="#")

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        *,
        rtol: float = 1e-6,
        atol: float = 1e-12,
        columns: Mapping[str, Tolerance] | None = None,
    ) -> None:
        """Keep `frame` as NAME.csv at full precision. Validation compares it under these tolerances.

        `columns` gives single columns their own (rtol, atol). Names with "seconds" are not compared.
        A difference goes to stderr, so that the cell runs to its end. ``notebooks/conftest.py`` then fails it.
        """
        text = frame.to_csv(index=any(frame.index.names), lineterminator="\n")
        path = self._results / f"{name}.csv"
        self._tables.add(path.name)
        self._keep(path.name)
        if not self._comparing:
            write(path, text)
        elif found := differences(pd.read_csv(io.StringIO(text)), path, (rtol, atol), columns or {}):
            print(f"{self.name}/{path.name} differs from its reference: {found}", file=sys.stderr)

    def figure(self, name: str, figure: Figure) -> None:
        """Keep `figure` as NAME.png and NAME.pdf."""
        self._keep(name)
        if not self._comparing:
            _style.save(figure, layout.figures(self._root, self.name, self.scale), name)

    def _keep(self, name: str) -> str:
        """Note and return the outdated settings, if any, behind the output `name`."""
        history = _history()
        mixed = history.mixed() if history else ""
        if (mixed or not self._mixed) and not self._comparing:  # the records in the folder are those of another run
            for record in ("provenance.json", "claims.csv", "remarks.csv"):
                (self._results / record).unlink(missing_ok=True)
        self._mixed[name] = mixed
        return mixed

    def values(self, key: str) -> SimpleNamespace:
        """The published numbers and the tolerances that ``claims.toml`` gives for the claim or remark `key`."""
        kind = "remarks" if key in self._paper["remarks"] else "claims"
        return SimpleNamespace(**self._entry(kind, key).get("values", {}))

    def decide(self, key: str, verdict: str, *, measured: str, note: str = "") -> None:
        """Record the verdict on the claim `key` of ``claims.toml``. `note` is added to the file's.

        An adverse verdict shows as a line that unfolds. A claim that reproduces is a row of the table of `finish`.
        """
        check.choice("verdict", verdict, VERDICTS)
        entry = self._entry("claims", key)
        note = f"{entry.get('note', '')} {note}".strip()
        claim = {**entry, "key": key, "verdict": verdict, "measured": measured, "note": note}
        title = f"{entry['item']}: {verdict}"
        mixed = self._keep(entry["item"])
        if mixed or self._changed:
            title = f"{entry['item']}: does not hold as published {YOURS}"
            claim["item"] += f", {YOURS}"
            why = MIXED.format(mixed) if mixed else f"This run has {self._changed}."
            claim["note"] = f"No verdict on the paper. {why}"
            claim["finding"] = ""
        elif re.search(r"\bnan\b", measured):
            raise NoVerdict(f"No verdict on {entry['item']}, which was measured as: {measured}. {RUN_ALL}")
        self._claims[entry["item"]] = claim
        if verdict != VERDICTS[0]:
            display(Shown(_boxes.folded(title, _boxes.details(claim))))

    def remark(self, key: str, *, measured: str) -> None:
        """Record the remark `key` of ``claims.toml``, and show it as a line that unfolds. Remarks are not scored."""
        entry = self._entry("remarks", key)
        self._keep(key)
        self._remarks[key] = {**entry, "measured": measured}
        lines = {"Remark": entry["statement"], "Measured": measured}
        display(Shown(_boxes.folded(f"{entry['item']}: a remark, not scored", lines)))

    def findings(self) -> None:
        """Keep this place for the table of findings, which `finish` fills in. Tag the cell ``nbval-ignore-output``."""
        self._findings = self._findings or "The findings appear here once the last cell has run."
        display(Shown(self._findings), display_id="findings")

    def _entry(self, kind: str, key: str) -> dict[str, Any]:
        if key not in self._paper[kind]:
            raise ValueError(f"data/published/{self.name}/claims.toml has no [{kind}.{key}]")
        return self._paper[kind][key]

    def claim(
        self,
        item: str,
        statement: str,
        *,
        published: str,
        measured: str,
        tolerance: str,
        verdict: str,
        note: str = "",
    ) -> Shown:
        """Record a claim that is not in ``claims.toml``, and show its verdict; see `l1lab.compendium.verdict`."""
        check.choice("verdict", verdict, VERDICTS)
        label = f"{item}, {YOURS}" if self._keep(item) else item
        fields = [label, statement, published, measured, tolerance, verdict, note]
        self._claims[item] = dict(zip(COLUMNS, fields, strict=False))
        return show(pd.DataFrame([[label, verdict, measured]], columns=["claim", "verdict", "measured"]))

    def finish(self) -> Shown:
        """Keep the claims and the record of this run, and show the claims that hold."""
        release_workers()
        claims = pd.DataFrame([dict.fromkeys(COLUMNS, "") | row for row in self._claims.values()], columns=COLUMNS)
        if left := {*self._paper["claims"], *self._paper["remarks"]} - {*claims.key, *self._remarks}:
            missing = f"This run never decided these entries of claims.toml: {', '.join(sorted(left))}."
            raise NoVerdict("\n".join([missing, *self._cells_that_decide(left), f"Or else: {RUN_ALL}"]))
        self._keep("finish")
        if mixed := max(self._mixed.values()):
            return self._overview(f"No verdicts and no record of this run {YOURS}. {plain(MIXED.format(mixed))}")
        if self._claims:
            self.table("claims", claims)
        if self._remarks:
            self.table("remarks", pd.DataFrame(self._remarks.values(), columns=REMARK_COLUMNS))
        if not self._comparing:
            record = {
                "notebook": self.name,
                "scale": self.scale,
                "seed": self.seed,
                "parameters": self._parameters,
                "tables": sorted(self._tables),
                **_provenance.environment(),
                "seconds": round(time.perf_counter() - self._started),
            }
            write(self._results / "provenance.json", json.dumps(record, indent=2, default=str) + "\n")
        elif extra := {path.name for path in self._results.glob("*.csv")} - self._tables:
            raise AssertionError(f"{self.name} no longer produces the stored {', '.join(sorted(extra))}")
        if not self._paper["claims"]:
            return show(claims[COLUMNS[:7]]) if self._claims else Shown("Finished.")
        return self._verdicts(claims)

    def _verdicts(self, claims: pd.DataFrame) -> Shown:
        """The claims that hold. The findings stand before them, unless `findings` has kept another place."""
        held = claims[claims.verdict == VERDICTS[0]]
        table = _boxes.claims_table(held) if len(held) else "No claim holds as published."
        findings = _boxes.findings_table(claims, self._paper["findings"])
        if self._changed:
            findings = f"With your settings ({plain(self._changed)}), {len(held)} of the {len(claims)} claims hold."
            findings += " That is no verdict on the paper."
        self._overview(findings)
        return Shown(table if self._findings else f"{findings}\n\n{table}")

    def _overview(self, text: str) -> Shown:
        """Put `text` in the place that `findings` has kept, if any."""
        if self._findings:
            self._findings = text
            update_display(Shown(text), display_id="findings")
        return Shown(text)

    def _cells_that_decide(self, keys: set[str]) -> list[str]:
        """A request to run each cell of the stored notebook that decides one of `keys`."""
        import nbformat  # it can take seconds, which every kernel and worker would pay

        path = layout.notebooks().get(self.name)
        cells = [cell.source for cell in nbformat.read(path, 4).cells] if path else []
        wanted = [cell for cell in cells if keys.intersection(re.findall(r'(?:decide|remark)\(\s*"(.*?)"', cell))]
        return [f"Run the cell that begins: {cell.splitlines()[0]}" for cell in wanted]
