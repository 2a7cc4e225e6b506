"""From the user's arguments to plain problems, in which x and b are vectors of one type; and back.

A real x with complex data stacks real parts over imaginary ones. Joint recovery flattens X, and groups its rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, from_matrix
from l1lab._core.problem import Problem, flattened, in_range, sound
from l1lab._core.wrap import as_linear_map

MOSTLY_ZERO = 0.05  # the share of nonzero entries under which a dense array is better stored sparse


class Form:
    """Checked input. `problem` is the first of `len(B)` that differ only in b and x0, the rows of `B` and `X0`."""

    def __init__(
        self,
        A: Any,
        b: Any,
        *,
        eps: Any = 0.0,
        lam: Any = None,
        weights: Any = None,
        nonneg: Any = False,
        x0: Any = None,
        groups: Any = None,
        analysis: Any = None,
        real: Any = False,
        joint: Any = False,
        grid: tuple[int, ...] | None = None,
    ) -> None:
        eps, lam = check.number("eps", eps), check.optional("lam", lam)
        if eps and lam is not None:
            raise ValueError("give eps for basis pursuit or lam for the lasso, not both")
        nonneg, real, joint = check.flag("nonneg", nonneg), check.flag("real", real), check.flag("joint", joint)
        A = self.user = as_linear_map(A)  # it counts the applications
        m, n = A.shape
        D = _analysis(analysis, n)
        b = flattened(A, b, grid)
        has_columns = b.ndim == 2 and b.shape[1] > 1 and (len(b) > 1 or m == 1)
        self.k = b.shape[1] if has_columns else None
        self.joint = joint and has_columns
        self._sizes = {"b": m, "x": n, "u": n if D is None else D.shape[0]}
        groups, weights = _penalty(groups, weights, self._sizes["u"], D is not None)

        # Which of b, x and u = analysis_dual become real parts over imaginary ones?
        maps = [A] if D is None else [A, D]
        has_complex_data = A.is_complex or b.dtype.kind == "c"
        has_complex_D = D is not None and D.is_complex
        self.is_real = real or nonneg or any(M.real_domain for M in maps)  # by constraint
        paired = not self.is_real and any(M.real_linear for M in maps)
        stays_complex = (has_complex_data or has_complex_D) and not (self.is_real or paired)
        self._dtype = complex if stays_complex else float
        self._split = {
            "b": not stays_complex and (has_complex_data or (paired and has_complex_D)),
            "x": paired,
            "u": paired or (has_complex_D and not stays_complex),
        }
        self.B = self.inward("b", b, "b")
        if len(self.B) > 1:
            for size in np.unique(np.frexp(np.abs(self.B).max(axis=1))[1]):
                in_range("a column of b", 2.0 ** (size - 1))
        self.X0 = None if x0 is None else self.inward("x0", x0, "x")

        if D is not None:
            A = _sparse_if_mostly_zero(A)
        if self._split["b"]:
            A = stacked(A, paired)
        if self._split["u"]:
            D = D and stacked(D, paired)
            groups, weights = copied(np.tile, 2, groups, weights, self._sizes["u"])
        if self.joint and self.k:
            groups, weights = copied(np.repeat, self.k, groups, weights, A.shape[1] if D is None else D.shape[0])
            A = _columnwise(A, self.k)
            D = D and _columnwise(D, self.k)
        if A is not self.user and isinstance(self.user.matrix, np.ndarray):
            check.finite("A", self.user.matrix)
        start = None if self.X0 is None else self.X0[0]
        self.problem = sound(Problem(A, self.B[0], eps, lam, weights, nonneg, start, groups, D))

    def inward(self, name: str, value: Any, like: str, judged: bool = False) -> Array:
        """An array in the shape of the user's b, x or u, with one row for each plain problem."""
        size = self._sizes[like]
        if self.k is None:
            per = "column" if like == "x" else "row"
            columns = check.vector(name, value, size, per, of="analysis" if like == "u" else "A")[:, None]
        else:
            columns = check.numeric(name, value)
            if columns.shape != (size, self.k):
                wanted = f"A has {size} rows" if name == "b" else f"it must have shape {(size, self.k)}"
                raise ValueError(f"{name} has shape {columns.shape}, but {wanted}: one column for each right-hand side")
            check.finite(name, columns)
        if like == "x" and self._dtype is float and not self._split["x"] and columns.dtype.kind == "c" and not judged:
            raise ValueError(f"{name} is complex, but the solution of this problem is real")
        if self._split[like]:
            columns = halves(columns)
        rows = columns.reshape(1, -1) if self.joint else columns.T
        # A single vector is already a copy, made by its check.
        return np.array(rows, np.result_type(rows, self._dtype), order="C", copy=True if self.k else None)

    def outward(self, rows: Array, like: str, series: bool = False) -> Array:
        """The reverse of `inward`. The rows of a `series` all belong to one b, and become a last axis."""
        columns = rows.T.reshape(-1, self.k or 1, len(rows)) if self.joint else rows.T
        if self._split[like]:
            columns = merged(columns)
        return columns[..., 0] if not series and (self.joint or self.k is None) else columns


