"""Approximate message passing (AMP), for an A that acts like a random matrix.

Donoho, Maleki and Montanari, "Message-passing algorithms for compressed sensing". For columns of norm 1, step = 1 and

    x ← η(x + step·Aᴴz),    z ← b − Ax + onsager·z,    onsager = Σ η′ / m.

Thanks to the Onsager term, x + Aᴴz looks like the signal plus white noise of spread ‖z‖/√m, which the denoiser η then
removes. Three algorithms here share that iteration:

    `_penalized_fit`   η is the soft threshold, as in that paper. It solves a lasso, or basis pursuit with eps > 0.
    `_exact_fit`       η is the garrote, for eps = 0.
    `_proof`           our own use of AMP: it finds the dual vector of that exact fit.

Our other variations are a step and an Onsager term for orthogonal rows, and the rules that move the threshold. On an A
that is far from random, AMP stalls or diverges, and the stage gives up early.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from l1lab._core.checks import Array
from l1lab._core.linear_map import dot, norm, peak
from l1lab._core.problem import Problem
from l1lab.solve._scaling import equilibrated
from l1lab.solve._stage import TINY, Guess, Guesses, feasible_start, is_penalized, typical_weight, weights_of

FEWEST_ROWS = {False: 2500, True: 600}  # of a real and of a complex matrix: with fewer, exact solves are cheaper
CROWDED = 0.04  # lam or eps, as a share of its largest useful value, under which a support is likely to be large
SOFT, GARROTE = 1, 2  # the powers in η(v) = v·(1 − (threshold/|v|)^power)₊
FULLEST = 0.98  # the largest load, and the largest Onsager coefficient
SETTLED = 0.005  # a smaller change in the load is ignored, or the fixed point would jitter
PROGRESS, PATIENCE = 0.8, 30  # the error must fall to this share of its best within this many steps
DIVERGED = 1e3  # times the first error
EASING, RISE = 0.9, 1.2  # the factors by which a threshold may fall and rise in one step
NEAR_EPS = 1.3  # times eps: the residual at which the threshold stops following the noise
CHANCE = 8  # standard deviations by which two random columns may overlap, among many
DUST = 7  # standard deviations of the noise, within which an entry of an exact fit is dropped


def applies(problem: Problem, spent: float) -> bool:
    """Whether one column has the typical length, and is nearly orthogonal to all others."""
    A, (m, n) = problem.A, problem.A.shape
    if not (problem.is_l1 and is_penalized(problem) and n > 64):
        return False
    if A.matrix is not None:
        share = problem.eps / norm(problem.b) if problem.lam is None else problem.lam / peak(problem.correlation)
        if not (FEWEST_ROWS[problem.is_complex] < m < n and share < CROWDED):
            return False
    if sp.issparse(A.matrix) and problem.is_exact:  # short columns overlap, yet often do no harm
        return True
    own, others = abs(A.overlaps[0]), peak(A.overlaps[1:])
    is_typical = abs(own / A.gain**2 - 1) < 0.3
    return is_typical and others < own * max(CHANCE / m**0.5, 0.1)


def guesses(problem: Problem, tol: float) -> Guesses:
    fit = _exact_fit if problem.is_exact else _penalized_fit
    if not sp.issparse(problem.A.matrix):
        return fit(problem, tol)
    scaled, back = equilibrated(problem)
    return map(back, fit(scaled, tol))


class _AMP:
    """The iteration: x, its residual r, and z.

    Once the support is fixed, it is Polyak's heavy-ball method, with the momentum `onsager`. If the singular values of
    the support's columns fill the range centre ± radius, the best step is 1/centre², and the best momentum
    (radius/centre)². For k random columns of norm 1, with load = k/m and density = m/n,

        independent entries (Marchenko and Pastur):   centre² = 1,                   radius² = load,
        orthogonal rows (Wachter):                    centre² = 1 − load·density,    radius² = load·(1 − density).

    The first line gives AMP as published, and is the second at density = 0. In general Σ η′ takes the place of k.
    """

    def __init__(self, problem: Problem) -> None:
        A = problem.A
        self.problem = problem
        self.density = A.shape[0] / A.shape[1] if A.frame else 0.0
        self.x = feasible_start(problem)
        self.support = np.flatnonzero(self.x)
        self.load = 0.0
        self.set_load(self.support.size)
        self.r = problem.b - A(self.x) if self.support.size else problem.b
        self.z = self.r / (1 - self.onsager)

    def set_load(self, divergence: float) -> None:
        load = min(divergence / len(self.problem.b), FULLEST)
        if abs(load - self.load) > SETTLED * (1 - load):
            self.load = load

    @property
    def step(self) -> float:
        """The gain makes up for columns whose norm is not 1."""
        return 1 / (self.problem.A.gain**2 * (1 - self.load * self.density))

    @property
    def onsager(self) -> float:
        return min(self.load * (1 - min(self.density, 0.95)) / (1 - self.load * self.density), FULLEST)

    @property
    def noise(self) -> float:
        """The spread of Aᴴz over the entries that do not belong to the support."""
        return self.problem.A.gain * norm(self.z) / len(self.z) ** 0.5

    def candidates(self, thresholds: float | Array) -> tuple[Array, Array]:
        """The places that are in use or have |Aᴴz| over their thresholds, and Aᴴz there. η leaves all others at 0."""
        g = self.problem.A.H(self.z)
        chosen = self.problem.pull(g) > thresholds
        chosen[self.support] = True
        places = np.flatnonzero(chosen)
        return places, g[places]

    def iterate(self, places: Array, g: Array, thresholds: float | Array, power: int = SOFT) -> Array:
        """One iteration, given g = Aᴴz and its thresholds on the candidate `places`. Returns x's move over `step`."""
        problem, step = self.problem, self.step
        x = self.x[places]
        v = x + step * g
        size = np.maximum(v if problem.nonneg else np.abs(v), TINY)
        loss = np.minimum(step * thresholds / size, 1) ** power  # the share of v that η takes
        self.x[places] = new = v - loss * v
        kept = loss < 1
        self.support = places[kept]

        # Along v, η′ is 1 + (power − 1)·loss. A complex v can also turn, with η′ = 1 − loss, and the mean of the two
        # counts: Maleki, Anitori, Yang and Baraniuk, "Asymptotic analysis of complex LASSO via complex approximate
        # message passing".
        slope = power / 2 - 1 if problem.is_complex else power - 1
        self.set_load(self.support.size + (slope * loss[kept].sum() if slope else 0))

        self.r = problem.b - problem.A(self.x)
        self.z = self.r + self.onsager * self.z
        return (new - x) / step


