"""Splitting for a penalty on x. With h(y) = lam‖y‖²/2 + eps‖y‖, the problem is the saddle point of

    penalty(x) + Re⟨y, b − Ax⟩ − h(y).

Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to imaging".
"""

import numpy as np

from l1lab._core.certificate import error_of, estimate
from l1lab._core.checks import Array
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab.solve._level import Level
from l1lab.solve._stage import TINY, Guess, feasible_start, residual_at, typical_weight
from l1lab.solve._structure import SAFETY, diagonal_form

State = tuple[Array, ...]  # x, and then the multipliers

FIRST_THRESHOLD = 0.1  # over the typical size of an entry; the run then tunes it
DUAL_SHARE = 3  # a scheme with exact solves is fastest when its dual lags its primal by this factor


def misfit_step(problem: Problem, y: Array, step: float, lam: float) -> Array:
    """The proximity operator of step·h."""
    return y * (max(1 - step * problem.eps / (norm(y) + TINY), 0) / (1 + step * lam))


def _first_sigma(problem: Problem) -> float:
    entry = norm(problem.b) ** 2 / norm(problem.correlation) / min(problem.A.shape) ** 0.5
    return typical_weight(problem) / (FIRST_THRESHOLD * entry)


class ChambollePock:
    """x ← prox_{1/σ}(x + Aᴴy/σ), and then y ← prox_{ρh}(y + ρ(b − A(2x − x_old))), with ρ = σ/‖A‖²."""

    work = 0.0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sigma = _first_sigma(problem)
        self.norm = problem.A.norm * (1 if problem.A.frame else SAFETY)

    def start(self) -> State:
        return feasible_start(self.problem), np.zeros_like(self.problem.b)

    def step(self, state: State) -> State:
        problem, (x, y) = self.problem, state
        rho = self.sigma / self.norm**2
        new = problem.shrink(x + problem.A.H(y / self.sigma), 1 / self.sigma)
        r = problem.b - problem.A(2 * new - x)
        return new, misfit_step(problem, y + rho * r, rho, problem.lam or 0)

    def measure(self, first: State, last: State, tol: float) -> tuple[Guess, float]:
        """The best σ makes the primal and the dual move alike."""
        x, y = last
        proof = estimate(self.problem, x, y)
        imbalance = (self.norm * norm(y - first[1]) + TINY) / (self.sigma * norm(x - first[0]) + TINY)
        return Guess(x, y, error_of(proof), proof.residual_norm), imbalance


class DouglasRachford:
    """The same steps with the identity for A, and u = Aᴴy for y. The second is then a solve with σI + AᴴA/lam.

    That is exact and fast where a transform makes AᴴA diagonal, as for a convolution. An eps is met by moving lam.
    """

    work = 1.0

    def __init__(self, problem: Problem) -> None:
        form = diagonal_form(problem.A, problem.is_complex)
        assert form is not None
        self.problem = problem
        self.transform, self.power = form
        self.sigma = _first_sigma(problem)
        r, g = residual_at(problem, feasible_start(problem))
        self.level = Level(problem, norm(r), g)
        self._first_u = g / max(problem.penalty.dual_norm(g), self.level.lam)

    def start(self) -> State:
        return feasible_start(self.problem), self._first_u

    def step(self, state: State) -> State:
        problem, (x, u) = self.problem, state
        weight = self.sigma * self.level.lam
        v = x + u / self.sigma
        new = problem.shrink(v, 1 / self.sigma)
        target = 2 * new - v
        self._fitted = self.transform.filter(weight * target + problem.correlation, 1 / (weight + self.power))
        return new, self.sigma * (self._fitted - target)

    def measure(self, first: State, last: State, tol: float) -> tuple[Guess, float]:
        x, u = last
        r = self.problem.b - self.problem.A(self._fitted)  # of the last solve: it has Aᴴr = lam·u
        error = self.level.error(x, norm(r), self.level.lam * u)
        imbalance = (norm(u - first[1]) + TINY) / (self.sigma * norm(x - first[0]) + TINY)
        return Guess(x, r, error), DUAL_SHARE * imbalance
