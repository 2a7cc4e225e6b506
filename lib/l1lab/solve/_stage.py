"""What a stage of the solver is: a method that says which problems it takes, and yields guesses at their solution."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap
from l1lab._core.problem import Problem

SMALL = 2**22  # entries up to which an operator may be made dense; four times as many for a sparse matrix
HEAD_START = 250  # applications that methods which need only products get, before that or other costly set-ups
CHEAP = 100  # applications: a set-up that costs less never waits
TINY = 1e-300  # keeps a quotient finite

# What one application takes as long as, in multiplications within a product of matrices.
PER_CALL, PER_UNKNOWN, PER_ENTRY = 10**6, 500, 10


class Guess(NamedTuple):
    """An iterate. A stage may change the arrays once it is asked for the next."""

    x: Array
    dual: Array | None = None  # any positive multiple of y; None means the residual
    error: float = np.inf  # an estimate of the relative gap and infeasibility; one within tol is put to the certificate
    residual: float | None = None  # ‖Ax − b‖, if that is at hand
    work: float = 0.0  # since the last guess, beyond the applications of A, in their units
    analysis_dual: Array | None = None
    gradient: Array | None = None  # only if it is just what the problem's own `A.H(dual)` returned
    shows_support: bool = False  # Dx is already zero off it
    infeasible: bool = False  # no x meets the constraint, and this one comes closest


Guesses = Iterator[Guess]


class Stage(Protocol):
    def applies(self, problem: Problem, spent: float) -> bool:
        """Whether it takes this problem, and is worth its set-up once others have `spent` so many applications."""

    def guesses(self, problem: Problem, tol: float) -> Guesses:
        """Its iterates, from `problem.x0`. It may give up."""


def weights_of(problem: Problem) -> Array:
    """One weight for each penalized entry. Do not modify it."""
    if problem.weights is not None:
        return problem.weights
    return np.broadcast_to(1.0, problem.A.shape[1] if problem.analysis is None else problem.analysis.shape[0])


def groups_of(problem: Problem) -> Array:
    """The group of each penalized entry."""
    return np.arange(len(weights_of(problem))) if problem.groups is None else problem.groups


def typical_weight(problem: Problem) -> float:
    """The median of the weights that are finite and positive, or 1 if there are none."""
    weights = problem.weights
    if weights is None or not is_penalized(problem):
        return 1.0
    return float(np.median(weights[(weights > 0) & (weights < np.inf)]))


def is_penalized(problem: Problem) -> bool:
    """Whether any entry has a finite, positive weight."""
    return problem.weights is None or bool(((problem.weights > 0) & (problem.weights < np.inf)).any())


def feasible_start(problem: Problem) -> Array:
    """The starting point, without its barred or negative entries."""
    if problem.x0 is not None and problem.analysis is None:
        return problem.shrink(problem.x0, TINY)
    return np.maximum(problem.start(), 0) if problem.nonneg else problem.start()


def residual_at(problem: Problem, x: Array) -> tuple[Array, Array]:
    """r = b − Ax and g = Aᴴr, at no cost if x is 0. Do not modify them."""
    if not x.any():
        return problem.b, problem.correlation
    r = problem.b - problem.A(x)
    return r, problem.A.H(r)


def in_applications(problem: Problem, multiplications: float) -> float:
    """How many applications of A, with a step's overhead, take as long as this much of a product of matrices."""
    A = problem.A
    entries = 0 if A.matrix is None else A.matrix.size
    return multiplications / (PER_CALL + PER_UNKNOWN * A.shape[1] + PER_ENTRY * entries)


def may_be_dense(A: LinearMap) -> bool:
    if isinstance(A.matrix, np.ndarray):
        return True
    return A.shape[0] * A.shape[1] <= (SMALL if A.matrix is None else 4 * SMALL)
