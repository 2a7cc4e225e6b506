"""Solving with σDᴴD + ρAᴴA, or with a matrix that is no smaller and that a transform or a factorization inverts."""

from functools import partial, reduce
from math import prod

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from l1lab._core.checks import Array
from l1lab._core.linear_map import Apply, LinearMap
from l1lab._core.problem import Problem
from l1lab._core.wrap import grids
from l1lab.operators import _Gradient
from l1lab.solve._structure import SAFETY, Transform, cosine, fourier, power, separator

THIN = 30  # entries a row up to which the Gram matrix of a sparse matrix is worth factoring
FILL = 300  # times the work of factoring that of a square image with as many unknowns


class Normal:
    """`holds_A` says that the term in A is exact. Where a term is not, its norm times the identity stands in."""

    def __init__(self, problem: Problem) -> None:
        A, D, n = problem.A, problem.analysis, problem.A.shape[1]
        assert D is not None
        self.dtype = problem.b.dtype
        self.transform: Transform | None = None
        self.laplacian: tuple[Transform, Array] | None = None  # the pseudo-inverse of DᴴD, if D is a gradient
        of_D = of_A = None
        if sp.issparse(D.matrix) and D.matrix.nnz <= THIN * n:
            of_D = D.matrix.conj().T @ D.matrix
            if sp.issparse(A.matrix) and (np.bincount(A.matrix.indices) ** 2).sum() <= THIN * n:
                of_A = A.matrix.conj().T @ A.matrix
            if not _is_thin(abs(of_D) + (0 if of_A is None else abs(of_A))):
                of_D, of_A = of_D if of_A is not None and _is_thin(of_D) else None, None
        else:
            of_D, of_A = self._diagonals(A, D, problem.is_complex)
        self.holds_A = of_A is not None
        self.identity = sp.eye_array(n) if sp.issparse(of_D) else 1.0
        self.of_D = (SAFETY * D.norm) ** 2 if of_D is None else of_D
        self.of_A = (SAFETY * A.norm) ** 2 * self.identity if of_A is None else of_A

    def _diagonals(self, A: LinearMap, D: LinearMap, is_complex: bool) -> tuple[Array | None, Array | None]:
        """Choose the transform that makes both terms diagonal, or else the first that serves D."""
        n = A.shape[1]
        grid = next((grid for grid in grids(D.source) + grids(A.source) if prod(grid) == n), (n,))
        first_of_D = None
        for transform in cosine(grid), fourier(grid, is_complex):
            of_D = _power(D, transform, is_complex)
            if of_D is None:
                continue
            if first_of_D is None:
                self.transform, first_of_D = transform, of_D
                if isinstance(D.source, _Gradient):
                    self.laplacian = transform, np.divide(1, of_D, out=0 * of_D, where=of_D > 0)
            of_A = power(A, is_complex, transform)
            if of_A is not None:
                self.transform = transform
                return of_D, of_A[1]
        return first_of_D, None

    def solver(self, sigma: float, rho: float, floor: float = 0.0) -> Apply:
        """For σDᴴD + ρAᴴA + floor·I."""
        M = sigma * self.of_D + rho * self.of_A
        top = float(np.max(M).real)
        M = M + (floor + 1e-13 * top) * self.identity
        if sp.issparse(M):
            return splu(sp.csc_array(M, dtype=self.dtype), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        if self.transform is None:
            return lambda v: v / M
        gains = np.where(1e-12 * top < M, 1 / M, 0)  # neither A nor D sees the others
        return partial(self.transform.filter, gains=gains)


def _is_thin(M: sp.sparray) -> bool:
    """Whether its factor stays sparse, as for a chain, a tree or an image, but not for a random graph."""
    return separator(M) ** 3 <= FILL * M.shape[0] ** 1.5


def _power(D: LinearMap, transform: Transform, is_complex: bool) -> Array | None:
    """For a gradient the Fourier transform gives that of the periodic gradient, which is no less."""
    if not isinstance(D.source, _Gradient):
        found = power(D, is_complex, transform)
        return found and found[1]
    shape = transform.forward(np.zeros(D.shape[1], complex if is_complex else float)).shape
    angles = [np.pi * np.arange(k) / (transform.period * side) for k, side in zip(shape, transform.grid, strict=True)]
    return reduce(np.add.outer, [4 * np.sin(angle) ** 2 for angle in angles])
