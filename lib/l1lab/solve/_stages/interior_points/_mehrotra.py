"""A primal-dual interior-point method (Mehrotra, "On the implementation of a primal-dual interior point method").

K stacks the identity, if x must not be negative, and the penalized rows of D. The primal point p has a cone
‖z_g‖ ≤ t_g for each group and a ray for each x ≥ 0; those entries that are `tied` to Kx have the multiplier u. With an
eps, its first cone is the `ball` ‖r‖ ≤ eps, whose r has the multiplier y. The dual point is s = cost − multipliers.
Each step is Newton's, towards the central path

    Aᵀy = Kᵀu,      Ax + r + lam·y = b,      p[tied] = Kx,      p ∘ s = μ·axis.

A first step with μ = 0 shows how far μ can fall, and gives a second-order correction.

Clarabel is a general solver of this family, and is somewhat faster on trend filters (docs/benchmarks.md). But it takes
every problem as one sparse matrix. Here `_systems` can reduce a dense A to normal equations as small as its shorter
side, and each iterate goes to the same certificate and the same limit on steps as those of the other stages.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from l1lab._core.checks import Array
from l1lab._core.linear_map import dot, norm
from l1lab._core.problem import Problem
from l1lab.solve._stage import groups_of, weights_of
from l1lab.solve._stages.interior_points import _systems
from l1lab.solve._stages.interior_points._cones import Cones, Scaling

TO_BOUNDARY = 0.98  # the share of the way there that a step takes
STEPS = 100
NEAR, PATIENCE = 1e-6, 5  # under this error, so many steps without progress show that rounding has taken over
PROGRESS = 0.9  # the share of its best to which the error must fall
NOTHING = 1e-20  # an objective that counts as 0
DENSE_BLOCK = 2**20  # entries of a dense A from which it is too slow inside a sparse factorization


class Point(NamedTuple):
    x: Array
    y: Array
    u: Array  # of the rows of D; like y, it is bounded by the weights and not by lam
    error: float


class Path:
    """For a real problem with matrices for A and D, in units in which all is of size 1."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.A = problem, problem.A.matrix
        (m, n), weights = self.A.shape, weights_of(problem)
        D = sp.eye_array(n, format="csr") if problem.analysis is None else problem.analysis.matrix.tocsr()
        if problem.nonneg and problem.is_l1:  # the rays carry the penalty themselves
            self.rows, ray_costs = np.empty(0, int), weights
        else:
            self.rows, ray_costs = np.flatnonzero(weights), np.zeros(n * problem.nonneg)
        self.K = sp.vstack([sp.eye_array(len(ray_costs), n), D[self.rows]], "csr")

        _, firsts, groups = np.unique(groups_of(problem)[self.rows], return_index=True, return_inverse=True)
        balls = int(problem.eps > 0)
        costs = np.concatenate([np.zeros(balls), weights[self.rows[firsts]], ray_costs])
        self.cones = Cones(len(costs), np.append(balls + groups, np.zeros(balls * m, int)))
        self.cost = costs[self.cones.cone] * self.cones.axis
        self.tied = slice(balls + len(firsts), len(costs) + len(groups))
        self.ball = slice(self.tied.stop, None)

        labels, is_dense = self.cones.cone[self.tied], isinstance(self.A, np.ndarray)
        if is_dense and problem.analysis is None and self.K.shape[0] == n and (problem.is_l1 or not problem.nonneg):
            self.factorize = _systems.in_y(self.A, labels)
        elif is_dense and self.A.size > DENSE_BLOCK and not problem.is_exact:
            self.factorize = _systems.in_x(self.A, self.K, labels)
        else:
            self.factorize = _systems.whole(self.A, self.K, labels)

    def points(self) -> Iterator[Point]:
        problem, A, K, cones, tied = self.problem, self.A, self.K, self.cones, self.tied
        b, lam = problem.b, problem.lam or 0
        rays = K.shape[0] - len(self.rows)
        x = np.zeros(A.shape[1])
        y = np.zeros_like(b)
        p = cones.axis.copy()
        s = np.where(self.cost, self.cost, cones.axis)
        if problem.eps:
            p[0], s[0] = problem.eps, 1 / problem.eps
        best, steps_without_progress = np.inf, 0
        for _ in range(STEPS):
            u = (self.cost - s)[tied]
            r = p[self.ball] if problem.eps else lam * y
            misses = A.T @ y - K.T @ u, b - A @ x - r, K @ x - p[tied]
            objective = dot(self.cost, p) + lam * dot(y, y) / 2
            error = max(dot(p, s) / objective, norm(misses[1]) / norm(b), norm(misses[2]) / max(norm(x), 1))
            if objective < NOTHING:  # what costs nothing is enough, and y = 0 proves it
                y, u, error = 0 * y, 0 * u, 0.0
            yield Point(x, y, np.bincount(self.rows, u[rays:], len(weights_of(problem))), error)

            steps_without_progress += 1
            if error < PROGRESS * best or best > NEAR:
                steps_without_progress = 0
            best = min(best, error)
            W = Scaling(cones, p, s)
            point = W(s)
            if not error or steps_without_progress > PATIENCE or not np.isfinite(point).all():
                return

            # The predictor aims at μ = 0.
            newton = _Newton(self, W, misses)
            dx, dy, dp, ds = newton.direction(-point, refinements=1)
            reach = min(cones.reach(point, dp), cones.reach(point, -point - dp), 1)
            mu = (1 - reach) ** 3 * dot(p, s) / cones.count

            # The corrector aims at the central path.
            target = cones.divide(mu * cones.axis - cones.product(dp, -point - dp), point) - point
            dx, dy, dp, ds = newton.direction(target, refinements=1 if error > NEAR**0.5 else 3)
            length = min(TO_BOUNDARY * cones.reach(point, dp), TO_BOUNDARY * cones.reach(point, target - dp), 1)
            x = x + length * dx
            y = y + length * dy
            p = p + length * W(dp)
            s = s + length * ds