def _analysis(analysis: Any, n: int) -> LinearMap | None:
    if analysis is None:
        return None
    D = as_linear_map(analysis, "analysis")
    if D.shape[1] != n:
        raise ValueError(f"analysis has {D.shape[1]} columns, but A has {n}")
    if isinstance(D.matrix, np.ndarray):
        check.finite("analysis", D.matrix)
    D = _sparse_if_mostly_zero(D)
    if not D.gain:
        raise ValueError("analysis is zero, so nothing is penalized")
    return D


def _sparse_if_mostly_zero(A: LinearMap) -> LinearMap:
    """Users write the identity and its differences as dense arrays, and only sparse ones factor quickly."""
    M = A.matrix
    if isinstance(M, np.ndarray) and np.count_nonzero(nonzero := M != 0) < MOSTLY_ZERO * M.size:
        places = np.unravel_index(np.flatnonzero(nonzero), M.shape)  # many times faster than SciPy's own search
        return from_matrix(sp.coo_array((M[places], places), M.shape), parent=A)
    return A


def _penalty(labels: Any, weights: Any, size: int, analysed: bool) -> tuple[Array | None, Array | None]:
    """Each entry's group, numbered from 0, and its weight."""
    per, of = ("row", "analysis") if analysed else ("column", "A")
    groups = None
    if labels is not None:
        try:
            labels = np.asarray(labels)
            names, groups = np.unique(labels.ravel(), return_inverse=True)
        except (TypeError, ValueError):
            raise ValueError(f"groups must hold one label for each {per} of {of}, all numbers or all text") from None
        if labels.size != size or max(labels.shape, default=0) != size:
            raise ValueError(f"groups has shape {labels.shape}, but needs one label for each of {of}'s {size} {per}s")
        if (names != names).any():
            raise ValueError("groups contains NaN; give an entry that is in no group a label of its own")
        if weights is not None and check.numeric("weights", weights).size == len(names) < size:  # one for each group
            weights = check.numeric("weights", weights).ravel()[groups]
    if weights is not None:
        weights = check.weights(weights, size, per, of)
        if analysed and np.isinf(weights).any():
            raise ValueError("infinite weights cannot go with analysis, since rounding keeps Dx from being exactly 0")
        if groups is not None:
            one = np.empty(len(names))
            one[groups] = weights
            unequal = groups[one[groups] != weights]
            if unequal.size:
                raise ValueError(f"weights must be equal within groups, but differ in {names[unequal[0]]}")
    return None if groups is None or len(names) == size else groups, weights


def copied(
    copy: Callable[[Array, int], Array], times: int, groups: Array | None, weights: Array | None, size: int
) -> tuple[Array, Array | None]:
    """Groups and weights for entries that have each become several."""
    return copy(np.arange(size) if groups is None else groups, times), None if weights is None else copy(weights, times)


def halves(v: Array) -> Array:
    return np.concatenate([v.real, v.imag])


def merged(v: Array) -> Array:
    return v[: len(v) // 2] + 1j * v[len(v) // 2 :]


def stacked(A: LinearMap, paired: bool) -> LinearMap:
    """The real map to real parts over imaginary parts. `paired` does the same to x."""

    (m, n), M = A.shape, A.matrix
    if M is not None:
        blocks = [[M.real, -M.imag], [M.imag, M.real]] if paired else [[M.real], [M.imag]]
        return from_matrix(sp.block_array(blocks, format="csc") if sp.issparse(M) else np.block(blocks), parent=A)
    if paired:
        maps = lambda x: halves(A(merged(x))), lambda y: halves(A.H(merged(y)))
        return LinearMap((2 * m, 2 * n), *maps, False, noise=A.noise)
    maps = lambda x: halves(A(x)), lambda y: A.H(merged(y)).real.copy()
    return LinearMap((2 * m, n), *maps, False, source=A.source, noise=A.noise)


def _columnwise(A: LinearMap, k: int) -> LinearMap:
    """X → AX, between matrices of k columns that are flattened row by row."""
    shape = A.shape[0] * k, A.shape[1] * k
    return LinearMap(
        shape,
        lambda x: A.each(x.reshape(-1, k)).ravel(),
        lambda y: A.each(y.reshape(-1, k), True).ravel(),
        A.is_complex,
        block=A,
        noise=A.noise,
    )
