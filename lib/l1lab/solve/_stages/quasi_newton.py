"""Orthant-wise L-BFGS, for any lasso or eps > 0 that offers only products with A.

A variant of OWL-QN: Andrew and Gao, "Scalable training of L1-regularized log-linear models". The *face* holds the
entries that are in use, and those at 0 with |Aᴴr| > lam·weight. Each has a `heading`, their orthant: the sign of x, or
at 0 that of Aᴴr. There the objective is smooth, and its negative gradient, their pseudo-gradient, is

    q = Aᴴr − lam·weights·heading.

The step is Hq, where L-BFGS estimates the inverse Hessian H from the last few steps s and their y = AᴴAs. An entry that
would leave its orthant stops at 0. We depart from the paper in five ways:

- s and y are cut down to the face, and Hq need not have the signs of q.
- The step is projected on the orthant once, and then shortened along a straight line. So the search applies A once.
- The first guess at H is diagonal, from the norms of A's columns.
- A group or a complex entry has the heading x/‖x‖, which can turn. The penalty's Hessian is then
  lam·weight/‖x‖·(I − heading·headingᵀ). That is known, so we add it to each y and to the first guess.
- Near the end most of x is frozen: see `guesses`.
"""

from collections import deque

import numpy as np
from scipy.ndimage import uniform_filter1d

from l1lab._core.checks import Array
from l1lab._core.linear_map import dot, norm
from l1lab._core.problem import Problem
from l1lab.solve._level import Level
from l1lab.solve._scaling import group_means
from l1lab.solve._stage import TINY, Guess, Guesses, feasible_start, residual_at, typical_weight

MEMORY = 4  # past steps; 20 save almost no applications
FIRST_GUESS = 1.4  # at the inverse Hessian, over Barzilai and Borwein's short step
STIFFEST = 1e20  # the largest curvature of the penalty, over that of the misfit; it keeps products finite
FREEZE_AT = 30  # times tol, for the typical error of q: from 100, the frozen entries often add more than tol
ROUGHEST = 1e-4  # that error, however loose tol is
LAG = 100  # times that error: a larger gap means that x is not yet good
MOVING_SHARE = 8  # of x that is not frozen, over that error
PROGRESS, PATIENCE = 0.7, 40  # x is let go again unless the error falls to this share within this many steps
NEIGHBOURS = 17  # columns of an operator whose estimated norms are averaged


def applies(problem: Problem, spent: float) -> bool:
    return problem.analysis is None and not problem.is_exact


def guesses(problem: Problem, tol: float) -> Guesses:
    """The gap is of first order in the error of x, and the objective of second, so x is good long before its proof.

    So we freeze all but a tiny share of x. What is left is a lasso with the same residual, in which entries can hardly
    turn and small ones drop out at almost no cost. It is better conditioned, and its residual is dual feasible too.
    """
    descent = _Descent(problem)
    freeze_at = min(FREEZE_AT * tol, ROUGHEST)
    while True:
        # Move all of x, until only its proof lags.
        for guess in descent.steps(1):
            yield guess
            if 0 < descent.typical < freeze_at and 2 * tol < guess.error < LAG * freeze_at:
                break
        else:
            return

        # Freeze most of it, for as long as that helps.
        best_error, deadline = np.inf, PATIENCE
        for count, guess in enumerate(descent.steps(MOVING_SHARE * descent.typical)):
            yield guess
            if guess.error < PROGRESS * best_error:
                best_error, deadline = guess.error, count + PATIENCE
            elif count > deadline:
                break
        freeze_at /= 10
        descent.typical = np.inf