class _Newton:
    """The factored Newton equations at one point.

    The ball's radius is fixed, so one step of Gaussian elimination on the ball's block of W² removes its multiplier.
    The pivot is that block's first entry, and the Gauss vector is the column below it, over the pivot. The Schur
    complement gives dr = η²(I − qqᵀ)dy in place of the lasso's lam·dy. We factor the equations without the term of rank
    one, and restore it by the Sherman-Morrison formula, which needs their solution for the right-hand side η²q.
    """

    def __init__(self, path: Path, W: Scaling, misses: tuple[Array, ...]) -> None:
        self.path, self.W, self.misses = path, W, misses
        softness = W.eta[0] ** 2 if path.problem.eps else path.problem.lam or 0
        v = 2**0.5 * W.eta * W.w * (1 - path.cones.axis)
        self.solve = path.factorize(W.eta[path.tied], v[path.tied], softness)
        if path.problem.eps:
            unit_pivot = 2 * W.w[0] ** 2 - 1  # of W²/η² = 2wwᵀ − J
            self.q = W.w[path.ball] * (2 / unit_pivot) ** 0.5
            self.gauss_vector = 2 * W.w[0] * W.w[path.ball] / unit_pivot
            self.pivot = softness * unit_pivot
            self.for_q = self.solve(0 * misses[0], softness * self.q, 0 * misses[2])

    def direction(self, target: Array, refinements: int) -> tuple[Array, ...]:
        """dx, dy, W⁻¹dp and ds, where W⁻¹dp + W ds = target."""
        path, W = self.path, self.W
        dx, dy = (np.zeros_like(miss) for miss in self.misses[:2])
        dp, ds = target, np.zeros_like(target)
        for _ in range(refinements):
            move, more_s = W(dp), np.zeros_like(ds)
            e1 = self.misses[0] + path.A.T @ dy + path.K.T @ ds[path.tied]
            e2 = self.misses[1] - path.A @ dx - (path.problem.lam or 0) * dy
            e3 = self.misses[2] + path.K @ dx - move[path.tied]
            if path.problem.eps:  # by the Sherman-Morrison formula
                plain = self.solve(e1, e2 - move[path.ball] + move[0] * self.gauss_vector, e3)
                factor = dot(self.q, plain[1]) / max(1 - dot(self.q, self.for_q[1]), 1e-15)
                more_x, more_y, more_u = (one + factor * other for one, other in zip(plain, self.for_q, strict=True))
                more_s[0] = move[0] / self.pivot + dot(self.gauss_vector, more_y)
                more_s[path.ball] = -more_y
            else:
                more_x, more_y, more_u = self.solve(e1, e2, e3)
            more_s[path.tied] = -more_u
            dx, dy = dx + more_x, dy + more_y
            dp, ds = dp - W(more_s), ds + more_s
        return dx, dy, dp, ds
