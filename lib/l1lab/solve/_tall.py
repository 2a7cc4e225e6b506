"""The whole Gram matrix of a real, dense matrix, which for tall data is most of the work."""

import numpy as np

from l1lab._checks import Array
from l1lab._threads import PIECE, is_skinny, multiply, shared

NARROW = 256  # columns up to which the whole Gram matrix costs no more than a few passes over A
RARE = 0.14  # the share of unusual entries under which multiplying those alone is faster than BLAS on all
SAMPLE = 63  # rows that show what is usual
BLOCK = 2**17  # entries that stay in the cache between two looks


def _usual_values(M: Array) -> Array | None:
    """The value that each column nearly always has, as counts and dummies do even once standardized."""
    m, n = M.shape
    if m < n or M.size < PIECE or (n <= NARROW and not M.flags.c_contiguous):
        return None
    sample = M[np.linspace(0, m - 1, SAMPLE, dtype=int)]
    usual = np.sort(sample, axis=0)[SAMPLE // 2]
    return usual if np.mean(sample != usual) < RARE else None


def whole_gram(M: Array) -> Array:
    m, n = M.shape
    if (usual := _usual_values(M)) is not None:
        return _from_exceptions(M, usual)
    if m > n and is_skinny(M):
        return np.sum(shared(lambda rows: M[rows].T @ M[rows], m, M.size), axis=0)
    return multiply(M.T, M)


def _from_exceptions(M: Array, usual: Array) -> Array:
    from l1lab.solve._kernels import add_exceptions

    m, n = M.shape

    def triangle(rows: slice) -> Array:
        S, part, step = np.zeros((n + 1, n + 1)), M[rows], max(BLOCK // n, 128)
        for start in range(0, len(part), step):
            block = part[start : start + step]
            add_exceptions(block, usual, np.flatnonzero(block != usual), S)
        return S

    S, *others = shared(triangle, m, min(M.size, PIECE * m / (2 * n)))  # their triangles take at most half M's memory
    for other in others:
        S += other
    sides = np.array([usual, S[:n, n] + m / 2 * usual])
    G = sides.T @ sides[::-1].copy()
    np.einsum("ii->i", S)[:] /= 2
    G += S[:n, :n]
    G += S[:n, :n].T
    return G
