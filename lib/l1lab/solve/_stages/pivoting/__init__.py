"""Pivoting, for real l1 problems: solve the lasso exactly on a set of columns, then add those with |Aᵀr| > lam.

Lawson and Hanson, "Solving least squares problems", give the active-set method. lam falls in steps, as in a homotopy,
so that the columns taken are the right ones. On one support x and r are linear in lam. That gives the lam which meets
an eps, and in the limit lam → 0 the exact fit, whose dual vector is the slope of r.
"""

from collections.abc import Callable

import numpy as np

from l1lab._core.checks import Array
from l1lab._core.linear_map import norm, peak
from l1lab._core.problem import Problem
from l1lab.solve._compile import compiled, worth_compiling
from l1lab.solve._gram import EXACT, Gram, strongest, worth_columns
from l1lab.solve._greedy import greedy_start
from l1lab.solve._stage import Guess, Guesses, weights_of
from l1lab.solve._stages.pivoting._lawson_hanson import MARGIN, drift, new_factor, solve
from l1lab.solve._structure import overlapping

DESCENT = 0.25  # lam stays above this share of the largest |Aᵀr|
PLUNGE = 1e-3  # a further factor, when no column can be missing or the support is already known
FEWEST = 48  # columns that a round adds: fewer would cost less than the look at all the others
NARROW = 256  # columns up to which the whole Gram matrix costs no more than a few passes over A
MOST = 0.75  # the share of columns over their bound at x = 0 from which rounds would come to take nearly all
ROOM = 3000  # active columns, at most
FITS = 1e3 * EXACT  # a relative residual that refinement can take to an exact fit
ROUNDS = 300
OFFERS = 3  # of an answer that seems final; rounding may spoil the first


def applies(problem: Problem, spent: float) -> bool:
    return problem.is_l1 and not problem.is_complex and worth_columns(problem, spent)


def wants_whole_gram(problem: Problem, lam: float | None) -> bool:
    """Whether A is narrow; or tall, with most columns over their bound at this lam. One product then beats many."""
    m, n = problem.A.shape
    if problem.A.matrix is None or n > max(min(m / 2, ROOM), NARROW):
        return False
    return n <= NARROW or bool(lam and np.mean(problem.pull(problem.correlation) > lam * weights_of(problem)) > MOST)


