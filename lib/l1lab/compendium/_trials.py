"""Independent trials: seeded one by one, run in parallel, and kept on disk so that a long run can resume."""

import gc
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import ThreadpoolController

from l1lab.compendium import _cluster
from l1lab.compendium._progress import progress
from l1lab.compendium._provenance import changed, loaded

Row = dict[str, Any]
Outcome = tuple[str, str, set[str]]  # a trial's key, its rows as JSON, and the files of the modules behind them
Trial = Callable[..., Row | list[Row]]

IMPORTED = "imported.txt"  # in a store: the file of each module that its trials may have used

_pooled = 0.0  # the time since which joblib has kept worker processes for us
_imported: set[str] = set()  # the files of the modules that trials have had, here or in a worker


class Paired(list):
    """Values in the grid of `Study.trials` that all meet the same random problems: ``method=Paired(["omp", "fpc"])``.

    The trial gets the same `rng` for each of them, so it must draw its problem before it does anything that differs.
    """


def spawn(seed: int, *labels: Any) -> np.random.SeedSequence:
    """The child of `seed` that belongs to `labels`, whatever else is run and in whatever order."""
    return np.random.SeedSequence(seed, spawn_key=(int(digest(labels), 16),))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_plain).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "c":
        return value.tolist()
    kind = "complex numbers: give the real and imaginary parts" if np.iscomplexobj(value) else type(value).__name__
    raise TypeError(f"cases and rows may hold real numbers, text and arrays, not {kind}")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _run(trial: Trial, case: Mapping[str, Any], seed: np.random.SeedSequence, key: str) -> Outcome:
    with _blas().limit(limits=1):  # sums come out the same on any number of workers
        rows = trial(np.random.default_rng(seed), **case)
    return key, json.dumps(rows if isinstance(rows, list) else [rows], default=_plain), loaded()


def _spread(calls: list[tuple[Any, ...]]) -> Iterator[Outcome]:
    """The result of `_run` for each call, as they finish: on the user's cluster, or else on this machine."""
    if address := os.environ.get("L1LAB_SCHEDULER"):
        return _cluster.run(address, _run, calls)
    global _pooled
    jobs = int(os.environ.get("L1LAB_JOBS", -1))
    if _pooled and changed(_imported, _pooled):  # a worker would go on with the module that it has loaded
        release_workers()
    if not _pooled and joblib.effective_n_jobs(jobs) > 1:
        _pooled = time.time()
    pool = joblib.Parallel(jobs, backend="loky", return_as="generator_unordered")
    return pool(joblib.delayed(_run)(*call) for call in calls)


def release_workers() -> None:
    """End the worker processes and free their semaphores and shared memory, which would outlast a killed kernel."""
    global _pooled
    if _pooled:
        executor = get_reusable_executor(reuse=True)
        getattr(executor, "terminate", executor.shutdown)(kill_workers=True)  # a broken pool comes back as a plain one
        gc.collect()
    _pooled = 0.0


def run_trials(
    trial: Trial, tasks: list[tuple[Row, int]], seed: int, store: Path | None, paired: Sequence[str] = ()
) -> list[Row]:
    """Run `trial` on each (case, repeat) that `store` does not hold, and return all rows in order.

    The entries of a case that `paired` names have no effect on its random numbers.
    """
    keys = [digest([seed, trial.__name__, task, paired]) for task in tasks]
    texts = {key: text for key in keys if store and (text := _recall(store / f"{key}.json"))}
    calls = []
    for key, (case, repeat) in zip(keys, tasks, strict=True):
        if key not in texts:
            problem = {name: value for name, value in case.items() if name not in paired}
            calls.append((trial, case, spawn(seed, trial.__name__, problem, repeat), key))
    here, noted = loaded(), set[str]()
    kept = f" ({len(texts)} kept from an earlier run)" if texts else ""
    for key, text, files in progress(_spread(calls) if calls else (), trial.__name__ + kept, len(calls)):
        texts[key] = text
        new = [*filter(os.path.exists, (files | here) - noted)]  # a cluster's files may not be on this machine
        noted |= files | here
        _imported.update(new)
        if store:
            store.mkdir(parents=True, exist_ok=True)
            with open(store / IMPORTED, "a", encoding="utf-8") as imported:
                imported.writelines(f"{file}\n" for file in new)
            (store / f"{key}.json").write_text(text, encoding="utf-8")
    return [
        {**case, "trial": repeat, **{k: np.array(v) if isinstance(v, list) else v for k, v in row.items()}}
        for key, (case, repeat) in zip(keys, tasks, strict=True)
        for row in json.loads(texts[key])
    ]


def _recall(path: Path) -> str | None:
    """A stored trial, unless it is missing or was cut short by a kill."""
    try:
        text = path.read_text(encoding="utf-8")
        return text if isinstance(json.loads(text), list) else None
    except (OSError, ValueError):
        return None
