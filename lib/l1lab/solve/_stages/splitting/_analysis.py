"""Splitting for a penalty on Dx: the alternating direction method of multipliers, as primal-dual steps.

y, u and s are the multipliers of the misfit, the penalty and x ≥ 0. At the optimum Aᴴy + s = Dᴴu. A step is

    x ← x + M⁻¹(Aᴴy + s − Dᴴu),    and then, with x̄ = 2x − x_old,
    y ← prox(y + ρ(b − Ax̄)),    u ← the projection of u + σDx̄ onto its bounds,    s ← max(s − floor·x̄, 0).

With M = σDᴴD + ρAᴴA + floor·I this is the classical method. Any larger M converges too, in shorter steps (Pock and
Chambolle, "Diagonal preconditioning for first order primal-dual algorithms in convex optimization").
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from l1lab._core.certificate import error_of, estimate
from l1lab._core.checks import Array
from l1lab._core.linear_map import dot, norm, peak
from l1lab._core.problem import Problem
from l1lab.solve._stage import TINY, Guess, weights_of
from l1lab.solve._stages.splitting._normal import Normal
from l1lab.solve._stages.splitting._synthesis import DUAL_SHARE, State, misfit_step

# The stiffness of the misfit against the penalty. A term that M holds exactly should outweigh one that it only bounds.
EXACT_A, EXACT_D = 100, 0.1
SOFTEST = 0.02  # ρ of a lasso: below it y lags, which the tuning would mistake for too large a σ
SIGN_STIFFNESS = 0.03  # of x ≥ 0, which binds few entries and slows all
PREFER_Y = 1e5  # how much rather a repair changes y than u: that costs the bound only to second order
REFLECTIONS = 6  # of u into its bounds during a repair, which halve the iterations that a tight gap takes


class AlternatingDirections:
    work = 0.0

    def __init__(self, problem: Problem) -> None:
        assert problem.analysis is not None
        self.problem, self.A, self.D = problem, problem.A, problem.analysis
        self.normal = Normal(problem)
        self.lam = problem.lam or 1  # the bound on u
        self.balance = (self.D.norm / self.A.norm) ** 2  # the ρ/σ at which both terms of M have the same norm
        self._x0 = problem.correlation / self.A.norm**2 if problem.x0 is None else problem.start()
        size = norm(self.D(self._x0)) or self.D.gain * norm(self._x0) or 1
        self.sigma = DUAL_SHARE * self.lam * (weights_of(problem).mean() or 1) * self.D.shape[0] ** 0.5 / size
        self._factored_sigma = 0.0

    def start(self) -> State:
        x, b = self._x0, self.problem.b
        return x, np.zeros_like(b), np.zeros(self.D.shape[0], b.dtype), 0 * x if self.problem.nonneg else np.zeros(1)

    def _factor(self, y: Array) -> None:
        problem, holds_A = self.problem, self.normal.holds_A
        stiffness = EXACT_D if self.normal.laplacian else 1
        if holds_A:
            stiffness = EXACT_A
        self.rho = stiffness * self.sigma * self.balance
        if problem.lam:
            self.rho = 1.0 if holds_A else np.clip(self.rho, SOFTEST if stiffness < 1 else 0, 1)
        elif problem.eps and y.any():  # ‖y‖/eps is the curvature that the constraint acts with
            self.rho = np.clip(norm(y) / problem.eps, self.rho / 1000, self.rho)
        self.floor = problem.nonneg * SIGN_STIFFNESS * self.sigma * self.D.norm**2
        self.solve = self.normal.solver(self.sigma, self.rho, self.floor)
        self._factored_sigma = self.sigma

    def step(self, state: State) -> State:
        problem, A, D = self.problem, self.A, self.D
        x, y, u, s = state
        if self.sigma != self._factored_sigma:
            self._factor(y)
        imbalance = A.H(y) - D.H(u)
        move = self.solve(imbalance + s if problem.nonneg else imbalance)
        new = x + move
        ahead = new + move
        y = misfit_step(problem, y + self.rho * (problem.b - A(ahead)), self.rho, problem.lam is not None)
        u = problem.penalty.project(u + D(self.sigma * ahead), self.lam)
        if problem.nonneg:
            s = np.maximum(s - self.floor * ahead, 0)
        return new, y, u, s

    def measure(self, first: State, last: State, tol: float) -> tuple[Guess, float]:
        """A larger σ makes Dx agree with u sooner, and leaves more of Aᴴy + s = Dᴴu to be repaired."""
        problem = self.problem
        x, y, u, s = last
        x = np.maximum(x, 0) if problem.nonneg else x
        true_y, true_u = self._repaired(y, u, s, tol)
        proof = estimate(problem, x, true_y, u=true_u)

        # Split the gap into the primal's share and the dual's.
        z = self.D(x)
        primal = self.lam * problem.penalty(z) - dot(u, z) + (dot(s, x) if problem.nonneg else 0)
        slip = dot(y, problem.b - self.A(x)) - problem.eps * norm(y) if problem.lam is None else 0
        dual = abs(proof.objective + slip - proof.lower_bound - primal)
        guess = Guess(x, true_y, error_of(proof), proof.residual_norm, analysis_dual=true_u)
        return guess, DUAL_SHARE * (primal + abs(slip)) / (dual + TINY)

    def _repaired(self, y: Array, u: Array, s: Array, tol: float) -> tuple[Array, Array]:
        """A pair near (y, u) with Aᴴy + s = Dᴴu. A change in u can break its bounds, so y takes what it cheaply can."""
        problem, A, D, normal = self.problem, self.A, self.D, self.normal
        penalized = 1.0 if problem.weights is None else problem.weights > 0
        u = u * penalized
        if normal.holds_A:
            weight = PREFER_Y * self.balance
            y = y - weight * A(normal.solver(1, weight)(A.H(y) + s - D.H(u)))
        if normal.laplacian is None or not np.all(penalized):
            # In general, conjugate gradients find the least change.
            shape = (A.shape[1],) * 2
            whole = LinearOperator(shape, lambda z: self.balance * A.H(A(z)) + D.H(penalized * D(z)), dtype=y.dtype)
            rough = LinearOperator(shape, normal.solver(1, self.balance), dtype=y.dtype)
            g = A.H(y)
            z = cg(whole, g + s - D.H(u), rtol=0, atol=1e-13 * (norm(g) or norm(D.H(u)) or 1), maxiter=300, M=rough)[0]
            return y - self.balance * A(z), u + penalized * D(z)

        # For a gradient, the inverse Laplacian gives it. No Dᴴu has a mean, so y must cancel that.
        image = A(problem.zeros() + 1)
        if peak(image) > 1e-10 * A.norm:
            y = y - image * ((np.vdot(image, y) + s.sum()) / dot(image, image))
        target = A.H(y) + s
        transform, inverse = normal.laplacian
        for count in range(REFLECTIONS):
            if count:
                u = u - 2 * problem.penalty.prox(u, self.lam)
            u = u + D(transform.filter(target - D.H(u), inverse))
            if problem.penalty.dual_norm(u) <= self.lam * (1 + tol / 3):
                break
        return y, u
