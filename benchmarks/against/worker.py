"""The process that times one version of l1lab for `benchmarks.against`.

It reads a request on each line, as the JSON list [method of `Worker`, arguments...], and writes a line of JSON back.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import l1lab
from benchmarks.problems.forms import PICTURE_TOL, TOL, Picture
from benchmarks.problems.random import RANDOM
from benchmarks.problems.suites import KINDS
from benchmarks.timing import clocked, interrupted, seconds, warm_up

TURN = 0.1  # seconds; a shorter solve is repeated for about this long


class Worker:
    solve: Callable[[], Any]

    def start(self, cpu: bool) -> str:
        """Choose the clock, and say which l1lab this is."""
        self.clock = time.process_time if cpu else time.perf_counter
        warm_up()
        return l1lab.__file__

    def build(self, suite: str, kind: str, instance: int) -> None:
        if kind in RANDOM:
            self.solve = RANDOM[kind](np.random.default_rng(instance)).solve
        else:
            problem = KINDS[suite][kind](instance)
            self.solve = partial(problem.solve, tol=PICTURE_TOL if isinstance(problem, Picture) else TOL)

    def first_solve(self, cap: float) -> tuple[float | None, str]:
        """The time of a first solve, if it ends, and "yes" or why it is not certified."""
        try:
            run = interrupted(partial(clocked, self.solve, self.clock), cap)
        except Exception as error:
            return None, f"no, {type(error).__name__}"
        if run is None:
            return None, f"no, stopped at {cap:g} s"
        spent, result = run
        return spent, "yes" if np.all(result.converged) else f"no, gap {np.max(result.gap):.0e}"

    def turn(self) -> float:
        return seconds(self.solve, TURN, self.clock)


if __name__ == "__main__":
    warnings.simplefilter("ignore", l1lab.ConvergenceWarning)
    worker, replies, sys.stdout = Worker(), sys.stdout, sys.stderr
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(worker, method)(*arguments)), file=replies, flush=True)
