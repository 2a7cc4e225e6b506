"""What a solve loses when another process keeps a core busy."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pandas as pd

from benchmarks.problems.forms import TOL, Workload
from benchmarks.problems.matrices import MATRICES
from benchmarks.problems.operators import OPERATORS
from benchmarks.timing import seconds

BUSY = ["mri", "mri-coils", "tomography", "tall", "digits"]


@contextmanager
def _neighbour() -> Iterator[None]:
    """Keep one core busy."""
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def _beside(w: Workload) -> dict[str, float]:
    solve = partial(w.solve, tol=TOL)
    assert solve().converged
    quiet = seconds(solve, 1.0)
    with _neighbour():
        busy = seconds(solve, 1.0)
    return {"quiet, s": quiet, "beside a busy process, s": busy, "slowdown": busy / quiet}


def run() -> dict[str, pd.DataFrame]:
    kinds = OPERATORS | MATRICES
    return {"busy": pd.DataFrame({"kind": kind} | _beside(kinds[kind](0)) for kind in BUSY)}
