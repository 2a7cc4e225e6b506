"""The loops of block coordinate descent, which Numba compiles.

X has a row for each column of the working set, and R a row for each right-hand side's residual.
"""

from typing import NamedTuple

import numpy as np

from l1lab._core.checks import Array
from l1lab.solve._compile import helper

POWER_STEPS = 5  # they need only come within a factor of 2 of the norm for the descent to converge


class Blocks(NamedTuple):
    """The working set. Column j is data[starts[j]:starts[j + 1]], and group i has the columns edges[i]:edges[i + 1]."""

    data: Array
    starts: Array  # unsigned, like `rows`: a loop is much faster if it need not test for negative indices
    edges: Array
    curvatures: Array  # the squared spectral norm of each group's columns
    bounds: Array  # lam times each group's weight
    single_bounds: Array  # and times each column's own weight, in a sparse-group lasso


@helper
def _correlate(blocks: Blocks, rows: Array | None, j: int, r: Array) -> complex:
    """a_jᴴr. `rows` has the row of each number in `data`, or is None if the columns are dense."""
    start, total = blocks.starts[j], 0 * r[0]
    for k in range(start, blocks.starts[j + 1]):
        total += np.conj(blocks.data[k]) * r[k - start if rows is None else rows[k]]
    return total


@helper
def _subtract(blocks: Blocks, rows: Array | None, j: int, factor: complex, r: Array) -> None:
    """r ← r − factor·a_j."""
    start = blocks.starts[j]
    for k in range(start, blocks.starts[j + 1]):
        r[k - start if rows is None else rows[k]] -= factor * blocks.data[k]


def find_curvatures(blocks: Blocks, rows: Array | None, v: Array, zeros: Array) -> None:
    """Fill in those that are missing, by power iteration from v. `zeros` is as long as a column."""
    for group in range(len(blocks.curvatures)):
        if blocks.curvatures[group]:
            continue
        first, last = blocks.edges[group], blocks.edges[group + 1]
        for _ in range(POWER_STEPS if last > first + 1 else 1):
            old = v[first:last] / np.sqrt(np.sum(np.abs(v[first:last]) ** 2) + 1e-300)
            for j in range(first, last):
                _subtract(blocks, rows, j, -old[j - first], zeros)
            for j in range(first, last):
                v[j] = _correlate(blocks, rows, j, zeros)
            for j in range(first, last):
                _subtract(blocks, rows, j, old[j - first], zeros)
        blocks.curvatures[group] = np.sqrt(np.sum(np.abs(v[first:last]) ** 2)) + 1e-300


@helper
def _sweep(blocks: Blocks, rows: Array | None, groups: Array, nonneg: bool, X: Array, R: Array, V: Array) -> tuple:
    """One proximal gradient step on each group in turn. Returns those in use, and the largest error over its bound."""
    worst, used = 0.0, 0
    for group in groups:
        first, last = blocks.edges[group], blocks.edges[group + 1]
        curvature, bound = blocks.curvatures[group], blocks.bounds[group]
        square = 0.0
        for j in range(first, last):
            for side in range(len(R)):
                v = curvature * X[j, side] + _correlate(blocks, rows, j, R[side])
                if nonneg and v.real < 0:
                    v *= 0
                if blocks.single_bounds[j]:
                    v *= max(1 - blocks.single_bounds[j] / abs(v), 0.0)
                V[j, side] = v
                square += v.real**2 + v.imag**2
        factor = (1 - bound / np.sqrt(square)) / curvature if square > bound**2 else 0.0
        if factor:
            groups[used] = group
            used += 1
        for j in range(first, last):
            for side in range(len(R)):
                change = factor * V[j, side] - X[j, side]
                if change != 0:
                    X[j, side] = factor * V[j, side]
                    _subtract(blocks, rows, j, change, R[side])
                    if bound:
                        worst = max(worst, abs(change) * curvature / bound)
    return groups[:used], worst


def sweeps(blocks: Blocks, rows: Array | None, nonneg: bool, goal: float, X: Array, R: Array, iterates: Array) -> int:
    """Sweep over all groups, and then over those in use. Returns how many `iterates` missed the `goal`."""
    groups, V = np.arange(len(blocks.bounds)), np.empty_like(X)
    for count in range(len(iterates)):
        groups, error = _sweep(blocks, rows, groups, nonneg, X, R, V)
        if error <= goal:
            return count
        iterates[count] = X
    return len(iterates)