class _Descent:
    """x, its residual r and g = Aᴴr; and the `typical` size of q, relative to its bound.

    The first guess at H is the diagonal matrix length·scales.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.x = feasible_start(problem)
        self.r, self.g = residual_at(problem, self.x)
        self.level = Level(problem, norm(self.r), self.g)
        self.typical = np.inf
        self.scales = _preconditioner(problem)
        self.length = 1 / (problem.A.gain**2 * self.scales.max())  # too long, if anything, and then cut

    def steps(self, share: float) -> Guesses:
        """OWL-QN on this share of x. The rest is frozen."""
        problem, level, x = self.problem, self.level, self.x
        penalty = problem.penalty
        weight = typical_weight(problem)
        free = x if share == 1 else share * x
        memory: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)  # the last pairs (s, y), newest first
        cost = penalty(x)
        in_use = penalty.sizes(x) > 0
        while True:
            # Measure the gap. With an eps, that may move lam.
            lam, g, residual = level.lam, self.g, norm(self.r)
            pull = penalty.pull(g)
            dual_norm = float(pull.max() if penalty.weights is None else penalty.dual_norm(g))
            yield Guess(x, self.r, level.error_from(cost, dot(g, x), dual_norm, residual, g), residual, gradient=g)

            # The L-BFGS step on the face.
            face = _Face(problem, free, g, level.lam, in_use | (pull > level.lam * penalty.weight))
            places, scales = face.places, self.scales.take(face.places)
            self.typical = norm(face.q) / (level.lam * weight * max(len(places), 1) ** 0.5)
            pairs = [(s.take(places), y.take(places)) for s, y in memory]
            if pairs:
                s, y = pairs[0]
                if dot(s, y) > 0:  # Barzilai and Borwein's rule
                    self.length = FIRST_GUESS * dot(s, y) / dot(y, scales * y)
            step = face.projected(_two_loop(face, pairs, self.length * scales))
            if not dot(face.q, step) > 0:  # no descent: restart, or give up if that was a restart
                if not memory and lam == level.lam:
                    return
                memory.clear()
                continue

            # Take as much of it as lowers the objective.
            s = np.zeros_like(x)
            s[places] = step
            As = problem.A(s)
            length, growth = _line_search(face, step, dot(As, As))
            if length < 1:
                step, s, As = length * step, length * s, length * As
            free[places] = new = face.x + step
            if free is not x:
                x[places] += step
            in_use[places if face.groups is None else face.groups] = face.size(new) > 0
            cost += growth / level.lam
            self.r = self.r - As
            self.g = problem.A.H(self.r)
            memory.appendleft((s, g - self.g))


class _Face:
    """The entries that may move, each group's `heading` on them, and the negative gradient q."""

    def __init__(self, problem: Problem, x: Array, g: Array, lam: float, moving: Array) -> None:
        moving = problem.penalty.spread(moving)
        if problem.nonneg:
            moving = moving & ((x > 0) | (g > 0))
        self.places = moving.nonzero()[0]
        self.groups = None if problem.groups is None else problem.groups[self.places]
        self.can_turn = problem.is_complex or problem.groups is not None
        self.nonneg = problem.nonneg
        self.x, self.g = x.take(self.places), g.take(self.places)
        self.bounds = lam if problem.weights is None else lam * problem.weights[self.places]
        self.sizes = self.size(self.x)
        self.entering = self.sizes == 0
        heading = np.where(self.entering, self.g, self.x)
        self.heading = heading * (1 / np.maximum(self.size(heading), TINY))
        self.q = self.g - self.bounds * self.heading

    def inner(self, u: Array, v: Array) -> Array:
        """For each entry, the real inner product over its group."""
        products = (u.conj() * v).real
        return products if self.groups is None else np.bincount(self.groups, products)[self.groups]

    def size(self, v: Array) -> Array:
        return np.abs(v) if self.groups is None else np.sqrt(self.inner(v, v))

    def across(self, v: Array, factors: Array) -> Array:
        """The part of v that turns the groups, times `factors`."""
        turn = self.heading * -self.inner(self.heading, v)
        turn += v
        turn *= factors
        return turn

    def projected(self, step: Array) -> Array:
        """The step, with whatever would leave its orthant stopped at zero."""
        new = self.x + step
        new[(self.inner(self.heading, new) <= 0) & (self.bounds > 0)] = 0
        return (np.maximum(new, 0) if self.nonneg else new) - self.x

    def growth(self, step: Array) -> float:
        """The change in lam times the penalty. ‖new‖ − ‖x‖ = ⟨step, x + new⟩/(‖new‖ + ‖x‖) is free of cancellation."""
        new = self.x + step
        return dot(step * (1 / (self.size(new) + self.sizes + TINY)), self.bounds * (self.x + new))


def _two_loop(face: _Face, pairs: list[tuple[Array, Array]], diagonal: Array) -> Array:
    """Hq, for the H that BFGS makes of the first guess `diagonal` with these pairs (s, y), newest first.

    Nocedal, "Updating quasi-Newton matrices with limited storage". The pairs are overwritten.
    """
    if face.can_turn:  # an entry at zero will be about as large as its first step
        sizes = face.sizes + face.entering * diagonal * face.size(face.q)
        curvature = np.minimum(face.bounds / np.maximum(sizes, TINY), STIFFEST / diagonal)
        for s, y in pairs:
            y += face.across(s, curvature)

    q = face.q.copy()
    corrections = []
    for s, y in pairs:
        sy = dot(s, y)
        if sy > 0:  # or H would not stay positive definite
            alpha = dot(s, q) / sy
            q -= alpha * y
            corrections.append((s, y, sy, alpha))
    if face.can_turn:  # across the heading, the first guess is the inverse of 1/diagonal + curvature
        q += face.across(q, 1 / (1 + diagonal * curvature) - 1)
    q *= diagonal
    for s, y, sy, alpha in reversed(corrections):
        beta = dot(y, q) / sy
        q += (alpha - beta) * s
    return q


def _line_search(face: _Face, step: Array, curvature: float) -> tuple[float, float]:
    """The first of ever shorter steps that lowers the objective, and the `growth` of the penalty there.

    The misfit falls by length·⟨Aᴴr, step⟩ − length²·curvature/2, where the curvature is ‖A·step‖².
    """
    gain, length = dot(face.g, step), 1.0
    growth = face.growth(step)
    while growth > length * gain - length**2 * curvature / 2 and length > 1e-12:
        length = min(length / 2, dot(face.q, step) / (curvature + TINY))
        growth = face.growth(length * step)
    return length, growth


def _preconditioner(problem: Problem) -> Array:
    """One over each column's squared norm. It is the same within a group."""
    A = problem.A.block or problem.A
    energy = A.column_norms**2
    if A.matrix is None:
        # These are rough estimates. Neighbours that may well be equal are averaged, and columns over half as long as
        # the longest are left alone, since scaling them would blur a tight spectrum.
        smooth = uniform_filter1d(energy, NEIGHBOURS)
        energy = np.where((energy < 5 * smooth) & (energy > smooth / 30), smooth, energy)
        energy = np.clip(energy, 1e-4 * np.median(energy), np.quantile(energy, 0.999) / 4)
    energy = group_means(problem, np.repeat(energy, problem.A.shape[1] // len(energy)))
    return 1 / np.where(energy > 0, energy, energy.max() or 1)
