"""Changes of variables. Each gives an equivalent problem, and a function that translates its guesses back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, from_matrix, norm, probe
from l1lab._core.problem import Problem
from l1lab.solve._forms import copied, halves, merged, stacked
from l1lab.solve._stage import Guess, typical_weight, weights_of

Back = Callable[[Guess], Guess]
PROBES = 8  # products that estimate the norms of an operator's rows
UNEVEN = 10  # the spread of norms from which it is worth evening them out
NEGLIGIBLE = 1e-14  # a row or column under this share of the longest is rounding, and is not enlarged


def rescaled(problem: Problem, rows: float | Array, columns: float | Array) -> tuple[Problem, Back]:
    """The problem in x/columns, with each equation multiplied by `rows`.

    `rows` may differ between rows only in an exact fit, and `columns` only between groups.
    """
    A = problem.A
    if A.matrix is not None:
        M = A.matrix * columns * np.reshape(rows, (-1, 1)) if np.ndim(rows) else A.matrix * (rows * columns)
        scaled = from_matrix(M, parent=A)
    else:
        scaled = LinearMap(A.shape, lambda x: rows * A(columns * x), lambda y: columns * A.H(rows * y), A.is_complex)
    weights, price = problem.weights, columns
    if np.ndim(columns):
        weights = weights_of(problem) * columns
        price = typical_weight(replace(problem, weights=weights))
        weights = weights / price
    row = float(np.max(rows))
    lam = problem.lam and problem.lam * row**2 * float(price)
    x0 = None if problem.x0 is None else problem.x0 / columns

    def back(guess: Guess) -> Guess:
        dual = None if guess.dual is None else rows * guess.dual
        return guess._replace(x=columns * guess.x, dual=dual, residual=None, gradient=None)

    return replace(problem, A=scaled, b=rows * problem.b, eps=row * problem.eps, lam=lam, weights=weights, x0=x0), back


def equilibrated(problem: Problem, spread: float = 1) -> tuple[Problem, Back]:
    """With ‖b‖ = 1, columns of norm 1, a median weight of 1, and in an exact fit rows of equal norm.

    Norms that differ by less than the factor `spread` are left in their proportions.
    """
    A = problem.A
    rows: float | Array = 1.0
    if problem.is_exact:  # only then is an equation's scale arbitrary
        factors = _inverse(_row_norms(A), UNEVEN)
        if factors.min() < factors.max():
            rows = factors
            A = rescaled(problem, rows, 1.0)[0].A
    columns = _inverse(group_means(problem, A.column_norms**2) ** 0.5, spread)
    unit = norm(rows * problem.b)
    return rescaled(problem, rows / unit, columns * unit)


def _row_norms(A: LinearMap) -> Array:
    if A.matrix is not None:
        return np.sqrt((abs(A.matrix) ** 2).sum(axis=1))
    return np.linalg.norm([A(probe(A.shape[1], seed=i)) for i in range(PROBES)], axis=0)


def group_means(problem: Problem, values: Array) -> Array:
    """For each penalized entry, the mean of the values in its group."""
    groups = problem.groups
    return values if groups is None else (np.bincount(groups, values) / np.bincount(groups))[groups]


def _inverse(lengths: Array, spread: float) -> Array:
    longest = lengths.max() or 1
    lengths = np.where(lengths > NEGLIGIBLE * longest, lengths, longest)
    if spread > 1 and np.mean(spread * lengths < longest) < 0.01:
        lengths[:] = lengths.mean()
    return 1 / lengths


def as_real(problem: Problem) -> tuple[Problem, Back]:
    """With real parts over imaginary ones. A complex entry becomes a group of two."""
    if not problem.is_complex:
        return problem, lambda guess: guess
    D = problem.analysis
    groups, weights = copied(np.tile, 2, problem.groups, problem.weights, len(weights_of(problem)))
    x0 = None if problem.x0 is None else halves(problem.x0)
    A, D = stacked(problem.A, paired=True), D and stacked(D, paired=True)

    def back(guess: Guess) -> Guess:
        y, u = (None if v is None else merged(v) for v in (guess.dual, guess.analysis_dual))
        return guess._replace(x=merged(guess.x), dual=y, analysis_dual=u, gradient=None)

    return replace(problem, A=A, b=halves(problem.b), groups=groups, weights=weights, x0=x0, analysis=D), back


def membership(groups: Array) -> sp.csr_array:
    """The matrix that sums the entries of each group."""
    return sp.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
