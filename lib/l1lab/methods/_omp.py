"""Orthogonal matching pursuit."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, Stop, drive
from l1lab._core.linear_map import LinearMap, norm, probe
from l1lab._core.problem import checked
from l1lab.methods._active_columns import ActiveColumns
from l1lab.result import Result

Sweep = Callable[[Array], Array]  # from r to the scores |a_jᴴr|/‖a_j‖; the largest of them is exact

LEAST_TOL = 1e-14  # a smaller relative residual is rounding
ORTHOGONAL = 1e-13  # and so is a cosine this small between a column and the residual

# For an operator:
PROBES = 64  # random vectors, which estimate each column's norm to about a tenth
UNDERESTIMATE = 0.6  # so this share of an estimate is all but surely below the norm
CANDIDATES = 32  # the most columns that one iteration measures, at one application each


def omp(A: Any, b: Any, *, n_nonzero: int | None = None, tol: float = 1e-9, callback: Callback | None = None) -> Result:
    """Find a sparse x with Ax ≈ b by orthogonal matching pursuit. Real or complex.

    Each iteration adds the column that makes the smallest angle with the residual, and fits b by all the
    columns chosen so far. Columns may have any norm, and may be zero or repeated.

    The method is greedy, so it need not find the sparsest x, nor the least l1 norm. The result's `gap` is
    that of basis pursuit: a small one proves that x has the least l1 norm, and a large one proves nothing.

    Pati, Rezaiifar and Krishnaprasad's method, as Algorithm 1.4.3 of Borwein and Luke, "Entropic
    regularization of the l0 function".

    Parameters
    ----------
    A : array, sparse matrix or operator
        Of an operator, only the chosen columns are stored. Its column norms are estimated, and measured
        for the 32 best new candidates of each iteration; a near tie among more may go to a runner-up.
    n_nonzero : int, optional
        Stop after choosing this many columns.
    tol : float
        Stop once ‖Ax − b‖ ≤ tol·‖b‖. For noisy data, give the relative noise level, or `n_nonzero`.
    callback : function, optional
        Sees a copy of each iterate, and stops the run by returning True.

    >>> omp([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], [2.0, 2.0]).x.round(6)
    array([0., 0., 2.])
    """
    problem = checked(A, b)
    A, b = problem.A, problem.b
    n = A.shape[1]
    if n_nonzero is not None:
        n_nonzero = check.count("n_nonzero", n_nonzero)
        if n_nonzero > n:
            raise ValueError(f"n_nonzero must be at most the {n} columns of A, not {n_nonzero}")
    tol = max(check.number("tol", tol), LEAST_TOL)

    def steps() -> Iterator[Step]:
        sweep = _operator_sweep(A) if A.matrix is None else _matrix_sweep(A)
        active = ActiveColumns(A, b)
        while True:
            # Choose the column at the smallest angle to the residual.
            r = active.residual
            scores = sweep(r / norm(r))
            scores[active.indices] = 0
            best = int(scores.argmax())
            if scores[best] <= ORTHOGONAL or not active.add(best):
                least = norm(r) / norm(b) * 1.01  # rounded up, so that it works as printed
                raise Stop(f"no column can improve the fit; the least tol that would work is about {least:.3g}")

            # Fit b by the chosen columns.
            x = active.spread(active.coefficients())
            done = len(active.indices) == n_nonzero or norm(active.residual) <= tol * norm(b)
            dual = active.interpolant(np.sign(x[active.indices])) if done else None
            yield Step(x, dual, done)

    return drive(problem, steps(), max_iter=n + 1, callback=callback)


def _reciprocal(norms: Any) -> Array:
    """1/norm, and 0 for a zero column."""
    return 1 / np.where(norms > 0, norms, np.inf)


def _matrix_sweep(A: LinearMap) -> Sweep:
    scale = _reciprocal(A.column_norms)
    return lambda r: np.abs(A.H(r)) * scale


def _operator_sweep(A: LinearMap) -> Sweep:
    """Our addition, for an operator, whose column norms are unknown.

    Start from norms that are too small, so from scores too large, and measure a column once it seems the best.
    """
    m, n = A.shape
    squares = sum(np.abs(A.H(probe(m, A.is_complex, seed))) ** 2 for seed in range(PROBES))
    scale = _reciprocal(UNDERESTIMATE * np.sqrt(squares / PROBES))
    measured = np.zeros(n, bool)

    def sweep(r: Array) -> Array:
        correlations = np.abs(A.H(r))
        scores = correlations * scale
        for _ in range(CANDIDATES):
            best = scores.argmax()
            if measured[best] or not scores[best]:
                return scores
            length = norm(A.columns(np.array([best])))
            scale[best] = _reciprocal(length)
            scores[best] = correlations[best] * scale[best]
            measured[best] = True
        return scores * measured

    return sweep