def _penalized_fit(problem: Problem, tol: float) -> Guesses:
    """AMP as published: the threshold is a multiple of the noise, and falls with it. Near the goal, `_hold` takes over.

    At a fixed point, r = (1 − onsager)·z, and Aᴴz = threshold·sign(x) on the support. So x solves the lasso with
    lam = (1 − onsager)·threshold. Bayati and Montanari, "The LASSO risk for Gaussian matrices".
    """
    m, n = problem.A.shape
    amp = _AMP(problem)
    sigmas = max(1.3 * np.log(max(n / m, 1)) ** 0.5, 0.8) / typical_weight(problem)  # near the minimax multiple
    noises: list[float] = []
    while _is_improving(noises):
        threshold = sigmas * amp.noise
        if threshold * (1 - amp.onsager) <= (problem.lam or 0) or norm(amp.r) <= NEAR_EPS * problem.eps:
            yield from _hold(problem, tol, amp, threshold)
            return
        places, g = amp.candidates(threshold * problem.penalty.weight)
        amp.iterate(places, g, threshold * weights_of(problem)[places])
        noises.append(amp.noise)
        yield Guess(amp.x)


def _hold(problem: Problem, tol: float, amp: _AMP, threshold: float) -> Guesses:
    """Our rule to hold the threshold where lam or eps asks for it, until x settles.

    The threshold acts on x along d = weights·sign(x) alone. If `seen` is the one that fits Aᴴz best on the support, x
    moves by step·(seen − threshold)·d in that direction.

    With an eps, that changes ‖r‖² by −2·lam·step·(seen − threshold)·‖d‖², which we set to eps² − ‖r‖².

    In a lasso, x would zigzag along d, as the support's columns were chosen for their likeness to z. Since
    ⟨Ad, z⟩ = threshold·‖d‖², the curvature there is at least (threshold·‖d‖/‖z‖)². We divide that part of the move by
    1 + step·curvature.
    """
    goal = threshold
    errors: list[float] = []
    while _is_improving(errors):
        z, scale = amp.z, 1 - amp.onsager  # lam = scale·threshold
        if problem.lam is not None:
            threshold = goal = problem.lam + amp.onsager * goal  # tends to lam/scale, just as z tends to r/scale
        places, g = amp.candidates(EASING * threshold * problem.penalty.weight)
        weights = weights_of(problem)[places]
        d = weights * np.sign(amp.x[places])
        dd = dot(d, d) + TINY
        seen = dot(d, g) / dd
        if problem.lam is None:
            residual = norm(amp.r)
            wanted = seen - (residual**2 - problem.eps**2) / (2 * scale * threshold * amp.step * dd)
            miss = residual / problem.eps - 1
        else:
            curvature = dd * (threshold / norm(z)) ** 2
            wanted = seen - (seen - threshold) / (1 + amp.step * curvature)
            miss = wanted * scale / problem.lam - 1
        threshold = min(max(wanted, EASING * threshold), RISE * threshold)
        move = amp.iterate(places, g, threshold * weights)
        errors.append(max(_largest(move, weights) / threshold, abs(miss)))
        yield Guess(amp.x, z, 0.0) if errors[-1] <= tol else Guess(amp.x)


