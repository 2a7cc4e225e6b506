"""The peers on the random problems. They take A as it is stored."""

from functools import partial
from typing import Any

import celer
import numpy as np
import pylops
import skglm
from sklearn import linear_model

from benchmarks.peers.l1 import compile_skglm, spectral_gradient
from benchmarks.problems.forms import Workload
from benchmarks.referee import Tuned, Watch, Watched

ITERATIONS = 3000  # for spgl1 and PyLops
LADDER = [10.0**-k for k in range(2, 14)]


def _estimator(kind: Any, w: Workload, tol: float) -> np.ndarray:
    assert w.lam is not None
    return kind(alpha=w.lam / len(w.b), fit_intercept=False, tol=tol).fit(w.A, w.b).coef_


def _lars(w: Workload, _: float) -> np.ndarray:
    alpha = (w.lam or 0) / len(w.b)
    return linear_model.lars_path(w.A, w.b, method="lasso", alpha_min=alpha, max_iter=10**5, return_path=False)[2]


def _fista(w: Workload, watch: Watch) -> None:
    """It is told the step, 1/‖A‖² = 1, which it would otherwise have to estimate."""
    assert w.lam is not None
    pylops.fista(pylops.MatrixMult(w.A), w.b, niter=ITERATIONS, eps=2 * w.lam, alpha=1.0, tol=0, callback=watch)


def peers(w: Workload) -> dict[str, Watched | Tuned]:
    """All that take this problem, the likely winner first."""
    is_real_matrix = isinstance(w.A, np.ndarray) and np.isrealobj(w.A)
    lars = {"scikit-learn LARS": Tuned(partial(_lars, w))} if is_real_matrix else {}
    if w.lam is None:
        return {**lars, "spgl1": spectral_gradient(w, ITERATIONS)}
    return {
        "skglm": Tuned(partial(_estimator, skglm.Lasso, w), LADDER, partial(compile_skglm, False)),
        "celer": Tuned(partial(_estimator, celer.Lasso, w), LADDER),
        "scikit-learn Lasso": Tuned(partial(_estimator, linear_model.Lasso, w), LADDER),
        **lars,
        "PyLops FISTA": Watched(partial(_fista, w)),
    }
