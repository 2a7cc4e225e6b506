"""Lawson and Hanson's active-set method for a real lasso, from its Gram matrix G = AᵀA. Numba compiles these loops.

On an active set S with signs s, the lasso is a quadratic. With g = Aᵀr and the bounds c = lam·weights, the step to its
minimizer is

    d = G_SS⁻¹ (g_S − c_S s).

An entry that reaches zero on the way leaves S, and one with |g| > c enters. The Cholesky factor, G_SS = UᵀU, is updated
for each, so the cost hardly depends on the conditioning. Throughout, z = U⁻ᵀ(g_S − c_S s), so that d = U⁻¹z.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import drot
from scipy.linalg.lapack import dtrtrs

from l1lab._core.checks import Array
from l1lab.solve._compile import helper, in_numpy

MARGIN = 1e-12  # by which |g| must pass its bound
DEPENDENT = 1e-14  # the least share of a column's squared norm that counts as new, so that U stays invertible
NOVEL = 1e-10  # the share that it needs to enter together with others
PATIENCE = 3  # rounds in which nothing enters for good, after which only rounding is left


class Factor(NamedTuple):
    """The first k entries of each array are in use."""

    U: Array
    active: Array
    signs: Array  # 0 for a free entry, which may cross zero
    z: Array


def new_factor(room: int) -> Factor:
    return Factor(np.empty((room, room)), np.empty(room, np.int64), np.empty(room), np.empty(room))


@in_numpy(np.dot)
def _dot(u: Array, v: Array) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@in_numpy(lambda v, factor, u: np.subtract(v, factor * u[: len(v)], out=v))
def _subtract(v: Array, factor: float, u: Array) -> None:
    for i in range(len(v)):
        v[i] -= factor * u[i]


def _substitute(U: Array, k: int, v: Array, out: Array, trans: int) -> None:
    """The two triangular solves below, by LAPACK."""
    if k:
        out[:k] = dtrtrs(U[:k].T, v[:k], lower=True, trans=trans)[0]


@in_numpy(lambda U, k, v: _substitute(U, k, v, v, trans=0))
def _solve_lower(U: Array, k: int, v: Array) -> None:
    """v ← U⁻ᵀv."""
    for i in range(k):
        v[i] /= U[i, i]
        _subtract(v[i + 1 : k], v[i], U[i, i + 1 : k])


@in_numpy(lambda U, k, z, d: _substitute(U, k, z, d, trans=1))
def _solve_upper(U: Array, k: int, z: Array, d: Array) -> None:
    """d ← U⁻¹z."""
    for i in range(k - 1, -1, -1):
        d[i] = (z[i] - _dot(U[i, i + 1 : k], d[i + 1 : k])) / U[i, i]


@in_numpy(lambda u, v, cos, sin: drot(u, v, cos, sin, overwrite_x=True, overwrite_y=True))
def _rotate(u: Array, v: Array, cos: float, sin: float) -> None:
    for i in range(len(u)):
        u[i], v[i] = cos * u[i] + sin * v[i], cos * v[i] - sin * u[i]


@in_numpy(lambda U, k, place: np.copyto(U[:k, place : k - 1], U[:k, place + 1 : k]))
def _delete_column(U: Array, k: int, place: int) -> None:
    for i in range(k):
        row = U[i, max(place, i - 1) : k]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]


@helper
def _border(G: Array, factor: Factor, k: int, j: int, column: Array) -> float:
    """Write column j into place k of the factor, and into `column`. Returns the share of it that is new."""
    U, active = factor.U, factor.active
    for i in range(k):
        column[i] = G[j, active[i]]
    _solve_lower(U, k, column)
    for i in range(k):
        U[i, k] = column[i]
    novelty = 1 - _dot(column[:k], column[:k]) / G[j, j]
    # A dependent column gets a tiny pivot. The step then runs along the null space, until another column leaves.
    U[k, k] = np.sqrt(max(novelty, DEPENDENT) * G[j, j])
    active[k] = j
    return novelty


@helper
def _remove(factor: Factor, k: int, place: int) -> None:
    """Delete a column, and bring U and z back into shape by Givens rotations."""
    U, active, signs, z = factor
    _delete_column(U, k, place)
    for i in range(place, k - 1):
        length = np.sqrt(U[i, i] ** 2 + U[i + 1, i] ** 2)
        cos, sin = U[i, i] / length, U[i + 1, i] / length
        _rotate(U[i, i : k - 1], U[i + 1, i : k - 1], cos, sin)
        z[i], z[i + 1] = cos * z[i] + sin * z[i + 1], cos * z[i + 1] - sin * z[i]
        active[i], signs[i] = active[i + 1], signs[i + 1]


@helper
def _descend(factor: Factor, k: int, x: Array, d: Array) -> int:
    """Step to the minimizer on the active set. An entry that reaches zero on the way leaves. Returns the new k."""
    U, active, signs, z = factor
    while True:
        _solve_upper(U, k, z, d)
        length, blocking = 1.0, -1
        for i in range(k):
            if signs[i] * d[i] < 0 and abs(x[active[i]]) < length * abs(d[i]):
                length, blocking = abs(x[active[i]] / d[i]), i
        for i in range(k):
            x[active[i]] += length * d[i]
            z[i] *= 1 - length
        if blocking < 0:
            return k
        x[active[blocking]] = 0.0
        _remove(factor, k, blocking)
        k -= 1


@helper
def _pivot(G: Array, g: Array, x: Array, bounds: Array, nonneg: bool, factor: Factor, k: int, dust: float) -> tuple:
    """Solve the lasso, updating x and g in place. Returns the new k, and by how much ‖r‖² fell.

    `dust` is the rounding error of g, for a column of norm 1.
    """
    U, active, signs, z = factor
    n, room = len(x), len(U)
    scratch, before, lengths = np.empty(room), np.empty(n), np.empty(n)
    candidates, scores = np.empty(n, np.int64), np.empty(n)
    is_warm_start = k == 0
    for j in range(n):
        before[j] = x[j]
        lengths[j] = np.sqrt(G[j, j])
        if is_warm_start and x[j] and k < room and lengths[j]:
            _border(G, factor, k, j, scratch)
            signs[k] = np.sign(x[j]) if bounds[j] or nonneg else 0.0
            k += 1
        elif is_warm_start:
            x[j] = 0.0

    count, idle_rounds, fall = 0, 0, 0.0
    for _ in range(100 + 10 * n):
        for i in range(k):
            z[i] = g[active[i]] - bounds[active[i]] * signs[i]
        _solve_lower(U, k, z)

        # The strongest candidates enter. Several do at once, since updating g costs the most.
        for turn in range(min(count, 1 + k // 4, room - k)):
            best = np.argmax(scores[:count])
            scores[best] = 0
            j = candidates[best]
            sign = np.sign(g[j])
            novelty = _border(G, factor, k, j, scratch)
            left = g[j] - bounds[j] * sign - _dot(scratch[:k], z[:k])
            if turn == 0 or (left * sign > 0 and novelty > NOVEL):  # it is still wanted after those before it
                z[k] = left / U[k, k]
                signs[k] = sign if bounds[j] or nonneg else 0.0
                k += 1
        k = _descend(factor, k, x, scratch)

        idle_rounds += 1
        for j in range(n):
            change = x[j] - before[j]
            if change:
                if not before[j]:
                    idle_rounds = 0
                fall += change * (2 * g[j] - change * G[j, j])
                _subtract(g, change, G[j])
                before[j] = x[j]

        count = 0
        for j in range(n):
            excess = (g[j] if nonneg else abs(g[j])) - bounds[j] * (1 + MARGIN)
            if excess > dust * lengths[j] and not x[j] and lengths[j]:
                candidates[count] = j
                scores[count] = excess / lengths[j]
                count += 1
        if not count or idle_rounds > PATIENCE:
            break
    return k, fall


@helper
def drift(factor: Factor, k: int, weights: Array, v: Array) -> float:
    """Write into v how the active entries grow as lam falls: v = G_SS⁻¹ (weights_S s). Returns ‖A_S v‖²."""
    U, active, signs, z = factor
    for i in range(k):
        z[i] = weights[active[i]] * signs[i]
    _solve_lower(U, k, z)
    _solve_upper(U, k, z, v)
    return _dot(z[:k], z[:k])


def solve(
    G: Array, g: Array, x: Array, weights: Array, nonneg: bool, factor: Factor, k: int, square: float, goal: tuple
) -> tuple[int, float, float]:
    """Pivot at lam. With an eps, go on to the lam that leaves that residual, or to `least` if that is more.

    `square` is ‖r‖², and `goal` is (lam, eps, least). Returns the new k, square and lam.
    """
    lam, eps, least = goal
    low, high = 0.0, np.inf
    dust = 1e-15 * np.sqrt(max(square, 0.0))
    for _ in range(100):
        k, fall = _pivot(G, g, x, lam * weights, nonneg, factor, k, dust)
        square -= fall
        if eps == 0:
            break
        if square > eps**2:
            high = lam
        else:
            low = lam
        slope = drift(factor, k, weights, np.empty(k))  # on one support, ‖r‖² is linear in lam²
        wanted = np.sqrt(max(lam**2 + (eps**2 - square) / slope, 0.0)) if slope else 0.0
        wanted = max(wanted, lam / 4, least)
        if min(abs(wanted - lam), high - low) <= MARGIN * lam:
            break
        lam = wanted if low < wanted < high else (low + min(high, 3 * lam)) / 2
    return k, square, lam
