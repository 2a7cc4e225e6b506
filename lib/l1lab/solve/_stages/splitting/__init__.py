"""Primal-dual splitting, which converges for every problem and needs only products with A.

A scheme alternates a proximal step in x with one in the multipliers, and a ratio σ sets their lengths against each
other. `_synthesis.py` has the schemes for a penalty on x, and `_analysis.py` the one for a penalty on Dx. Here they are
run in stretches of over-relaxed steps. After each stretch, its iterates are extrapolated, the duality gap is measured,
and σ is tuned.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from l1lab._core.checks import Array
from l1lab._core.free import free_part
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab.solve._anderson import extrapolate
from l1lab.solve._closest import if_infeasible
from l1lab.solve._scaling import UNEVEN, equilibrated
from l1lab.solve._stage import TINY, Guess, Guesses, feasible_start, is_penalized
from l1lab.solve._stages.splitting._analysis import AlternatingDirections
from l1lab.solve._stages.splitting._synthesis import ChambollePock, DouglasRachford, State
from l1lab.solve._structure import diagonal_form

RELAXATION = 1.8  # 2 is the limit of convergence, and near it the stiff parts ring
BLOCKS = 6  # of a stretch. Their means are extrapolated, which also finds the centre of a spiral
SHORTEST = 3  # steps in a block
LENGTHENING = 72  # steps after which a block gets one more, so that a long run is tuned less and less often
SMOOTHING = 0.4  # the power of the imbalance by which σ changes
LATE = 1000  # applications for which a lasso or an eps > 0 is left to quasi-Newton steps, unless solves are exact
SUSPICIOUS = 100  # steps after which we ask whether any x meets the constraint


class Scheme(Protocol):
    sigma: float
    work: float  # of a step, beyond its applications of A

    def start(self) -> State: ...

    def step(self, state: State) -> State: ...

    def measure(self, first: State, last: State, tol: float) -> tuple[Guess, float]:
        """The guess at the end of a stretch, with its error; and the factor by which σ should rather grow."""


def applies(problem: Problem, spent: float) -> bool:
    return problem.analysis is not None or problem.is_exact or spent > LATE or _has_exact_solve(problem)


def _has_exact_solve(problem: Problem) -> bool:
    A = problem.A
    if A.matrix is not None or problem.is_exact or not is_penalized(problem):
        return False
    return not A.frame and diagonal_form(A, problem.is_complex) is not None


def guesses(problem: Problem, tol: float) -> Guesses:
    if problem.analysis is not None:
        free = free_part(replace(problem, nonneg=False))
        if free and free.span:  # an x that costs nothing, such as a constant, may fit well enough
            flat = feasible_start(replace(problem, x0=free.fitted(problem.b, problem.zeros())))
            yield Guess(flat, 0 * problem.b, 0.0)
        stretches = _stretches(problem, AlternatingDirections(problem), tol)
    elif _has_exact_solve(problem):
        stretches = _stretches(problem, DouglasRachford(problem), tol)
    elif problem.A.frame:  # orthogonal rows are as well conditioned as they can be, whatever their columns
        stretches = _stretches(problem, ChambollePock(problem), tol)
    else:
        scaled, back = equilibrated(problem, UNEVEN)
        stretches = map(back, _stretches(scaled, ChambollePock(scaled), tol))
    for count, guess in enumerate(stretches):
        yield guess
        if count == SUSPICIOUS:
            yield from if_infeasible(problem, tol)
        elif count > SUSPICIOUS and guess.dual is not None:
            yield from if_infeasible(problem, tol, guess.x)


def _stretches(problem: Problem, scheme: Scheme, tol: float) -> Guesses:
    state = scheme.start()
    count = 0  # of all steps
    last_error = np.inf
    while True:
        stride = SHORTEST + count // LENGTHENING  # the steps in a block
        first = state
        sums = [np.zeros((BLOCKS, len(part)), part.dtype) for part in state]
        for step in range(BLOCKS * stride):
            before = state
            after = scheme.step(before)
            yield Guess(np.maximum(after[0], 0) if problem.nonneg else after[0], work=scheme.work)
            for total, part in zip(sums, after, strict=True):
                total[step // stride] += part
            state = tuple(old + RELAXATION * (new - old) for old, new in zip(before, after, strict=True))

        # Extrapolate, measure, and tune σ.
        leap = tuple(part / stride for part in extrapolate(*sums))
        end = scheme.step(leap)
        if np.mean((_moves(leap, end) / _moves(before, after)) ** 2) > 1:  # it is further from the fixed point
            end = scheme.step(state)
        guess, imbalance = scheme.measure(first, end, max(tol, min(last_error, 1) / 10))
        yield guess
        state = end
        scheme.sigma *= np.clip(imbalance, 0.1, 10) ** SMOOTHING
        last_error = guess.error
        count += BLOCKS * stride


def _moves(before: State, after: State) -> Array:
    return np.array([norm(new - old) + TINY for old, new in zip(before, after, strict=True)])
