"""The warm-up, the stopwatch, and two ways to stop a run that takes too long."""

import multiprocessing
import signal
import time
from collections.abc import Callable
from statistics import median
from typing import Any, TypeVar

import numpy as np

from benchmarks.problems.forms import lasso_at
from l1lab.generators import gaussian_matrix

T = TypeVar("T")
Clock = Callable[[], float]

SHORT = 0.3  # seconds; a shorter run is repeated for about this long, and the median is taken
SPIN = 0.12  # seconds for which the previous solver's BLAS threads may spin before they sleep


def warm_up() -> None:
    """Load l1lab's compiled loops, so that no time depends on which problems were solved before."""
    rng = np.random.default_rng(0)
    lasso_at(0.2, gaussian_matrix(500, 9000, rng), rng.standard_normal(500)).solve(tol=1e-6)


def seconds(function: Callable[[], object], budget: float = SHORT, clock: Clock = time.perf_counter) -> float:
    """The median time of a warmed-up call: as many calls as fit in `budget`, from 1 to 15."""
    time.sleep(SPIN)
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < 15):
        times.append(clocked(function, clock)[0])
    return median(times)


def clocked(function: Callable[[], T], clock: Clock = time.perf_counter) -> tuple[float, T]:
    """The time of one call, and what it returned."""
    start = clock()
    result = function()
    return clock() - start, result


class _Alarm(BaseException):
    """Not an `Exception`, so that no solver catches it."""


def interrupted(function: Callable[[], T], limit: float) -> T | None:
    """Call `function` in this process, where its caches stay warm. None if it is not back in `limit` seconds."""

    def ring(*_: Any) -> None:
        raise _Alarm

    handler = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, limit)
        return function()
    except _Alarm:
        return None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)


def forked(function: Callable[[], T], limit: float | None = None) -> T | None:
    """Call `function` in a copy of this process, which is killed after `limit` seconds: None in that case.

    Unlike `interrupted`, this stops compiled loops too.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(function()))
    with receiver:
        with sender:
            child.start()
        try:
            return receiver.recv() if receiver.poll(limit) else None
        except EOFError:
            raise ChildProcessError("the solver crashed") from None
        finally:
            child.kill()
            child.join()
