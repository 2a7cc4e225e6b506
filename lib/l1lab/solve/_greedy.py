"""A quick start for an exact fit: stagewise orthogonal matching pursuit.

Donoho, Tsaig, Drori and Starck, "Sparse solution of underdetermined systems of linear equations by stagewise
orthogonal matching pursuit". Each round adds the columns whose |Aᵀr| stands out from the noise, and fits b on all by
least squares. A second search looks for the dual vector. If either fails, pivoting or Newton's method goes on.
"""

from collections.abc import Generator

import numpy as np

from l1lab._core.checks import Array
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab.solve._gram import Gram, cholesky, solver_of, strongest
from l1lab.solve._stage import TINY, Guess, Guesses, feasible_start, weights_of

ENTER = 2  # standard deviations of the noise by which a column must stand out
FULLEST = 0.7  # columns for each row, beyond which a fit says nothing about sparsity
PROGRESS, PATIENCE = 0.95, 3  # the residual must fall to this share of its best within this many rounds
MARGIN, NARROWING = 0.3, 0.7  # how far inside its bound an entry of Aᵀy is pinned, and that factor in each round
STAGES = 8  # a round adds at most one column for every so many rows
ROUNDS = 15
CLOSE = 1e-7  # a relative residual that only a support which explains b leaves


def greedy_start(problem: Problem, gram: Gram) -> Generator[Guess, None, Array]:
    """Yield the iterates for a real problem, and return a sparse x with Ax = b; or else the problem's own start."""
    start = feasible_start(problem)
    if not problem.is_exact:
        return start
    A, b = gram.A, problem.b
    penalty, weights = problem.penalty, weights_of(problem)
    m = len(b)
    used = start != 0
    g = np.zeros_like(start) if used.any() else problem.correlation  # a warm start is first tried as it is
    best, rounds_without_progress = np.inf, 0
    while rounds_without_progress < PATIENCE and not gram.is_full:
        pull = penalty.spread(penalty.pull(np.where(used | np.isinf(weights), 0, g)))
        threshold = min(ENTER * np.sqrt(np.mean(pull**2)), pull.max() / 2)
        used[strongest(pull - threshold, max(m // STAGES, 1))] = True
        support = np.flatnonzero(used)
        if len(support) > FULLEST * m:
            break

        solve = solver_of(cholesky(gram.block(support)))
        values = solve(problem.correlation[support])
        r = b - gram.apply(support, values)
        if norm(r) <= CLOSE * norm(b):
            x = gram.exact_fit(b, support, values + solve(gram.correlate(support, r)))
            if x is None or not np.isfinite(penalty(x)):
                break
            yield from _proof(problem, gram, x)
            return x
        yield Guess(gram.spread(support, values))

        rounds_without_progress += 1
        if norm(r) < PROGRESS * best:
            rounds_without_progress = 0
        best = min(best, norm(r))
        g = A.H(r)
    return start


def _proof(problem: Problem, gram: Gram, x: Array) -> Guesses:
    """Look for the shortest y with Aᵀy = weights·x/‖x‖ on the support, and within the bounds elsewhere.

    Groups that pass their bounds are pinned a little inside them, and let go when they would rather move further in.
    """
    penalty, weights, m = problem.penalty, problem.penalty.weight, len(problem.b)
    used = (penalty.sizes(x) > 0) | (weights == 0)
    pinned = np.zeros_like(used)
    margin = MARGIN
    heading = x
    for _ in range(ROUNDS):
        support = np.flatnonzero(penalty.spread(used | pinned))
        if len(support) > m or gram.is_full:
            return
        bounds = np.where(pinned, 1 - margin, 1) * np.where(used | pinned, weights, 0)
        target = penalty.scale(heading, bounds / np.maximum(penalty.sizes(heading), TINY))
        multipliers = solver_of(cholesky(gram.block(support)))(target[support])
        y = gram.apply(support, multipliers)
        g = gram.A.H(y)
        if not (penalty.pull(g) > weights)[~used].any():
            yield Guess(x, y, 0.0)
            return
        margin *= NARROWING
        pinned &= penalty.sizes(np.maximum(-gram.spread(support, multipliers) * g, 0)) > 0
        pinned |= ~used & (penalty.pull(g) > (1 - margin) * weights)
        heading = np.where(penalty.spread(used), x, g)
