"""An orthonormal basis of the span of some columns, which stays accurate however nearly parallel they are."""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_triangular

from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, norm
from l1lab._core.threads import multiply

DEPENDENT = 5e-16  # a column this close to the span of others, relative to its length, differs by its own rounding
BENIGN = 1e3  # the condition number up to which the Gram matrix is accurate enough
FEW, ENTRIES, WORK = 32, 2**22, 10**11  # see `fits_in_memory`


def fits_in_memory(A: LinearMap, k: int) -> bool:
    """Whether k columns of A can be factored: any few, a small block, or whatever a dense A allows in seconds."""
    m = A.shape[0]
    return k <= FEW or m * k <= ENTRIES or (isinstance(A.matrix, np.ndarray) and m * k * min(m, k) <= WORK)


def power_of_two(sizes: Array | float) -> Array:
    """The next power of two above each size. Scaling by it does not round."""
    return 2.0 ** np.frexp(sizes)[1]


def precise_residual(B: Array, M: Array, X: Array) -> Array:
    """B − MX, with about a millionth of the usual rounding error.

    The leading halves of the digits of M and X have an exact product, and the rest is small (Ozaki, Ogita, Oishi and
    Rump, "Error-free transformations of matrix multiplication by using fast routines of matrix multiplication").
    """
    if not X.size:
        return B - M @ X
    units = power_of_two(np.abs(M).max(axis=0))
    M, X = M / units, (units * X.T).T
    step = 2.0 ** ((len(X).bit_length() - 51) // 2)
    X_step = step * power_of_two(np.abs(X).max(axis=0))
    M_high = np.round(M / step) * step
    X_high = np.round(X / X_step) * X_step
    return B - M_high @ X_high - (M_high @ (X - X_high) + (M - M_high) @ X)


class Span:
    """Q = MT has orthonormal columns. `strengths` says how much of each there is in columns of M of length 1."""

    def __init__(self, M: Array) -> None:
        self.M = M
        lengths = np.linalg.norm(M, axis=0)
        lengths[lengths == 0] = np.inf
        if len(M) >= len(lengths):
            with suppress(np.linalg.LinAlgError):
                R = np.linalg.cholesky(multiply(M.conj().T, M) / lengths / lengths[:, None]).conj().T
                inverse = _inverse(R)
                if norm(inverse) < BENIGN:
                    self.T, self.strengths = inverse / lengths[:, None], R.diagonal().real
                    self.Q = multiply(M, self.T)
                    return

        # The singular vectors show which columns cancel. What is left of them is found precisely.
        V = np.linalg.svd(M / lengths, full_matrices=False)[2].conj().T / lengths[:, None]
        Q, R = np.linalg.qr(precise_residual(np.zeros(1), M, -V))
        rank = np.cumprod(np.abs(R.diagonal()) > DEPENDENT).sum()
        self.T, self.strengths = V[:, :rank] @ _inverse(R[:rank, :rank]), np.abs(R.diagonal()[:rank])
        self.Q = Q[:, :rank]

    def coordinates(self, v: Array) -> Array:
        """Qᴴv."""
        return (self.Q.T @ v.conj()).conj()

    def fit(self, v: Array) -> Array:
        """The coefficients of the columns of M that come closest to v."""
        return self.T @ self.coordinates(v)

    def outside(self, v: Array) -> Array:
        """The part of v that is orthogonal to the span. A second pass removes the rounding of the first."""
        if self.Q.shape[1] == len(v):
            return np.zeros_like(v)
        for _ in range(2):
            v = v - self.Q @ self.coordinates(v)
        return v

    def residual(self, v: Array) -> Array:
        """`outside`, with all its digits even if it is a tiny part of v."""
        return self.outside(precise_residual(v, self.M, self.fit(v)))


def _inverse(R: Array) -> Array:
    return solve_triangular(R, np.eye(len(R))) if R.size else R
