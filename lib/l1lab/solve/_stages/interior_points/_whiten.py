"""Well-conditioned equations for a dense real A, from its singular value decomposition."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from l1lab._core.checks import Array
from l1lab._core.linear_map import from_matrix, norm
from l1lab._core.problem import Problem
from l1lab.solve._scaling import Back
from l1lab.solve._stage import Guess

LARGEST = 1000  # rows beyond which only an exact fit, or a tall A, is worth the decomposition
RANK = 1e-13  # a singular value under this share of the largest is rounding
# Weak directions make the dual vector long, and rounding then spoils its proof. Leaving them out only relaxes Ax = b,
# so an exact fit first tries without those under each of these shares.
LEVELS = (1e-4, 1e-7, 3e-8, 1e-8, 3e-9, 1e-10, RANK)


def whitened(problem: Problem) -> Iterator[tuple[Problem, Back]]:
    """The problem with orthogonal rows, and with more and more of the weak ones. In an exact fit they have norm 1."""
    A = problem.A.matrix
    if not isinstance(A, np.ndarray) or (LARGEST < A.shape[0] < 2 * A.shape[1] and not problem.is_exact):
        yield problem, lambda guess: guess
        return
    if A.shape[0] < A.shape[1]:
        A = np.transpose(np.linalg.qr(A.T, mode="r"))
    U, values, _ = np.linalg.svd(A, full_matrices=False)
    is_weak = problem.is_exact and values[-1] < 1e-6 * values[0]
    for rank in sorted({np.count_nonzero(values > level * values[0]) for level in (LEVELS if is_weak else [RANK])}):
        yield _rotated(problem, U[:, :rank], values[:rank])


def _rotated(problem: Problem, U: Array, values: Array) -> tuple[Problem, Back]:
    outside = problem.b - U @ (U.T @ problem.b)  # no x changes this part of the residual
    outside -= U @ (U.T @ outside)  # once more, since a tiny lam magnifies its rounding
    eps = max(problem.eps**2 - norm(outside) ** 2, 0) ** 0.5
    W = U.T if problem.lam or eps else U.T / values[:, None]

    def back(guess: Guess) -> Guess:
        if guess.dual is None:
            return guess
        softness = problem.lam or eps / (norm(guess.dual) + 1e-300)  # the residual over y
        return guess._replace(dual=W.T @ guess.dual + (outside / softness if softness else 0))

    return replace(problem, A=from_matrix(W @ problem.A.matrix), b=W @ problem.b, eps=eps), back