def _exact_fit(problem: Problem, tol: float) -> Guesses:
    """Any route to a sparse exact fit will do, as `_proof` follows. The garrote leaves large entries nearly unbiased.

    Breiman, "Better subset regression using the nonnegative garrote". For AMP with other denoisers, see Donoho,
    Johnstone and Montanari, "Accurate prediction of phase transitions in compressed sensing via a connection to minimax
    denoising".
    """
    m, n = problem.A.shape
    barred = np.where(np.isinf(problem.penalty.weight), np.inf, 1)
    amp = _AMP(problem)
    sigmas = 1.3 + 0.75 * np.log(max(n / m, 1)) ** 0.5  # near the garrote's minimax multiple
    residuals: list[float] = []
    while norm(amp.r) > tol / 10 * norm(problem.b):
        if not _is_improving(residuals):
            return
        if len(residuals) > 1 and residuals[-1] > 0.95 * residuals[-2] and amp.load < 0.5:  # stuck, with room for more
            sigmas *= EASING
        residuals.append(norm(amp.r))
        threshold = sigmas * amp.noise
        amp.iterate(*amp.candidates(threshold * barred), threshold, GARROTE)
        yield Guess(amp.x)
    v = amp.x + amp.step * problem.A.H(amp.z)  # the signal plus noise, whereas a false entry of x lags a step behind
    amp.x[np.abs(v) < DUST * amp.step * amp.noise] = 0
    yield from _proof(problem, tol, amp.x)


def _proof(problem: Problem, tol: float, x: Array) -> Guesses:
    """Find a y with Aᴴy = weights·sign(x) on the support of x, and |Aᴴy| ≤ weights elsewhere.

    Those are the conditions on the residual of a lasso with b = 0, whose penalty on that support is linear, with the
    slopes weights·sign(x). So subtract these from Aᴴz there, and threshold only the other entries.
    """
    amp = _AMP(replace(problem, b=0 * problem.b, x0=None))
    amp.support = np.flatnonzero(x)
    amp.set_load(amp.support.size)
    errors: list[float] = []
    while _is_improving(errors):
        z = amp.z
        places, g = amp.candidates(problem.penalty.weight)
        weights, signs = weights_of(problem)[places], np.sign(x[places])
        move = amp.iterate(places, g - weights * signs, weights * (signs == 0))
        errors.append(_largest(move, weights))
        yield Guess(x, z, 0.0) if errors[-1] <= tol else Guess(x)


def _largest(move: Array, weights: Array) -> float:
    """The largest entry of the move, over its weight if that is not 0."""
    return np.max(np.abs(move) / np.where(weights, weights, 1), initial=0)


def _is_improving(errors: list[float]) -> bool:
    if errors and not errors[-1] < DIVERGED * errors[0]:
        return False
    return len(errors) <= PATIENCE or min(errors[-PATIENCE:]) < PROGRESS * min(errors[:-PATIENCE])
