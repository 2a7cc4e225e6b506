"""Restoring the equations that a dual vector must meet: Aᴴy = Dᴴu, or without a D, aᴴy = 0 for each free column a.

With w = (y, −u) and M = A stacked on D, they say that w is orthogonal to the columns of M. So the least change that
meets them is a projection. With x ≥ 0 they are inequalities, and only the columns that would break them count.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from l1lab._core.checks import Array
from l1lab._core.free import FreePart
from l1lab._core.linear_map import norm
from l1lab._core.span import Span, fits_in_memory, power_of_two

ROUNDING = 1e-13  # the norm of the cosines between w and the columns of M that counts as orthogonal
SLACK = 1e-6  # the cosine from which an inequality is not meant to be tight
ITERATIONS = 300  # of a projection that is too large to factor
ROUNDS = 5  # of adding columns that break their inequality
SMALL, PER_ENTRY = 10**7, 1000  # multiplications that factoring with a D may take: in any case, and for a dense A


def balance_of(free: FreePart) -> "Balance":
    """It keeps its factors, so there is one for each free part."""
    if free not in free.A.facts:
        free.A.facts[free] = Balance(free)
    return free.A.facts[free]


class Balance:
    def __init__(self, free: FreePart) -> None:
        self.free, self.A, self.D = free, free.tame, free.D
        self.equations = free.free if self.D is None else np.ones(self.A.shape[1], bool)
        self.lengths, self.unit = self.A.column_norms, 1.0
        self.rounding = max(ROUNDING, 100 * self.A.noise)
        if self.D is not None:  # in units in which a typical column of D is as long as one of A
            self.unit = float(power_of_two((np.median(self.lengths) or self.A.gain) / self.D.gain))
            self.lengths = np.hypot(self.lengths, self.unit * self.D.column_norms)
            self.rounding = max(self.rounding, 100 * self.D.noise)
        self.lengths = np.where(self.equations & (self.lengths > 0), self.lengths, np.inf)

    def left(self, u: Array, g: Array) -> Array:
        """What each equation misses by, given g = Aᴴy."""
        return g * self.equations if self.D is None else g - self.D.H(u)

    def cosines(self, y: Array, u: Array, g: Array) -> Array:
        """Between w and each column of M."""
        return self.left(u, g) / self.lengths / (np.hypot(norm(y), norm(u) / self.unit) or 1)

    def miss(self, cosines: Array) -> float:
        return norm(np.maximum(cosines.real, 0) if self.free.nonneg else cosines)

    def restored(self, x: Array, y: Array, u: Array, g: Array) -> tuple[Array, Array, Array, Array]:
        """The nearest y and u that meet the equations, as far as can be; and their g and cosines."""
        D = self.D
        if D is not None and self.free.priced.all() and not self.free.nonneg and D.row_squares is not None:
            for _ in range(2):  # nothing is free, so y can stay: solve Dᴴu = g, and refine
                u = u + D(self.left(u, g)) / D.row_squares
            return y, u, g, self.cosines(y, u, g)

        cosines, tight = self.cosines(y, u, g), self.equations
        if self.free.nonneg:
            tight = tight & (cosines.real > -np.where(x.real > 0, SLACK, self.rounding))
        for count in range(ROUNDS if self.free.nonneg else 1):
            is_direct = self._can_factor(int(tight.sum()))
            if not tight.any() or (self.miss(cosines) <= self.rounding and (count or not is_direct)):
                break
            w = np.append(y, -u / self.unit)
            if is_direct:
                w = (self._span(tight) if self.free.nonneg else self._whole_span).outside(w)
            else:
                w = self._iterate(w, tight)
            y, u = w[: len(y)], -self.unit * w[len(y) :]
            g = self.A.H(y)
            cosines = self.cosines(y, u, g)
            tight = tight | (self.equations & (cosines.real > -self.rounding))
        return y, u, g, cosines

    def _can_factor(self, k: int) -> bool:
        A, D = self.A, self.D
        if D is None:  # unless x ≥ 0, the free part has done so already
            return self.free.nonneg and fits_in_memory(A, k)
        is_dense = isinstance(A.matrix, np.ndarray)
        return (A.shape[0] + D.shape[0]) * k**2 <= SMALL + (PER_ENTRY * A.matrix.size if is_dense else 0)

    def _span(self, tight: Array) -> Span:
        places = np.flatnonzero(tight)
        if self.D is None:
            return Span(self.A.columns(places))
        return Span(np.vstack([self.A.columns(places), self.unit * self.free.priced[:, None] * self.D.columns(places)]))

    @cached_property
    def _whole_span(self) -> Span:
        return self._span(self.equations)

    def _iterate(self, w: Array, tight: Array) -> Array:
        A, D, (m, n) = self.A, self.D, self.A.shape
        scale, rows = tight / self.lengths, self.unit * self.free.priced
        M = LinearOperator(
            (len(w), n),
            lambda z: A(scale * z) if D is None else np.append(A(scale * z), rows * D(scale * z)),
            lambda v: scale * (A.H(v) if D is None else A.H(v[:m]) + D.H(rows * v[m:])),
            dtype=w.dtype,
        )
        return w - M @ lsmr(M, w, atol=self.rounding / 100, btol=0, conlim=0, maxiter=ITERATIONS)[0]
