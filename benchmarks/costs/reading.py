"""Reading plain numeric text, beside `numpy.loadtxt`, in CPU time."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from l1lab.files import read_array

REPEATS = 3
FILES = {  # shape, format of a number, delimiter, and whether there is a header
    "full precision, spaces": ((500, 1000), "%.18e", " ", False),
    "6 digits, commas, a header": ((1000, 1000), "%.6g", ",", True),
    "few long rows, tabs": ((100, 10_000), "%.6g", "\t", False),
    "many short rows, a header": ((200_000, 5), "%.4f", ",", True),
    "one column": ((1_000_000, 1), "%.6g", " ", False),
    "small integers": ((2000, 1000), "%d", ",", False),
}


def run() -> dict[str, pd.DataFrame]:
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "A.txt"
        for name, (shape, spelling, delimiter, named) in FILES.items():
            header = delimiter.join(f"x{j}" for j in range(shape[1])) * named
            np.savetxt(path, 3 * rng.standard_normal(shape), spelling, delimiter, header=header, comments="")
            ours = partial(read_array, path)
            theirs = partial(np.loadtxt, path, delimiter=delimiter, skiprows=int(named))
            if not np.array_equal(ours(), theirs()):
                raise AssertionError(f"the two readers disagree on {name}")
            times = np.min([[_cpu_seconds(ours), _cpu_seconds(theirs)] for _ in range(REPEATS)], axis=0)
            rows.append([name, "{} × {}".format(*shape), path.stat().st_size / 1e6, *times, times[0] / times[1]])
    columns = ["file", "shape", "MB", "read_array, s", "loadtxt, s", "ratio"]
    return {"reading": pd.DataFrame(rows, columns=columns)}


def _cpu_seconds(function: Callable[[], object]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start
