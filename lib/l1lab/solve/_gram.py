"""The Gram matrix AᵀA of the columns of a real A that a method has asked for so far."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.fft import irfft, rfft
from scipy.linalg.blas import dtrsv

from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, norm
from l1lab._core.problem import Problem
from l1lab._core.threads import multiply
from l1lab.solve._stage import HEAD_START, SMALL, is_penalized, may_be_dense
from l1lab.solve._structure import NOISE, overlapping, read_together

LARGEST = 4500  # columns, unless A is dense: their Gram matrix takes 160 MB
FIRST_ROOM = 1000  # columns for which space is reserved at once; what stays unused costs nothing
STORED = 32  # entries of an operator's sparse columns that may be kept, for each unknown
SAMPLE = 64  # rows that show what is usual in a column
RARE = 0.04  # the share of unusual entries under which multiplying those alone is faster
NEAR_COPY = 0.9  # the cosine between two columns that are nearly the same
EXACT = 1e-13  # a relative residual at which a support counts as explaining b
DUST = 1e-9  # the share of b under which an entry of an exact fit is likely to be rounding


def worth_columns(problem: Problem, spent: float) -> bool:
    """Whether the solution may have few enough entries for their Gram matrix.

    An operator pays for each column with two applications. So the methods that need only products go first, and must
    have `spent` about as many, unless they are sure to be slow.
    """
    A = problem.A
    if problem.analysis is not None or not is_penalized(problem):
        return False
    if A.matrix is not None and min(A.shape) <= LARGEST:
        return True
    if may_be_dense(A):
        return spent > HEAD_START
    support = likely_support(problem)
    return support <= LARGEST and (A.matrix is not None or max(support, HEAD_START) < spent or _is_oversampled(A))


def likely_support(problem: Problem) -> int:
    """The size of the starting point's support, or the number of rows if that is less."""
    return 0 if problem.x0 is None else min(int(np.count_nonzero(problem.x0)), problem.A.shape[0])


def _is_local(A: LinearMap) -> bool:
    """Whether a column overlaps with fewer than half of the others, as a blurred spot does."""
    return not A.noise and 0 < len(overlapping(A, NOISE)) < A.shape[1] / 2


def _is_oversampled(A: LinearMap) -> bool:
    """Whether x lies on a much finer grid than A resolves. Neighbours are then near copies, which slows any descent."""
    m, n = A.shape
    return 4 * m <= n and 1 in overlapping(A, NEAR_COPY) and _is_local(A)


