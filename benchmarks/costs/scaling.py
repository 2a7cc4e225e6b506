"""Time and memory as n grows. Each solve has a process of its own, whose peak memory is then its own."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problems.random import RANDOM, dct
from benchmarks.timing import clocked, seconds
from l1lab import methods

LONG = 5  # seconds; a longer solve gains too little from warming up to be run twice


def _peak_megabytes() -> float:
    """Linux only. `resource` would report the peak of the parent process, if that is larger."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _measure(solver: str, n: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    if solver == "bregman":
        w = RANDOM["dct-million"](rng)
        solve = partial(methods.bregman, w.A, w.b, 0.02 / 52429**0.5)
    else:
        w = dct(rng, n)
        solve = partial(w.solve)
    before = _peak_megabytes()
    cold, result = clocked(solve)
    assert result.converged
    row = {"solver": solver, "n": n, "applications": result.n_matvec, "peak MB": _peak_megabytes()}
    row["bytes per unknown"] = (_peak_megabytes() - before) * 1e6 / n
    return row | {"seconds": cold if cold > LONG else seconds(solve)}


def run() -> dict[str, Any]:
    import pandas as pd  # not in the measured processes

    cases = [*(("basis_pursuit", 2**k) for k in range(14, 23, 2)), ("bregman", 2**20)]
    command = [sys.executable, "-m", __name__]
    return {"scaling": pd.DataFrame(json.loads(subprocess.check_output([*command, s, str(n)])) for s, n in cases)}


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]))))
