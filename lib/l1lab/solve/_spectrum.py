"""What can be learnt of an operator by asking it: whether a fast transform makes AᴴA diagonal.

Our own operators within a product suggest the grid and an orthonormal basis. A random probe has the last word, so
the structure survives any composition that truly keeps it, and is found in a user's own operator too.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from l1lab._checks import Array
from l1lab._linear_map import Apply, LinearMap, norm, probe
from l1lab._wrap import factors
from l1lab.operators import _OrthonormalRows


class Transform(NamedTuple):
    """Between flat vectors and arrays of frequencies. `period` is in units of the grid's sides."""

    forward: Apply
    inverse: Apply
    grid: tuple[int, ...]
    period: int

    def after(self, basis: Apply, undo: Apply) -> "Transform":
        return self._replace(forward=lambda v: self.forward(basis(v)), inverse=lambda s: undo(self.inverse(s)))

    def filter(self, v: Array, gains: Array | float) -> Array:
        spectrum = self.forward(v)
        spectrum *= gains
        return self.inverse(spectrum)


def _on_grid(forward: Callable, inverse: Callable, grid: tuple[int, ...], period: int) -> Transform:
    return Transform(lambda v: forward(v.reshape(grid)), lambda s: inverse(s, overwrite_x=True).ravel(), grid, period)


def cosine(grid: tuple[int, ...]) -> Transform:
    return _on_grid(scipy.fft.dctn, scipy.fft.idctn, grid, 2)


def fourier(grid: tuple[int, ...], is_complex: bool) -> Transform:
    if is_complex:
        return _on_grid(scipy.fft.fftn, scipy.fft.ifftn, grid, 1)
    return _on_grid(scipy.fft.rfftn, partial(scipy.fft.irfftn, s=grid), grid, 1)


def power(A: LinearMap, transform: Transform, is_complex: bool) -> Array | None:
    """The diagonal of AᴴA under this transform, or None if it is not diagonal. It costs four applications."""
    v = probe(A.shape[1], is_complex)
    spike = transform.inverse(np.ones_like(transform.forward(v)))
    gains, image = transform.forward(A.H(A(spike))).real, A.H(A(v))
    fits = norm(transform.filter(v, gains) - image) <= max(1e-10, 100 * A.noise) * norm(image)
    return np.maximum(gains, 0) if fits else None


def diagonal_form(A: LinearMap, is_complex: bool) -> tuple[Transform, Array] | None:
    """A transform and the `power` under it, for a convolution or Fourier rows, alone or after an orthonormal basis."""
    n, ours = A.shape[1], factors(A.source)
    grids = [getattr(A.source, "dims", None), *(factor.grid for factor in ours)]
    transform = fourier(next((tuple(g) for g in grids if g is not None and np.prod(g) == n), (n,)), is_complex)
    if not ours and transform.grid == (n,):  # a convolution's overlaps are alike on both sides, and are at hand
        ahead = A.overlaps[1:]
        if norm(ahead - ahead[::-1].conj()) > 1e-3 * norm(A.overlaps):
            return None
    transforms = [transform]
    if ours and isinstance(W := ours[-1], _OrthonormalRows) and W.shape == (n, n) and W.dtype.kind != "c":
        transforms = [transform.after(W.matvec, W.rmatvec), transform, transform.after(W.rmatvec, W.matvec)]
    return next(((t, gains) for t in transforms if (gains := power(A, t, is_complex)) is not None), None)
