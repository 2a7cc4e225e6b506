"""Douglas-Rachford splitting, where the misfit's proximity operator is exact: for a tight frame or a convolution.

Anderson's acceleration mixes the last few steps.
"""

import itertools

import numpy as np

from l1lab._checks import Array
from l1lab._linear_map import dot, norm
from l1lab._problem import Problem
from l1lab.solve._common import Guess, Guesses, Level, feasible_start, is_priced, price_of
from l1lab.solve._spectrum import diagonal_form

RELAXATION = 1.8  # 2 is the limit of convergence
MEMORY = 5  # steps that Anderson's method mixes
SLOW = 150  # steps on a tight frame that show a long tail; quasi-Newton steps then take the last three digits
THRESHOLD = 0.1  # the first one, over the typical size of an entry; the run then tunes it


def applies(problem: Problem, spent: float) -> bool:
    return problem.A.matrix is None and problem.analysis is None and not problem.is_exact and is_priced(problem)


class _Anderson:
    """Finds v with f(v) = 0 faster than v ← v + f(v). Differences need only single precision."""

    def __init__(self, like: Array) -> None:
        self._df, self._dv = np.empty((2, MEMORY, like.view(float).size), np.float32)
        self._overlaps, self._unit = np.empty((MEMORY, MEMORY)), 1.0
        self.reset()

    def reset(self) -> None:
        self._count, self._last, self._least = 0, (np.empty(0), np.empty(0)), np.inf

    def __call__(self, v: Array, f: Array) -> Array:
        size, f, target = norm(f), f.view(float), (v + f).view(float)
        (last_f, last_target), self._last = self._last, (f, target)
        if size > 2 * self._least:  # the mixing went astray: return to the plain step before it
            self.reset()
            return last_target.view(v.dtype)
        self._least = min(self._least, size)
        if not last_f.size:
            self._unit = 1 / (size or 1)
            return target.view(v.dtype)
        row, self._count = self._count % MEMORY, self._count + 1
        df, dv = self._df[: self._count], self._dv[: self._count]
        np.multiply(f - last_f, self._unit, out=df[row], casting="same_kind")
        np.multiply(target - last_target, self._unit, out=dv[row], casting="same_kind")
        overlaps = self._overlaps[: len(df), : len(df)]
        overlaps[row] = overlaps[:, row] = df @ df[row]
        ridge = (1e-6 * overlaps.diagonal() + 1e-30) * np.eye(len(df))
        mix = np.linalg.solve(overlaps + ridge, df @ (f * self._unit).astype(np.float32))
        return (target - np.divide(mix.astype(np.float32) @ dv, self._unit, dtype=float)).view(v.dtype)


def guesses(problem: Problem, tol: float) -> Guesses:
    """g = Aᴴy is kept in the units in which the weights bound it, and t is the threshold."""
    A, b, penalty, z = problem.A, problem.b, problem.penalty, feasible_start(problem)
    frame, diagonal = A.frame or 0.0, None if A.frame else diagonal_form(A, problem.is_complex)
    if not (frame or diagonal):
        return
    r = b - A(z) if z.any() else b
    g = A.H(r) if z.any() else problem.correlation
    level, residual = Level(problem, norm(r), g), norm(r)
    t = THRESHOLD * norm(b) ** 2 / norm(problem.correlation) / min(A.shape) ** 0.5 / price_of(problem)
    v, accelerate = z + t / max(penalty.dual_norm(g), level.lam) * g, _Anderson(z)
    anchor, retune = None, 10
    for count in itertools.count(1):
        lam, y, z = level.lam, None, penalty.prox(v, t)
        u = 2 * z - v
        if diagonal is None:
            r = b - A(u)
            fitted = max(1 - problem.eps / (norm(r) + 1e-300), 0) if problem.lam is None else 1.0
            y = r * (fitted / (t * frame + (problem.lam or 0)))
            g, residual = A.H(y), lam * norm(y)
            x = u + t * g
        else:
            x = diagonal[0].filter(u + t / lam * problem.correlation, 1 / (1 + t / lam * diagonal[1]))
            g = (x - u) / t
            residual = max(dot(b, b) - dot(problem.correlation, x) - lam * dot(g, x), 0) ** 0.5
        if count % 3:
            error = np.inf
        elif frame and problem.lam is None:
            paid, scale = penalty(z) + 1e-300, 1 / max(float(penalty.dual_norm(g)), 1)
            error = (abs(paid - scale * dot(g, z)) + abs(dot(g, x - z))) / paid + (not z.any())
        else:
            error = level.error(z, residual, lam * g)
        yield Guess(z, b - A(x) if y is None and (error <= tol or count % 99 == 0) else y, error)

        if frame and count > SLOW and 30 * tol < error < 1000 * tol:
            return
        if count == retune:  # the best threshold makes the primal and the dual move alike
            pull = (v - z) / t
            if anchor is not None and (moved := norm(z - anchor[0]) / (norm(pull - anchor[1]) + 1e-300)):
                t *= np.clip(moved / t, 1e-2, 1e2) ** 0.5
                v = z + t * pull
                accelerate.reset()
            anchor, retune = (z, pull), int(1.5 * count) + 5
            if count > 10:
                continue
        if lam != level.lam:
            accelerate.reset()
        v = accelerate(v, RELAXATION * (x - z))
