"""The contests on problems from the field."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm

import l1lab
from benchmarks import field_peers
from benchmarks.field import FIELD
from benchmarks.referee import TOL, Contest, Good, as_good
from benchmarks.workloads import Workload


def lasso_objective(A: Any, b: np.ndarray, lam: Any, x: np.ndarray) -> np.ndarray:
    """One value for each column of x."""
    return 0.5 * norm(A @ x - b, axis=0) ** 2 + lam * np.abs(x).sum(axis=0)


def judge(w: Workload) -> Callable[[np.ndarray], Good]:
    """With `eps`, a peer's residual may be too long by `TOL` ‖b‖. Several columns are then one joint problem."""
    if w.lam is not None:
        return as_good(partial(lasso_objective, w.A, w.b, w.lam))
    longest = w.eps + TOL * norm(w.b)

    def objective(x: np.ndarray, product: np.ndarray | None = None) -> float:
        feasible = product is None or norm(product - w.b) <= longest  # ours comes without, and is certified
        return float(norm(x.reshape(len(x), -1), axis=1).sum()) if feasible else np.inf

    return as_good(objective)


def _load_compiled_loops() -> None:
    """The smallest problems use them only once they are loaded. Times must not depend on which kinds ran before."""
    l1lab.lasso(np.eye(256), np.ones(256), 0.5)


def contest(kind: str, instance: int) -> Contest:
    w = FIELD[kind](instance)
    extras = {"to 1e-9, s": partial(w.solve, tol=1e-9)}
    if not w.is_operator:
        _load_compiled_loops()
        return Contest(w.solve, judge(w), field_peers.matrix_peers(w), extras)
    peers = {"spgl1": field_peers.spectral_gradient(w)} if w.lam is None else {"FISTA": field_peers.fista(w)}
    return Contest(w.solve, judge(w), peers, extras | {"opaque, s": partial(w.opaque().solve, tol=TOL)})
