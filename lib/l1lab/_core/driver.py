"""The one loop behind every solver. It owns stopping, callbacks, divergence and the `Result`."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l1lab._core import checks as check
from l1lab._core.certificate import Certificate, judge, zero_is_optimal
from l1lab._core.checks import Array
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab.result import INFEASIBLE, ConvergenceWarning, Result

Callback = Callable[[Array], object]
AT_LIMIT = "stopped at max_iter"
BY_CALLBACK = "stopped by the callback"
DIVERGED = "the iteration diverged; try a smaller step"


class Step(NamedTuple):
    """One iterate. A method may reuse the arrays once the driver asks for the next step."""

    x: Array
    dual: Array | None = None  # any positive multiple of a dual estimate; None means the residual
    done: bool = False  # the method's stop rule holds
    proof: Certificate | None = None  # of this x and dual, if the method has it already
    best: Callable[[], "Step"] | None = None  # what to return instead, if the run ends here and is not done
    bounded: bool = False  # the method has seen to it that x is under the `ceiling`


class Stop(Exception):
    """Raised by a method that cannot go on, with the result's message and, if not the last, its best step."""

    def __init__(self, message: str, best: Step | None = None) -> None:
        super().__init__(message)
        self.best = best


def drive(
    problem: Problem,
    steps: Iterable[Step],
    *,
    max_iter: int,
    callback: Callback | None = None,
    fixed: bool = False,
    tol: float | None = None,
    quiet: bool = False,
) -> Result:
    """Take steps until one is done, and build the result.

    `fixed` says that the user asked for `max_iter` steps and no stop rule. With `tol`, the certificate has
    the last word on convergence. `steps` is never started if x = 0 is optimal or Aᴴb = 0, so a generator
    may divide by |Aᴴb| and |A|. `quiet` leaves any warning to the caller.
    """
    max_iter = check.count("max_iter", max_iter, at_least=0)
    callback = check.callback(callback)
    if zero_is_optimal(problem):
        step, n_iter, message = Step(problem.zeros(), done=True), 0, "x = 0 is optimal"
    elif not problem.correlation.any():
        step, n_iter, message = Step(problem.zeros()), 0, infeasible(norm(problem.b))
    else:
        step, n_iter, message = _iterate(problem, iter(steps), max_iter, callback)
        step = step.best() if step.best and not step.done else step

    result = finish(problem, step, n_iter, message, quiet=True, tol=tol)
    if result.converged or quiet:
        return result
    if problem.x0 is None and tol is None and result.residual_norm > 1e3 * norm(problem.b):
        result = replace(result, message=DIVERGED)  # growing, though still under the ceiling
    if result.message != BY_CALLBACK and not (fixed and result.message.startswith(AT_LIMIT)):
        warn(result.message)
    return result


def _iterate(
    problem: Problem, steps: Iterator[Step], max_iter: int, callback: Callback | None
) -> tuple[Step, int, str]:
    step, limit = Step(problem.start()), ceiling(problem)
    for n_iter in range(1, max_iter + 1):
        try:
            with np.errstate(all="ignore"):  # what overflows is caught below
                step = next(steps)
                size = 0.0 if step.bounded else norm(step.x)
        except Stop as reason:
            return reason.best or step, n_iter - 1, str(reason)
        except StopIteration:
            return step, n_iter - 1, "the method can make no more progress"
        if not size < limit:
            return Step(step.x if size < 1e100 else problem.zeros()), n_iter, DIVERGED
        answer = None if callback is None else callback(step.x.copy())
        if step.done:
            return step, n_iter, "the stop rule was met"
        if isinstance(answer, bool | np.bool_) and answer:
            return step, n_iter, BY_CALLBACK
    return step, max_iter, f"{AT_LIMIT} = {max_iter}"


def ceiling(problem: Problem) -> float:
    """The norm from which an iterate counts as diverged."""
    return 1e30 * (norm(problem.b) ** 2 / norm(problem.correlation) + (0 if problem.x0 is None else norm(problem.x0)))


def infeasible(least: float) -> str:
    """The message for a constraint that no x meets. The suggested eps is rounded up, so that it works."""
    return f"{INFEASIBLE}; the least eps that would work is about {least * 1.00001:.6g}"


def finish(
    problem: Problem, step: Step, n_iter: int, message: str, *, quiet: bool = False, tol: float | None = None
) -> Result:
    """Measure the last step and build the result. Warn, unless it has converged or is `quiet`."""
    dual = step.dual if step.dual is not None and np.isfinite(norm(step.dual)) else None
    proof = judge(problem, step.x, dual, tol or 0.0) if step.proof is None else step.proof
    converged = bool(step.done) if tol is None else proof.optimal
    if tol is not None and converged and n_iter:
        message = f"certified optimal to {tol:g}"
    elif tol is not None and not converged and message != BY_CALLBACK and INFEASIBLE not in message:
        message += f" (gap {proof.gap:.2g}, infeasibility {proof.infeasibility:.2g})"
    if not (converged or quiet):
        warn(message)
    measured = proof.gap, proof.residual_norm, n_iter, problem.A.count
    return Result(step.x, proof.dual, converged, *measured, message, analysis_dual=proof.analysis_dual)


def warn(message: str) -> None:
    """Issue a `ConvergenceWarning` that points at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("l1lab.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)
