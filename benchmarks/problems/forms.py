"""The forms that a problem takes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

import l1lab

Rng = np.random.Generator
Grid = tuple[int, ...]

TOL = 1e-6  # the gap that we certify in a race, and the accuracy that a peer must reach
PICTURE_TOL = 1e-5  # the same, for the total variation of images


class Workload(NamedTuple):
    """Basis pursuit with `eps`, or a lasso if `lam` is given."""

    A: Any
    b: np.ndarray
    eps: float = 0.0
    lam: float | None = None
    nonneg: bool = False
    penalty: Mapping[str, Any] = {}  # any of `weights`, `groups`, `analysis` and `joint`

    def solve(self, **options: Any) -> l1lab.Result:
        options |= self.penalty
        if self.lam is None:
            return l1lab.basis_pursuit(self.A, self.b, eps=self.eps, nonneg=self.nonneg, **options)
        return l1lab.lasso(self.A, self.b, self.lam, nonneg=self.nonneg, **options)

    @property
    def is_operator(self) -> bool:
        return isinstance(self.A, LinearOperator)

    @property
    def weights(self) -> Any:
        return self.penalty.get("weights", 1.0)

    def opaque(self) -> "Workload":
        """The same problem, with the operator's structure hidden in a plain `LinearOperator`."""
        return self._replace(A=LinearOperator(self.A.shape, self.A.matvec, self.A.rmatvec, dtype=self.A.dtype))


class Sweep(NamedTuple):
    """A lasso for each of `lams`."""

    A: Any
    b: np.ndarray
    lams: np.ndarray
    groups: np.ndarray | None = None

    def solve(self, **options: Any) -> l1lab.LassoPath:
        return l1lab.lasso_path(self.A, self.b, self.lams, groups=self.groups, **options)


class Picture(NamedTuple):
    """An image of shape `grid`, with the penalty `lam` on its isotropic total variation."""

    A: Any
    b: np.ndarray
    grid: Grid
    lam: float

    def solve(self, **options: Any) -> l1lab.Result:
        return l1lab.total_variation(self.A, self.b, self.grid, lam=self.lam, **options)


Problem = Workload | Sweep | Picture


def lasso_at(share: float, A: Any, b: np.ndarray, nonneg: bool = False) -> Workload:
    """The lasso whose lam is this share of max|Aᴴb|."""
    correlations = A.rmatvec(b) if isinstance(A, LinearOperator) else b.conj() @ A
    return Workload(A, b, lam=share * float(np.abs(correlations).max()), nonneg=nonneg)
