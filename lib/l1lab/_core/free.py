"""The free part of a problem: the directions in which x moves at no cost.

These are the entries of weight 0, every entry at lam = 0, and the null space of D. The best x can be huge there, as
when an intercept cancels a timestamp. So a dual vector proves nothing unless Aᴴy = Dᴴu holds to rounding, in a basis
in which no such cancellation hides a miss. `FreePart` finds that basis, and `Balance` restores the equation.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space

from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, from_matrix, norm, probe
from l1lab._core.problem import Problem
from l1lab._core.span import Span, fits_in_memory, precise_residual

TAME = 100  # the condition number of free columns, beside a typical column, up to which A stays as it is
LEANING = 300  # how much more of a penalized column lies inside the free span than outside, if it must be shortened
NEW = 1e-13  # the share of A·1 that must lie outside the free columns' span to be more than rounding


def free_part(problem: Problem) -> "FreePart | None":
    """None if every direction has a price. It is found once for all problems with the same A and penalty."""
    A, D, weights = problem.A, problem.analysis, problem.weights
    if D is None and problem.lam != 0 and (weights is None or weights.all()):
        return None
    if weights is None:
        weights = np.broadcast_to(1.0, A.shape[1] if D is None else D.shape[0])
    priced = weights > 0 if problem.lam != 0 else np.isinf(weights)
    key = FreePart, D, problem.nonneg, priced.tobytes()
    if key not in A.facts:
        A.facts[key] = FreePart(A, D if priced.any() else None, priced, problem.nonneg)
    return A.facts[key]


class FreePart:
    """`priced` marks the entries of x, or of Dx, that cost something, and `free` the entries of x that cost nothing.

    `span` is that of the free columns, and of A·1 if D ignores a `level` that is added to all other entries. It is None
    if that is too large to factor, or if x ≥ 0 holds each of them back. `tame` is A with those columns made orthogonal,
    and with their span taken out of any column that lies almost within it. Its problem has the same optimum and duals.
    """

    def __init__(self, A: LinearMap, D: LinearMap | None, priced: Array, nonneg: bool) -> None:
        n = A.shape[1]
        self.A, self.tame, self.D, self.priced, self.nonneg = A, A, D, priced, nonneg
        if D is None:
            self.free = ~priced if priced.any() else np.ones(n, bool)
        else:
            self.free = D.H(priced * probe(len(priced))) == 0
        self.span: Span | None = None
        self.level: Array | None = None
        places = np.flatnonzero(self.free)
        self._places = places if fits_in_memory(A, len(places)) else places[:0]
        self._columns = A.columns(self._places)  # those whose terms may cancel in Ax
        if nonneg or len(self._places) < len(places):
            return

        self.span = of_columns = Span(self._columns)
        if D is not None and not (priced * D(1.0 - self.free)).any():
            image = A(1.0 - self.free)
            if norm(of_columns.outside(image)) > NEW * norm(A(~self.free * probe(n))):
                self.level, self.span = 1.0 - self.free, Span(np.column_stack([self._columns, image]))
        if self.free.any() and not self.free.all():
            self._make_tame(of_columns)

    def _make_tame(self, of_columns: Span) -> None:
        A, span = self.A, self.span
        assert span is not None
        m, k = self._columns.shape
        samples = probe(3 * m).reshape(m, 3)
        outside = of_columns.outside(samples)
        inside = of_columns.Q @ probe(3 * of_columns.Q.shape[1]).reshape(-1, 3)
        inner, outer = (np.linalg.norm(A.each(part, adjoint=True), axis=1) for part in (inside, outside))
        leaning = np.flatnonzero((inner > LEANING * outer) & ~self.free)
        if not fits_in_memory(A, len(leaning)):
            leaning = leaning[:0]
        typical = float(np.median(outer[~self.free])) / 3**0.5 or 1.0
        spread = max(norm(of_columns.T) * typical, norm(self._columns) / typical) / k**0.5
        if spread < TAME and span.strengths.min(initial=1) > 1 / TAME and not leaning.size:
            return

        long = A.columns(leaning)
        short = of_columns.residual(long)
        Q = span.Q
        if self.level is not None:  # the penalized entries provide one of its directions
            Q = Q @ null_space(span.coordinates(span.M[:, -1] - (long - short).sum(axis=1)).conj()[None])
        basis = np.zeros_like(self._columns)
        basis[:, : Q.shape[1]] = typical * Q
        self._places, self._columns = np.append(self._places, leaning), np.hstack([self._columns, long])
        self.tame = _with_columns(A, self._places, np.hstack([basis, short]))

    def residual(self, b: Array, x: Array) -> Array:
        """b − Ax, with all its digits even where large terms cancel."""
        if not self._places.size:
            return b - self.A(x)
        rest = x.copy()
        rest[self._places] = 0
        return precise_residual(b, self._columns, x[self._places]) - self.A(rest)

    def fitted(self, b: Array, x: Array) -> Array:
        """x, with the free part that fits b best."""
        assert self.span is not None
        x = x * ~self.free
        for _ in range(2):  # iterative refinement
            change = self.span.fit(self.residual(b, x))
            x[self.free] += change[: np.count_nonzero(self.free)]
            if self.level is not None:
                x += change[-1] * self.level
        return x


def _with_columns(A: LinearMap, places: Array, columns: Array) -> LinearMap:
    """A, with these columns in those places."""
    kept = np.ones(A.shape[1])
    kept[places] = 0
    to_places = sp.eye_array(A.shape[1], format="csr")[places]
    if A.matrix is not None:
        patch = (sp.csc_array(columns) if sp.issparse(A.matrix) else columns) @ to_places
        return from_matrix(A.matrix * kept + patch, parent=A)
    return LinearMap(
        A.shape,
        lambda x: A(kept * x) + columns @ x[places],
        lambda y: kept * A.H(y) + to_places.T @ (columns.conj().T @ y),
        A.is_complex,
        noise=A.noise,
    )
