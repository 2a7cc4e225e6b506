"""What can be learnt of an operator by asking it: whether a fast transform makes AᴴA diagonal, or it is sparse.

Our own operators within a product suggest a grid and an orthonormal basis, but a random probe has the last word. So
structure survives any composition that truly keeps it, and is found in a user's own operator too.
"""

from collections.abc import Callable
from functools import partial, wraps
from math import isqrt, prod
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from l1lab._core.checks import Array
from l1lab._core.linear_map import Apply, LinearMap, norm, peak, probe
from l1lab._core.wrap import factors
from l1lab.operators import _OrthonormalRows

T = TypeVar("T")

NOISE = 1e-13  # relative to the largest entry: what a fast transform leaves in place of a zero
SAFETY = 1.01  # times an estimated norm, which may be a little short
MOST_COMBS = 16  # the longest period at which columns are tried for lying apart


def remembered(question: Callable[..., T]) -> Callable[..., T]:
    """Ask each map only once."""

    @wraps(question)
    def ask(A: LinearMap, *details: object) -> T:
        if question not in A.facts:
            A.facts[question] = question(A, *details)
        return A.facts[question]

    return ask


class Transform(NamedTuple):
    """Between flat vectors and arrays of frequencies. `period` is in units of the grid's sides."""

    forward: Apply
    inverse: Apply
    grid: tuple[int, ...]
    period: int

    def after(self, basis: Apply, undo: Apply) -> "Transform":
        return self._replace(forward=lambda v: self.forward(basis(v)), inverse=lambda s: undo(self.inverse(s)))

    def filter(self, v: Array, gains: Array) -> Array:
        return self.inverse(gains * self.forward(v))


def _on_grid(forward: Callable, inverse: Callable, grid: tuple[int, ...], period: int) -> Transform:
    return Transform(lambda v: forward(v.reshape(grid)), lambda s: inverse(s, overwrite_x=True).ravel(), grid, period)


def cosine(grid: tuple[int, ...]) -> Transform:
    return _on_grid(scipy.fft.dctn, scipy.fft.idctn, grid, 2)


def fourier(grid: tuple[int, ...], is_complex: bool) -> Transform:
    if is_complex:
        return _on_grid(scipy.fft.fftn, scipy.fft.ifftn, grid, 1)
    return _on_grid(scipy.fft.rfftn, partial(scipy.fft.irfftn, s=grid), grid, 1)


def power(A: LinearMap, is_complex: bool, *transforms: Transform) -> tuple[Transform, Array] | None:
    """The first transform under which AᴴA is diagonal, and that diagonal. It costs two applications, or four."""
    slack = max(1e-10, 100 * A.noise)
    v = probe(A.shape[1], is_complex)
    image = A.H(A(v))
    for transform in transforms:
        spectrum = transform.forward(v)
        products = spectrum.conj() * transform.forward(image)
        if norm(products - np.abs(products)) <= slack * norm(products):  # each frequency kept its phase
            spike = transform.inverse(np.ones_like(spectrum))
            gains = transform.forward(A.H(A(spike))).real
            if norm(transform.inverse(gains * spectrum) - image) <= slack * norm(image):
                return transform, np.maximum(gains, 0)
    return None


@remembered
def diagonal_form(A: LinearMap, is_complex: bool) -> tuple[Transform, Array] | None:
    """The `power` of a convolution, alone or after an orthonormal basis. Cosines serve a blur with mirrored borders."""
    n, ours = A.shape[1], factors(A.source)
    hints = [getattr(A.source, "dims", ()), *(factor.grid for factor in ours)]
    grids = [tuple(grid) for grid in hints if grid and prod(grid) == n][:1]
    grids = grids or [grid for grid in ((n,), (isqrt(n),) * 2) if prod(grid) == n]
    transforms = [fourier(grid, is_complex) for grid in grids] + [cosine(grid) for grid in grids if not is_complex]
    W = ours[-1] if ours else None
    if isinstance(W, _OrthonormalRows) and W.shape == (n, n) and W.dtype.kind != "c":
        synthesis = [transform.after(W.matvec, W.rmatvec) for transform in transforms]
        analysis = [transform.after(W.rmatvec, W.matvec) for transform in transforms]
        transforms = synthesis + transforms + analysis
    return power(A, is_complex, *transforms)


def overlapping(A: LinearMap, share: float) -> Array:
    """The offsets from one column to those whose inner product with it is over this share of its own."""
    overlaps = np.abs(A.overlaps)
    return np.flatnonzero(overlaps > share * overlaps[0])


def reach_of(A: LinearMap, share: float) -> int:
    """How far away, either way round, the last of those columns is."""
    near = overlapping(A, share)
    return int(np.minimum(near, A.shape[1] - near).max(initial=0))


def separator(links: sp.sparray) -> int:
    """How many unknowns cut the graph of a symmetric matrix in two, at most. Its factor has a dense block that large.

    The width of its band is enough, and so is one more than the number of its cycles, which is 0 in a tree.
    """
    links = sp.csr_array(links)
    first, second = links.nonzero()
    if not first.size:
        return 0
    place = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    cycles = np.count_nonzero(first < second) - len(place) + connected_components(abs(links))[0]
    return int(min(np.abs(place[first] - place[second]).max(), cycles + 1))


def read_together(A: LinearMap, columns: Array) -> sp.csc_array | None:
    """These columns of an operator in two products, or None if two of them share a row.

    The second product puts a tag on each column, which tells whose entry is whose.
    """
    m, n = A.shape
    tags = np.sqrt(np.arange(len(columns)) + 1.0)  # uneven, so that no mean of two is a third
    plain = A(np.bincount(columns, minlength=n) * 1.0)
    tagged = A(np.bincount(columns, tags, n))
    noise = NOISE * peak(plain)
    rows = np.flatnonzero(np.abs(plain) > noise)
    owners = np.rint((tagged[rows] / plain[rows]).real ** 2 - 1).clip(0, len(columns) - 1).astype(int)
    tagged[rows] -= tags[owners] * plain[rows]
    if len(columns) > 1 and peak(tagged) > 2 * tags[-1] * noise:
        return None
    return sp.csc_array((plain[rows], (rows, columns[owners])), (m, n))


@remembered
def sparse_form(A: LinearMap) -> sp.csc_array | None:
    """The sparse matrix of a map with a few entries in each row, such as differences or samples; else None."""
    if A.matrix is not None:
        return A.matrix if sp.issparse(A.matrix) else None
    if A.block is not None:
        block = sparse_form(A.block)
        return None if block is None else sp.kron(block, sp.eye_array(A.shape[1] // A.block.shape[1]), "csc")
    n, offsets = A.shape[1], overlapping(A, NOISE)
    offsets = np.minimum(offsets, n - offsets)[1:]
    periods = [period for period in range(1, MOST_COMBS + 1) if (offsets % period).all()]
    for period in periods[:3]:  # other columns may overlap in other ways
        combs: list = [read_together(A, np.arange(first, n, period)) for first in range(min(period, n))]
        if all(comb is not None for comb in combs):
            return sum(combs[1:], combs[0])
    return None
