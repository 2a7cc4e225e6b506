"""Pivoting window by window, for a long signal whose columns overlap only with their neighbours, as in a deconvolution.

This is block coordinate descent with exact solves: on each window W it minimizes the lasso over x_W, from the Gram
matrix A_WᵀA_W. Such an A is ill-conditioned everywhere, but only locally, so a few passes are enough.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, norm, probe
from l1lab._core.problem import Problem
from l1lab.solve._compile import compiled, worth_compiling
from l1lab.solve._level import Level
from l1lab.solve._stage import Guess, Guesses, feasible_start, is_penalized, residual_at, weights_of
from l1lab.solve._stages.pivoting._lawson_hanson import new_factor, solve
from l1lab.solve._structure import reach_of

SHORTEST = 4096  # signal; one Gram matrix serves a shorter one
WIDEST = 256  # neighbours on each side
REACHES, NARROWEST = 5, 256  # a window spans this many neighbourhoods, and at least this many entries
FAINT = 1e-7  # an overlap that may be left out, since each pass starts from the true gradient
BAND = 2**25  # entries of a band that changes along the signal
GOLDEN = 0.382  # of a window: shifts by this much never bring its ends back to the same places
PASS_WORK = 10  # applications that take as long as a pass


def applies(problem: Problem, spent: float) -> bool:
    A = problem.A
    if not problem.is_l1 or problem.is_complex or problem.is_exact or not is_penalized(problem):
        return False
    if A.shape[1] < SHORTEST or isinstance(A.matrix, np.ndarray):
        return False
    return 0 < reach_of(A, FAINT) <= WIDEST and worth_compiling(problem)


def _neighbours(v: Array, reach: int) -> Array:
    return sliding_window_view(np.pad(v, reach, "wrap"), 2 * reach + 1)


def _band(A: LinearMap, reach: int) -> Array | None:
    """Row i holds column i's inner products with the columns from i − reach to i + reach, taken periodically."""
    n, width = A.shape[1], 2 * reach + 1
    v = probe(n)
    image = A.H(A(v))

    def is_right(band: Array) -> bool:
        return norm(np.vecdot(band, _neighbours(v, reach)) - image) <= 10 * FAINT * norm(image)

    band = np.broadcast_to(np.roll(A.overlaps, reach)[:width], (n, width))  # of a periodic convolution
    if is_right(band):
        return band
    if n * width > BAND:
        return None
    band = np.empty((n, width))
    starts = np.linspace(0, n, n // width + 1).astype(int)
    for offset in range(np.diff(starts).max()):  # a comb of spikes reads many rows at once
        teeth = (starts[:-1] + offset)[starts[:-1] + offset < starts[1:]]
        band[teeth] = _neighbours(A.H(A(np.bincount(teeth, minlength=n) * 1.0)), reach)[teeth]
    return band if is_right(band) else None


def guesses(problem: Problem, tol: float) -> Guesses:
    n, weights = problem.A.shape[1], weights_of(problem)
    reach = reach_of(problem.A, FAINT)
    band = _band(problem.A, reach)
    if band is None:
        return
    is_periodic = band.strides[0] == 0
    size = max(REACHES * reach, NARROWEST)
    stride = size + reach  # windows this far apart do not feel each other
    factor = new_factor(size + 1)
    # G is a view of `skewed` in which row i starts `reach` entries early. So writing a block there fills G's band.
    skewed = np.zeros((size + 1, size + 2 * reach + 1))
    skewed[:size, : 2 * reach + 1] = band[:size]
    G = skewed.ravel()[reach:][: size * (size + 2 * reach)].reshape(size, -1)

    x = feasible_start(problem)
    if np.count_nonzero(x) > n / 4:  # a dense start would take longer to undo than a cold one
        x[:] = 0
    r, g = residual_at(problem, x)
    level = Level(problem, norm(r), g)
    for count in itertools.count():
        shift = int(count * GOLDEN * stride)
        residual = norm(r)
        yield Guess(x, r, level.error(x, residual, g), residual, PASS_WORK)
        for start in range(0, n - reach, stride):
            window = (np.arange(start, min(start + size, n - reach)) + shift) % n
            if not is_periodic:
                skewed[: len(window), : 2 * reach + 1] = band[window]
            part, goal = x[window], (float(level.lam), 0.0, 0.0)
            compiled(solve)(G, g[window], part, weights[window], problem.nonneg, factor, 0, residual**2, goal)
            x[window] = part
        r, g = residual_at(problem, x)
