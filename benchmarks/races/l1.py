"""The races on one lasso or one basis pursuit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from benchmarks.peers import l1
from benchmarks.problems.forms import TOL, Workload
from benchmarks.referee import Good, Race, as_good


def lasso_objective(A: Any, b: np.ndarray, lam: Any, x: np.ndarray, weights: Any = 1.0) -> np.ndarray:
    """One value for each column of x."""
    return 0.5 * norm(A @ x - b, axis=0) ** 2 + lam * (weights * np.abs(x)).sum(axis=0)


def judge(w: Workload) -> Callable[[np.ndarray], Good]:
    """With `eps`, a peer's residual may be too long by `TOL` ‖b‖. Several columns are then one joint problem."""
    if w.lam is not None:
        return as_good(partial(lasso_objective, w.A, w.b, w.lam, weights=w.weights))
    longest = w.eps + TOL * norm(w.b)

    def size(x: np.ndarray) -> float:
        return float(norm(x.reshape(len(x), -1), axis=1).sum())

    def good(ours: float, x: np.ndarray, product: np.ndarray | None = None) -> bool:
        residual = (w.A @ x if product is None else product) - w.b
        return bool(norm(residual) <= longest) and size(x) <= (1 + TOL) * ours

    return lambda ours: partial(good, size(ours))


def race(kind: str, w: Workload) -> Race:
    extras = {"to 1e-9, s": partial(w.solve, tol=1e-9)}
    if w.is_operator:
        extras["opaque, s"] = partial(w.opaque().solve, tol=TOL)
    return Race(w.solve, judge(w), l1.peers(w), extras)
