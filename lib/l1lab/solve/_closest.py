"""The x that comes closest to Ax = b, whatever it costs. If it misses ‖Ax − b‖ ≤ eps, the problem is infeasible."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, lsmr

from l1lab._core.certificate import judge
from l1lab._core.checks import Array
from l1lab._core.free import free_part
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab.solve._stage import SMALL, Guess, Guesses, weights_of

USABLE = 1e-11  # a singular value under this share of the largest needs an x so large that no solve could rely on it
ITERATIONS = 200  # through an operator


def _allowed(problem: Problem) -> Array:
    return np.isfinite(weights_of(problem)) if problem.analysis is None else np.ones(problem.A.shape[1], bool)


def _is_direct(problem: Problem) -> bool:
    """Whether A is a small matrix, or a dense one with a small Gram matrix."""
    A, (m, n) = problem.A.matrix, problem.A.shape
    return A is not None and n * (min(m, n) if isinstance(A, np.ndarray) else m) <= SMALL


def least_squares(problem: Problem, tol: float) -> Array:
    """Exact if it is direct. Otherwise it may stop early, and it ignores `nonneg`."""
    A, b = problem.A, problem.b
    if _is_direct(problem):
        A = A.dense
        scale = _allowed(problem) / np.where(A.column_norms, A.column_norms, np.inf)
        if problem.nonneg:
            return scale * nnls(A.matrix * scale, b, maxiter=30 * len(scale))[0]
        return scale * np.linalg.lstsq(A.matrix * scale, b, rcond=USABLE)[0]
    scale = _allowed(problem) / A.norm
    unit = LinearOperator(A.shape, lambda x: A(scale * x), lambda y: scale * A.H(y), dtype=b.dtype)
    enough = problem.eps / norm(b) + tol / 2
    return norm(b) * scale * lsmr(unit, b / norm(b), atol=1e-12, btol=enough, conlim=1e12, maxiter=ITERATIONS)[0]


def if_infeasible(problem: Problem, tol: float, x: Array | None = None) -> Guesses:
    """Yield x, by default that of least squares, if it is about the closest and no x at all meets the constraint."""
    A, b = problem.A, problem.b
    is_direct = x is None and _is_direct(problem)
    if problem.lam is not None or (x is None and problem.nonneg and not is_direct):
        return
    x = least_squares(problem, tol) if x is None else x
    r, enough = b - A(x), problem.eps + tol * norm(b)
    if norm(r) <= enough:
        return
    g = A.H(r) * _allowed(problem)
    pull = norm(np.maximum(g, 0) if problem.nonneg else g)
    if not is_direct and pull > A.norm * (1e-9 * norm(r) + 1e-15 * norm(b)):
        return

    # A small pull can hide a weak direction. So the least residual needs its own proof, as a lasso with lam = 0.
    fit = replace(problem, lam=0.0, eps=0.0)
    free = free_part(fit)
    if is_direct and free and free.span:
        least = norm(free.residual(b, free.fitted(b, x)))
    else:
        least = (2 * judge(fit, x).lower_bound) ** 0.5
    if least > enough:
        yield Guess(x, infeasible=True)
