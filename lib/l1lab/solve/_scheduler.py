"""method="auto": the stages take turns, and the certificate alone decides when to stop.

In each round, the stages that apply take a turn in the order of `ROUTE`, from the best x so far. Most run to their own
end. A `GRADUAL` one keeps its turn while its error falls fourfold within its patience. Otherwise it is paused until the
next round, and then goes on, or starts again if another has got much further. A stage with a costly set-up waits until
the others have spent part of that cost. The run ends with the first guess that the certificate passes, or after the
interior-point method.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from l1lab._core.driver import Step, Stop, ceiling, infeasible
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab.solve._closest import if_infeasible
from l1lab.solve._compile import count_work
from l1lab.solve._record import NOISE_MARGIN, Record
from l1lab.solve._stage import Guesses, Stage, in_applications, is_penalized, weights_of
from l1lab.solve._stages import (
    coordinate_descent,
    interior_points,
    message_passing,
    newton,
    pivoting,
    quasi_newton,
    splitting,
    taut_string,
    windows,
)

ROUTE: list[Stage] = [
    taut_string,
    coordinate_descent,
    message_passing,
    windows,
    pivoting,
    newton,
    interior_points,
    splitting,
    quasi_newton,
]
GRADUAL: list[Stage] = [coordinate_descent, windows, splitting, quasi_newton]  # they measure their error as they go

# Work is counted in applications of A, never timed, so a run repeats.
PROGRESS = 4
FAR_BEHIND = PROGRESS**2  # the best error, at which a paused stage starts again
PATIENCE = 250  # at that pace, nine digits take under 4000 applications
MOST_PATIENCE = 4000
CREDIT = 2  # the factor by which a long turn raises the patience, since a good method has its plateaus too
SHARE, LEADERS_SHARE = 0.1, 1.0  # of all work so far: the patience in a long run
FEASIBLE = 1e-3  # a larger miss of the constraint is left to splitting, which can show that none is smaller
LAST_STEPS = 50  # before max_iter, in which every iterate is weighed


@dataclass
class Run:
    """A stage that has begun."""

    guesses: Guesses
    error: float = np.inf  # the least so far
    has_ended: bool = False


def auto_steps(problem: Problem, tol: float, max_iter: int, watched: bool) -> Iterator[Step]:
    """The stages' iterates. `watched` says that a callback may stop the run at any one of them."""
    record = Record(problem, tol)
    counted = 0.0
    for count, guess in enumerate(_rounds(record), 1):
        count_work((record.work - counted) / in_applications(problem, 1))
        counted = record.work
        if guess.infeasible:
            raise Stop(infeasible(norm(problem.b - problem.A(guess.x))), Step(guess.x))
        yield record.weigh(guess, closely=watched or count > max_iter - LAST_STEPS)
        if problem.A.noise and record.error <= record.aim:
            break
    raise Stop(_why_stuck(problem, record.error), record.best())


def _rounds(record: Record) -> Guesses:
    problem = _penalized(record.problem)
    runs: dict[Stage, Run] = {}
    is_last_chance = False  # no stage waits any longer
    may_be_infeasible = problem.A.shape[0] > problem.A.shape[1]  # so likely that we ask after the first turn
    while True:
        nobody_had_a_turn = True
        for stage in ROUTE:
            run = runs.get(stage)
            if run is None and not stage.applies(problem, np.inf if is_last_chance else record.work):
                continue
            if run is not None and run.has_ended:
                continue
            leads = run is not None and all(run.error <= other.error for other in runs.values() if not other.has_ended)
            if run is None or (not leads and record.error < run.error / FAR_BEHIND):
                run = runs[stage] = Run(stage.guesses(problem, record.aim))
            patience = np.clip(record.work * (LEADERS_SHARE if leads else SHARE), PATIENCE, MOST_PATIENCE)
            yield from _turn(run, record, patience if stage in GRADUAL else np.inf)
            nobody_had_a_turn = False

            record.settle()
            if (stage is interior_points and record.infeasibility < FEASIBLE) or record.is_stuck():
                return
            if may_be_infeasible and record.infeasibility > record.aim:
                may_be_infeasible = False
                yield from if_infeasible(problem, record.aim)
            has_start = record.x is not None and record.x.any()
            problem = replace(problem, x0=record.x if has_start else None)
        if nobody_had_a_turn and is_last_chance:
            return
        is_last_chance = nobody_had_a_turn


def _turn(run: Run, record: Record, patience: float) -> Guesses:
    """The stage's guesses, until it ends, diverges or is paused."""
    limit = ceiling(record.problem)
    began = last_progress = record.work
    error_then = run.error
    for guess in run.guesses:
        if not norm(guess.x) < limit:
            break
        yield guess
        run.error = min(run.error, guess.error)
        if run.error < error_then / PROGRESS:
            error_then, last_progress = run.error, record.work
        earned = CREDIT * min(last_progress - began, PATIENCE)
        if record.work - last_progress > max(patience, earned):
            return
    run.has_ended = True


def _penalized(problem: Problem) -> Problem:
    """Least squares, lam = 0, is a lasso in which every entry that is not barred is free. A free Dx is a free x."""
    if problem.lam != 0 and is_penalized(problem):
        return problem
    weights = np.zeros(problem.A.shape[1])
    if problem.analysis is None:
        weights[np.isinf(weights_of(problem))] = np.inf
    return replace(problem, lam=None if problem.lam is None else 1.0, weights=weights, groups=None, analysis=None)


def _why_stuck(problem: Problem, error: float) -> str:
    A = problem.A
    if A.noise > 1e-12:
        allowed = 10 ** np.ceil(np.log10(max(2 * error, NOISE_MARGIN * A.noise)))
        return f"A has a relative error of {A.noise:.0e} (single precision has 1e-07), which allows tol = {allowed:.0e}"
    lengths = A.column_norms[A.column_norms > 0]
    if lengths.max() > 1e6 * lengths.min():
        return (
            f"the norms of A's columns range from {lengths.min():.0e} to {lengths.max():.0e}, so float64 cannot show "
            "a smaller gap; rescale the columns, or give weights in proportion to their norms"
        )
    suspect = "A" if problem.analysis is None else "the analysis operator D, or A,"
    return f"rounding errors stopped the solver; {suspect} may be too ill-conditioned for this tol"
