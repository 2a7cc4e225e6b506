"""Mutual coherence, and the test that it gives for the sparsest solution."""

from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.wrap import as_linear_map

BLOCK = 256  # columns of a matrix at a time: enough for a fast product, and far less than the Gram matrix
MARGIN = 1e-12  # so that rounding cannot let equality pass a strict test


def mutual_coherence(A: Any) -> float:
    """The largest |cosine| between two columns of A, real or complex. It is 1 if a column is zero.

    The Gram matrix is never stored whole. An operator is applied twice for each column.

    Definition 1.4.1 of Borwein and Luke, "Entropic regularization of the l0 function", with a modulus.

    >>> round(mutual_coherence([[1.0, 0.0, -3.0], [0.0, 1.0, 4.0]]), 6)
    0.8
    """
    A = as_linear_map(A)
    if isinstance(A.matrix, np.ndarray):
        check.finite("A", A.matrix)
    n = A.shape[1]
    width = 1 if A.matrix is None else BLOCK
    lengths = np.full(n, np.inf)  # a column counts as orthogonal to all others until it has been seen
    largest = 0.0
    for indices in np.split(np.arange(n), range(width, n, width)):
        block = A.columns(indices)
        lengths[indices] = np.linalg.norm(block, axis=0)
        if not lengths[indices].all():
            return 1.0
        cosines = np.abs(A.each(block / lengths[indices], adjoint=True)).T / lengths
        np.fill_diagonal(cosines[:, indices[0] :], 0)
        largest = max(largest, float(cosines.max()))
    return min(largest, 1.0)


def passes_coherence_test(A: Any, x: Any) -> bool:
    """Whether x has fewer than (1 + 1/μ)/2 nonzeros, for the `mutual_coherence` μ of A.

    If so, no other vector with the same image Ax is as sparse, and `omp` finds x. The test is cautious:
    many sparsest solutions fail it. It is (1.26) in Borwein and Luke's paper.

    >>> passes_coherence_test([[1.0, 0.0, -3.0], [0.0, 1.0, 4.0]], [0, 5, 0])
    True
    """
    A = as_linear_map(A)
    nonzeros = int(np.count_nonzero(check.vector("x", x, A.shape[1], "column")))
    return (2 * nonzeros - 1) * mutual_coherence(A) < 1 - MARGIN
