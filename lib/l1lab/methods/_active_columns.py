"""Least squares on a changing set of columns, by a QR factorization that is updated and never recomputed."""

import numpy as np
from scipy.linalg import qr_delete, solve_triangular

from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, norm

CANCELLATION = 0.7  # about 1/√2: a column that shrinks more in Gram-Schmidt needs a second pass, and never a third
DEPENDENT = 1e-13  # a column with at most this share of its length outside the others' span is in it
ROUNDING = 1e-14  # a term this small beside b adds nothing to the fit
FIRST_ROOM = 16  # columns; the room for Q then doubles when it is full, so that Q is seldom copied


class ActiveColumns:
    """The fit of b by the columns `indices` of A, which leaves `residual`.

    With those k columns factored as QR, the coefficients solve Rv = Qᴴb, and the residual is b − QQᴴb.
    See Golub and Van Loan, "Matrix computations".
    """

    def __init__(self, A: LinearMap, b: Array) -> None:
        self.indices: list[int] = []
        self.residual = b
        self._A = A
        self._b = b
        self._Q = self._room = np.zeros((b.size, 0), b.dtype)  # Q is a view of the first k columns of its room
        self._R = np.zeros((0, 0), b.dtype)
        self._Qb = np.zeros(0, b.dtype)  # Qᴴb

    def add(self, index: int) -> bool:
        """Add a column by Gram-Schmidt. Return False, and change nothing, if the others span it."""
        k = len(self.indices)
        column = self._A.columns(np.array([index]))[:, 0].astype(self._b.dtype)
        length = norm(column)
        inside, outside = self._split(column)
        if norm(outside) < CANCELLATION * length:
            correction, outside = self._split(outside)
            inside = inside + correction
        height = norm(outside)
        most = min(self._A.shape)
        if height <= DEPENDENT * length or k == most:
            return False
        if k == self._room.shape[1]:
            more = min(max(k, FIRST_ROOM), most - k)
            self._room = np.asfortranarray(np.pad(self._room, ((0, 0), (0, more))))
        self._Q = self._room[:, : k + 1]
        self._Q[:, k] = q = outside / height
        self._R = np.pad(self._R, (0, 1))
        self._R[:, k] = np.append(inside, height)
        qb = np.vdot(q, self.residual)
        self._Qb = np.append(self._Qb, qb)
        self.residual = self.residual - qb * q
        self.indices.append(index)
        return True

    def remove(self, place: int) -> None:
        """Remove the column ``indices[place]`` by Givens rotations."""
        del self.indices[place]
        k = len(self.indices)
        Q, R = qr_delete(self._Q, self._R, place, which="col", check_finite=False)
        self._Q = self._room[:, :k]
        self._Q[:] = Q[:, :k]
        self._R = R[:k]
        self._Qb, self.residual = self._split(self._b)

    def refine(self) -> None:
        """Make the residual orthogonal to the columns, to rounding in its own size and not in that of b."""
        correction, self.residual = self._split(self.residual)
        self._Qb = self._Qb + correction

    def coefficients(self) -> Array:
        """The least-squares coefficients, in the order of `indices`."""
        return solve_triangular(self._R, self._Qb, check_finite=False)

    def spread(self, coefficients: Array) -> Array:
        """The whole vector x. Coefficients that add only rounding to the fit become exact zeros."""
        x = np.zeros(self._A.shape[1], self._b.dtype)
        lengths = np.linalg.norm(self._R, axis=0)  # those of the columns
        x[self.indices] = np.where(np.abs(coefficients) * lengths > ROUNDING * norm(self._b), coefficients, 0)
        return x

    def interpolant(self, values: Array) -> Array:
        """The shortest y for which Aᴴy takes these values on the columns."""
        return self._Q @ solve_triangular(self._R, values, trans="C", check_finite=False)

    def _split(self, v: Array) -> tuple[Array, Array]:
        """Qᴴv, the coordinates of v in the span of the columns, and v − QQᴴv, its part outside."""
        inside = (v.conj() @ self._Q).conj()
        return inside, v - self._Q @ inside
