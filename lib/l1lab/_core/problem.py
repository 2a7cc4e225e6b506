"""A checked l1 problem: basis pursuit if `lam` is None, else the lasso."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.linear_map import LinearMap, peak
from l1lab._core.penalty import Penalty
from l1lab._core.threads import multiply
from l1lab._core.wrap import as_linear_map, grids

RANGE = 1e135  # the factor by which the size of data may differ from 1; see `in_range`


@dataclass(frozen=True, eq=False)
class Problem:
    """Make one with `checked`; derive others with `dataclasses.replace`.

    `b` is complex whenever A is. `weights` and `groups` are as in `Penalty`, and refer to Dx if there is an
    `analysis` operator D. `nonneg` always refers to x.
    """

    A: LinearMap
    b: Array
    eps: float = 0.0
    lam: float | None = None
    weights: Array | None = None
    nonneg: bool = False
    x0: Array | None = None
    groups: Array | None = None
    analysis: LinearMap | None = None
    repeats: int = 1  # how many problems with this A are to be solved, as in a path

    @cached_property
    def penalty(self) -> Penalty:
        return Penalty(self.weights, self.nonneg and self.analysis is None, self.groups)

    @property
    def is_l1(self) -> bool:
        """Whether the penalty is on the single entries of x."""
        return self.groups is None and self.analysis is None

    @property
    def is_complex(self) -> bool:
        return self.b.dtype.kind == "c"

    @property
    def is_exact(self) -> bool:
        """Whether Ax = b must hold exactly."""
        return self.lam is None and self.eps == 0

    @property
    def correlation(self) -> Array:
        """Aᴴb. Do not modify it."""
        return self.A.correlation(self.b)

    def zeros(self) -> Array:
        """A fresh x = 0."""
        return np.zeros(self.A.shape[1], float if self.nonneg else self.b.dtype)

    def start(self) -> Array:
        """A fresh copy of the starting point, which is 0 unless the user gave one."""
        return self.zeros() if self.x0 is None else self.x0.copy()

    def shrink(self, v: Array, t: float) -> Array:
        return self.penalty.prox(v, t)

    def pull(self, g: Array) -> Array:
        return self.penalty.pull(g)


def checked(
    A: Any,
    b: Any,
    *,
    eps: Any = 0.0,
    lam: Any = None,
    weights: Any = None,
    nonneg: Any = False,
    x0: Any = None,
    real_only: str | None = None,
) -> Problem:
    """Check a user's input, without modifying it. `real_only` names a method that refuses complex data."""
    eps = check.number("eps", eps)
    lam = None if lam is None else check.number("lam", lam)
    nonneg = check.flag("nonneg", nonneg)
    A = as_linear_map(A)
    if A.real_linear:
        raise ValueError("A is linear over the reals only; basis_pursuit and lasso take such an operator")
    m, n = A.shape
    b = check.vector("b", flattened(A, b), m, "row")
    if A.is_complex:
        b = b.astype(complex, copy=False)
    if real_only and b.dtype.kind == "c":
        raise ValueError(f"{real_only} takes real data only, but {'A' if A.is_complex else 'b'} is complex")
    if weights is not None:
        weights = check.weights(weights, n, "column")
    if x0 is not None:
        x0 = check.vector("x0", x0, n, "column")
        dtype = float if nonneg else b.dtype
        if not np.can_cast(x0.dtype, dtype):
            raise ValueError("x0 is complex, but the solution of this problem is real")
        x0 = x0.astype(dtype, copy=False)
    return sound(Problem(A, b, eps, lam, weights, nonneg, x0))


def flattened(A: LinearMap, b: Any, grid: tuple[int, ...] | None = None) -> Array:
    """b as an array of numbers; as a vector if it has the shape that A gives its output, or the shape `grid`."""
    b = check.numeric("b", b)
    if b.size != A.shape[0] or sum(size > 1 for size in b.shape) < 2:
        return b
    if b.shape not in (grid, getattr(A.source, "dimsd", None), next(iter(grids(A.source)), None)):
        raise ValueError(f"b has shape {b.shape}, but A has {b.size} rows; flatten b as A's output is, as by b.ravel()")
    return b.ravel()


def sound(problem: Problem) -> Problem:
    """The problem, once the entries of a dense A are known to be finite, and the squares of its sizes too."""
    A, b = problem.A, problem.b
    # Any NaN in a dense A shows in Aᴴb, which solvers need anyway, unless BLAS skips a zero of b.
    with np.errstate(all="ignore"):
        pull = peak(problem.correlation)
        dense = isinstance(A.matrix, np.ndarray)
        if dense and not (pull < np.inf and (b.all() or np.isfinite(multiply(A.matrix.T, np.ones(len(b)))).all())):
            check.finite("A", A.matrix)
    size = in_range("b", peak(b))
    if size:
        gain = in_range("A", pull / size or peak(A.echo[1]))
        in_range("the product of A and b", gain * size)
        in_range("the quotient of b and A", gain and size / gain)
    return problem


def in_range(name: str, size: float) -> float:
    """Refuse data whose square, or the square of its rounding error, float64 cannot hold."""
    if size and not 1 / RANGE < size < RANGE:
        raise ValueError(
            f"{name} is too {'small' if size < 1 else 'large'} for float64, at {size:.0e}; use other units"
        )
    return size


def checked_lasso(A: Any, b: Any, lam: Any, **options: Any) -> Problem:
    """`checked`, for a solver whose `lam` is required and positive."""
    return checked(A, b, lam=check.number("lam", lam, above=0), **options)
