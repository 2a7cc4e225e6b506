"""What a person waits for: a new process that imports a solver, reads one lasso, solves it, and ends."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems.forms import TOL, Workload, lasso_at
from benchmarks.problems.matrices import MATRICES
from benchmarks.races.l1 import judge
from benchmarks.timing import clocked
from l1lab.generators import gaussian_matrix, sparse_signal

TURNS = 3  # the programs take turns, so that drift cancels
SHAPES = [(200, 600), (300, 1200), (400, 1800)]
FIELD = ["genes", "digits"]

READ = """
import numpy as np
A, b, lam = np.load("A.npy"), np.load("b.npy"), float(np.load("lam.npy"))
"""
OURS = f"""{READ}
import l1lab
result = l1lab.lasso(A, b, lam, tol={TOL})
assert result.converged
np.save("ours.npy", result.x)
"""
LARS = f"""{READ}
from sklearn.linear_model import lars_path
scale = len(b) / lam  # its last knot has an absolute tolerance
x = lars_path(A, scale * b, method="lasso", alpha_min=1.0, max_iter=10**4, return_path=False)[2]
np.save("lars.npy", x / scale)
"""


def _gaussian(m: int, n: int) -> Workload:
    """m/10 nonzeros, and a little noise."""
    rng = np.random.default_rng(0)
    A = gaussian_matrix(m, n, rng)
    return lasso_at(0.02, A, A @ sparse_signal(n, m // 10, rng) + 0.01 * rng.standard_normal(m))


def _process(program: str, folder: Path, cache: str) -> float:
    """The seconds from its start to its end. Numba keeps compiled code in the subfolder `cache`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
    return clocked(partial(subprocess.run, [sys.executable, "-c", program], cwd=folder, env=environment, check=True))[0]


def _row(kind: str, w: Workload) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for array in ("A", "b", "lam"):
            np.save(folder / array, getattr(w, array))
        for program in (OURS, LARS):  # untimed: these fill the caches of Numba, Python and the disk
            _process(program, folder, "full")
        mark = "" if judge(w)(np.load(folder / "ours.npy"))(np.load(folder / "lars.npy")) else "> "
        turns = [
            (_process(OURS, folder, f"empty-{turn}"), _process(OURS, folder, "full"), _process(LARS, folder, "full"))
            for turn in range(TURNS)
        ]
    empty, full, lars = map(median, zip(*turns, strict=True))
    theirs = {"LARS, s": lars, "ratio, empty cache": lars / empty, "ratio, full cache": lars / full}
    row = {"kind": kind, "shape": "{} × {}".format(*w.A.shape), "empty cache, s": empty, "full cache, s": full}
    return row | {title: f"{mark}{value:.3g}" for title, value in theirs.items()}


def run() -> dict[str, pd.DataFrame]:
    rows = [_row("Gaussian", _gaussian(m, n)) for m, n in SHAPES] + [_row(kind, MATRICES[kind](0)) for kind in FIELD]
    return {"new-process": pd.DataFrame(rows)}