class Lasso:
    """The lasso on the columns that `gram` knows: x and g = Aᵀr on them, and the factor of its `size` active ones."""

    def __init__(self, problem: Problem, gram: Gram) -> None:
        self.problem, self.gram = problem, gram
        self.factor = new_factor(min(*problem.A.shape, ROOM) + 1)
        self.size = 0
        self.lam = np.inf
        self.x = self.g = np.empty(0)
        self._weights = weights_of(problem)[gram.known]
        self._square = 0.0  # of the residual's norm
        self._solve: Callable = solve  # in Python, until it is worth compiling

    @property
    def is_full(self) -> bool:
        return self.size == len(self.factor.U) or self.gram.is_full

    def refresh(self, g: Array, residual: float) -> None:
        """Take the true g and residual norm at the present x, and any columns that `gram` has gained."""
        known = self.gram.known
        self.g = g[known]
        self.x = np.concatenate([self.x, np.zeros(len(known) - len(self.x))])
        self._weights = weights_of(self.problem)[known]
        self._square = residual**2

    def solve(self, lam: float) -> None:
        """Solve for this lam; or, with an eps, for the one that meets it, if that is more."""
        first = lam
        if self.problem.eps:  # come down to it from above
            first = 2 * lam if self.lam == np.inf else self.lam
        self.size, self._square, self.lam = self._pivot(self.g, self.x, self.size, self._square, first, lam)

    def solve_afresh(self, x: Array, correlation: Array, square: float) -> None:
        """Solve into x for another b, given Aᵀb and ‖b‖². `gram` must know every column."""
        lam = self.problem.lam or DESCENT * peak(correlation)
        if square > self.problem.eps**2 and lam:
            self._pivot(correlation, x, 0, square, lam, PLUNGE**3 * lam)

    def _pivot(self, g: Array, x: Array, size: int, square: float, lam: float, least: float) -> tuple:
        goal = float(lam), self.problem.eps, float(least)
        G, nonneg = self.gram.matrix, self.problem.nonneg
        if self._solve is solve and worth_compiling(self.problem):
            self._solve = compiled(solve)
        return self._solve(G, g, x, self._weights, nonneg, self.factor, size, square, goal)

    def drift(self) -> tuple[Array, Array]:
        """The active places among the known columns, and how x grows there as lam falls."""
        v = np.empty(self.size)
        drift(self.factor, self.size, self._weights, v)
        return self.factor.active[: self.size], v

    def newcomers(self, g: Array, lam: float, fewest: int = FEWEST) -> Array:
        """The columns that pass their bound the most, among those that `gram` does not know."""
        A = self.gram.A
        excess = self.problem.pull(g) - lam * (1 + MARGIN) * weights_of(self.problem)
        excess[self.gram.known] = 0
        wanted = max(self.size // 2, fewest)
        if A.matrix is not None:
            return strongest(excess, wanted)
        # Each costs an operator two applications, so skip the likely near copies of a stronger one.
        alike = overlapping(A, 1 / 2)
        chosen: list[int] = []
        while len(chosen) < wanted and excess.max() > 0:
            chosen.append(int(excess.argmax()))
            excess[(chosen[-1] + alike) % len(g)] = 0
        return np.array(chosen, int)


def guesses(problem: Problem, tol: float) -> Guesses:
    gram = Gram(problem.A)
    A, b = gram.A, problem.b
    if wants_whole_gram(problem, problem.lam):
        gram.admit_all()
    x = yield from greedy_start(problem, gram)
    if np.count_nonzero(x) > min(len(b), ROOM) * (1 / 4 if A.matrix is None else 1):  # slower than a cold start
        x[:] = 0
    gram.admit(np.flatnonzero((x != 0) | (weights_of(problem) == 0)))
    lasso = Lasso(problem, gram)
    lasso.x = x[gram.known]
    r = b - gram.apply(gram.known, lasso.x) if x.any() else b
    offers = 0
    for _ in range(ROUNDS):
        # Lower lam, and look for the columns that pass their bounds there.
        g = problem.correlation if r is b else A.H(r)
        residual = norm(r)
        largest = float(problem.penalty.dual_norm(g))
        if problem.is_exact and lasso.lam == np.inf and residual <= FITS * norm(b):  # only the dual is missing
            largest = PLUNGE**2 * float(problem.penalty.dual_norm(problem.correlation))
        present = min(largest, lasso.lam)
        is_whole = len(gram) == A.shape[1]
        lam = max(problem.lam or 0, DESCENT * present * (PLUNGE if is_whole else 1))
        new = lasso.newcomers(g, present if residual < 1.001 * problem.eps else lam)

        meets_eps = abs(residual - problem.eps) < 1e-6 * problem.eps
        if not new.size and (lasso.lam == problem.lam or meets_eps):
            yield Guess(x, r, 0.0, gradient=g if A is problem.A else None)
            offers += 1
        if offers == OFFERS or lasso.is_full or not lam:
            return

        # Solve exactly on all the columns so far.
        gram.admit(new)
        lasso.refresh(g, residual)
        lasso.solve(lam)
        x = gram.spread(gram.known, lasso.x)
        yield Guess(x, error=0.0 if is_whole and lam == problem.lam else np.inf)
        r = b - gram.apply(gram.known, lasso.x)

        # For basis pursuit, see where this support leads as lam → 0.
        if problem.lam is None and lasso.lam == lam:
            active, v = lasso.drift()
            support = gram.known[active]
            slope = gram.apply(support, v)  # of r against lam
            if problem.is_exact and norm(r - lam * slope) <= FITS * norm(b):
                fit = gram.exact_fit(b, support, lasso.x[active] + lam * v)
                if fit is not None:
                    yield Guess(fit, slope, 0.0)
            if lam * norm(slope) < FITS * norm(b):  # a smaller lam would change nothing
                return