class Gram:
    """Products with the `known` columns of A. A dense A's are copied out; a large operator's only if they are local."""

    def __init__(self, A: LinearMap) -> None:
        self.A = A.dense if A.matrix is None and may_be_dense(A) else A
        self.is_dense = isinstance(self.A.matrix, np.ndarray)
        self.known = np.empty(0, int)
        self.place = np.full(A.shape[1], -1)  # of each column among the known ones
        self.matrix = np.empty((0, 0))  # with room to spare
        self._columns = np.empty((A.shape[0], 0))  # of a dense A, with room too
        self._local = sp.csc_array(A.shape) if self.A.matrix is None and _is_local(A) else None

    def __len__(self) -> int:
        return len(self.known)

    @property
    def is_full(self) -> bool:
        return len(self) > LARGEST and not self.is_dense

    def block(self, support: Array) -> Array:
        """A_SᵀA_S, as a fresh array."""
        self.admit(support)
        places = self.place[support]
        return self.matrix[places, : len(self)].take(places, 1)

    def apply(self, support: Array, values: Array) -> Array:
        """A_S·values, for a support that is known."""
        if not self.is_dense:
            return self.A(self.spread(support, values))
        padded = np.zeros(len(self))
        padded[self.place[support]] = values
        return multiply(self._columns[:, : len(self)], padded)

    def correlate(self, support: Array, r: Array) -> Array:
        """A_Sᵀr, for a support that is known."""
        if not self.is_dense:
            return self.A.H(r)[support]
        return multiply(self._columns[:, : len(self)].T, r)[self.place[support]]

    def spread(self, support: Array, values: Array | float) -> Array:
        """The full-length vector with these values."""
        x = np.zeros(self.A.shape[1])
        x[support] = values
        return x

    def admit_all(self) -> None:
        """Take every column of a matrix at once, with no copy."""
        M = self._columns = self.A.matrix
        self.known = self.place = np.arange(M.shape[1])
        self.matrix = _whole_gram(M)

    def admit(self, columns: Array) -> None:
        new = np.sort(columns[self.place[columns] < 0])
        if not new.size:
            return
        A, old = self.A, len(self)
        size = old + len(new)
        if size > len(self.matrix):
            self._make_room(size)
        self.place[new] = np.arange(old, size)
        self.known = np.concatenate([self.known, new])
        if self.is_dense:
            self._columns[:, old:size] = A.columns(new)
            cross = multiply(self._columns[:, old:size].T, self._columns[:, :size])
        elif A.matrix is not None:
            cross = (A.matrix[:, new].T @ A.matrix[:, self.known]).toarray()
        elif self._local is not None and self._local.nnz < STORED * A.shape[1]:
            self._local += _read_local(A, new)
            cross = (self._local[:, new].T @ self._local[:, self.known]).toarray()
        else:
            cross = np.array([A.H(A(self.spread(column, 1.0)))[self.known] for column in new])
        self.matrix[old:size, :size] = cross
        self.matrix[:old, old:size] = cross[:, :old].T

    def _make_room(self, size: int) -> None:
        (m, n), old = self.A.shape, len(self)
        room = min(max(2 * size, min(3 * m, FIRST_ROOM, SMALL // m)), n)
        matrix = np.empty((room, room))
        matrix[:old, :old] = self.matrix[:old, :old]
        self.matrix = matrix
        if self.is_dense:
            columns = np.empty((m, room), order="F")
            columns[:, :old] = self._columns[:, :old]
            self._columns = columns

    def exact_fit(self, b: Array, support: Array, values: Array) -> Array | None:
        """Drop the entries that are rounding noise, and fit b exactly on the rest, if that can be done."""
        G = self.block(support)
        effect = np.abs(values) * np.sqrt(G.diagonal())
        for share in (DUST, EXACT):
            kept = np.flatnonzero(effect > share * norm(b))
            solve = solver_of(cholesky(G.take(kept, 0).take(kept, 1)))
            x = values[kept]
            r = b - self.apply(support[kept], x)
            for _ in range(2):  # iterative refinement
                x = x + solve(self.correlate(support[kept], r))
                r = b - self.apply(support[kept], x)
            if norm(r) <= EXACT * norm(b):
                return self.spread(support[kept], x)
        return None


def _whole_gram(M: Any) -> Array:
    """MᵀM. Counts and dummies, even standardized, are a sparse matrix plus a usual value in each column."""
    if sp.issparse(M):
        return (M.T.tocsr() @ M).toarray(order="C")
    m, n = M.shape
    sample = M[:: max(m // SAMPLE, 1)]
    usual = np.sort(sample, axis=0)[len(sample) // 2]
    if M.size < SMALL or np.mean(sample != usual) > RARE:
        return multiply(M.T, M)
    rows, columns = np.divmod(np.flatnonzero(usual != M), n)
    S = sp.csr_array((M[rows, columns] - usual[columns], (rows, columns)), (m, n))
    both = np.array([usual, S.sum(axis=0) + m / 2 * usual])
    G = both.T @ both[::-1]
    G += _whole_gram(S)
    return G


def _read_local(A: LinearMap, columns: Array) -> sp.csc_array:
    """A with only these columns. Those that lie far apart are read together.

    One column's overlaps suggest what is far. Others may reach further, so that is widened, and again on each failure.
    """
    overlaps = np.abs(A.overlaps / A.overlaps[0])

    def widened(near: Array) -> Array:
        return irfft(rfft(near) * rfft(overlaps > 1 / 2), len(near)) > 1 / 2

    M = sp.csc_array(A.shape)
    near = widened(overlaps > NOISE)  # for each offset between two columns
    most = len(columns)  # in a batch
    while columns.size:
        batch, apart = list[int](), columns
        while apart.size and len(batch) < most:
            batch.append(apart[0])
            apart = apart[~near[apart - apart[0]]]
        piece = read_together(A, np.array(batch))
        if piece is None:
            near = widened(near)
            most = len(batch) // 2
        else:
            M += piece
            most = len(columns)
            columns = columns[~np.isin(columns, batch)]
    return M


def cholesky(H: Array, ridge: float = 1e-14) -> Array:
    """The U with UᵀU = H, for a positive semidefinite H, which it overwrites. The ridge grows until H factors."""
    diagonal = np.einsum("ii->i", H)
    size = np.where(diagonal > 0, diagonal, 1e-100)
    while True:
        diagonal += ridge * size
        try:
            return np.linalg.cholesky(H).T
        except np.linalg.LinAlgError:
            if ridge > 1:
                raise
            ridge = max(30 * ridge, 1e-15)


def solver_of(upper: Array) -> Callable[[Array], Array]:
    """A solver for upperᵀ·upper."""
    return lambda v: dtrsv(upper, dtrsv(upper, v, trans=1)) if v.size else v.copy()


def strongest(score: Array, limit: int) -> Array:
    """Up to `limit` places with the largest scores, all positive."""
    found = (score > 0).nonzero()[0]
    return found if found.size <= limit else found[score[found].argpartition(-limit)[-limit:]]
