"""The peers on the lasso, its path, and basis pursuit."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import celer
import numpy as np
import scipy.interpolate
import scipy.sparse
import skglm
import spams
import spgl1
import threadpoolctl
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh
from sklearn import linear_model

from benchmarks.problems.forms import Sweep, Workload
from benchmarks.referee import Tuned, Watch, Watched

ENDLESS = 10**6  # iterations; the referee stops a peer first
LADDER = [10 ** (-k / 2) for k in range(2, 27)]


def _fista(w: Workload, step: float, watch: Watch) -> None:
    """Beck and Teboulle's method, with the gradient restart of O'Donoghue and Candès."""
    assert w.lam is not None
    x = z = np.zeros(w.A.shape[1], float if w.nonneg else w.b.dtype)
    t, threshold = 1.0, step * w.lam * w.weights
    while True:
        v = z - step * w.A.rmatvec(w.A.matvec(z) - w.b)
        if w.nonneg:
            new = np.maximum(v.real - threshold, 0)
        elif np.iscomplexobj(v):
            new = v * (1 - threshold / np.maximum(np.abs(v), threshold))
        else:
            new = v - v.clip(-threshold, threshold)
        move = new - x
        previous = 1.0 if np.vdot(z - new, move).real > 0 else t
        t = (1 + (1 + 4 * previous**2) ** 0.5) / 2
        x, z = new, new + (previous - 1) / t * move
        watch(x)


def fista(w: Workload) -> Watched:
    """It is told ‖A‖ for free."""
    if isinstance(w.A, np.ndarray):
        w = w._replace(A=aslinearoperator(w.A))
    start = np.random.default_rng(0).standard_normal(w.A.shape[1]).astype(w.A.dtype)
    largest = eigsh(w.A.H @ w.A, 1, v0=start, tol=1e-2, return_eigenvectors=False)[0]
    return Watched(partial(_fista, w, 1 / float(largest)))


def spectral_gradient(w: Workload, iterations: int = ENDLESS) -> Watched:
    """spgl1 has no callback, so it is watched through A: every point that it multiplies counts as an iterate."""
    A = aslinearoperator(w.A)
    options = {"opt_tol": 1e-14, "bp_tol": 1e-14, "ls_tol": 1e-14, "iter_lim": iterations}

    def run(watch: Watch) -> None:
        def forward(x: np.ndarray) -> np.ndarray:
            product = A.dot(x)
            watch(x, product)
            return product

        seen = LinearOperator(A.shape, forward, A.rmatvec, matmat=forward, rmatmat=A.rmatmat, dtype=A.dtype)
        solver = spgl1.spg_mmv if w.b.ndim == 2 else spgl1.spgl1
        solver(seen, w.b, sigma=w.eps, iscomplex=np.iscomplexobj(w.b), **options)

    return Watched(run)


def by_columns(w: Workload) -> Workload:
    """The layout that the peers want. They are not charged for the copies."""
    b = w.b.copy()  # skglm would compile anew for a read-only one
    return w._replace(A=w.A.tocsc() if scipy.sparse.issparse(w.A) else np.asfortranarray(w.A), b=b)


def is_tall(A: Any) -> bool:
    """Whether a peer should work on the Gram matrix."""
    return isinstance(A, np.ndarray) and A.shape[0] > A.shape[1]


def lars(A: np.ndarray, b: np.ndarray, lam: float, path: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The knots in lam, and x at each or at the last. b is scaled, since the last knot has an absolute tolerance."""
    scale = len(b) / lam
    options = {"method": "lasso", "alpha_min": 1.0, "max_iter": 10**4, "return_path": path}
    if is_tall(A):
        alphas, _, x = linear_model.lars_path_gram(scale * (b @ A), A.T @ A, n_samples=len(b), **options)
    else:
        alphas, _, x = linear_model.lars_path(A, scale * b, **options)
    return lam * alphas, x / scale


@cache
def _threads() -> int:
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")


def homotopy(w: Workload) -> dict[str, Tuned]:
    """The two LARS of SPAMS, with as many threads as BLAS has if b has several columns; for one, threads only cost."""
    B = np.asfortranarray(w.b.reshape(len(w.b), -1))
    options: dict[str, Any] = {"numThreads": min(_threads(), B.shape[1]), "max_length_path": 50 * min(w.A.shape)}
    options |= {"lambda1": w.eps**2, "mode": spams.L2ERROR} if w.lam is None else {"lambda1": w.lam}

    def solve(cholesky: bool) -> np.ndarray:
        given = {"Q": (w.A.T @ w.A).T, "q": np.asfortranarray(w.A.T @ B)} if is_tall(w.A) else {"D": w.A}
        return spams.lasso(B, cholesky=cholesky, pos=w.nonneg, **given, **options).toarray().reshape(-1, *w.b.shape[1:])

    return {"SPAMS Cholesky": Tuned(solve, [True]), "SPAMS": Tuned(solve, [False])}


def _fit(estimator: Any, w: Workload, tol: float, **options: Any) -> np.ndarray:
    assert w.lam is not None
    alpha = w.lam / len(w.b)
    tol *= alpha if estimator is skglm.Lasso else 1  # its tolerance is absolute, and on the gradient
    return estimator(alpha=alpha, fit_intercept=False, positive=w.nonneg, tol=tol, **options).fit(w.A, w.b).coef_


@cache
def compile_skglm(sparse: bool) -> None:
    rng = np.random.default_rng(0)
    A = np.asfortranarray(rng.standard_normal((30, 50)))
    _fit(skglm.Lasso, Workload(scipy.sparse.csc_matrix(A) if sparse else A, rng.standard_normal(30), lam=0.1), 1e-6)


def _lasso_peers(w: Workload) -> dict[str, Tuned]:
    """LARS and SPAMS need a dense matrix, and do not run on a sparse one."""
    w, sparse, lam = by_columns(w), scipy.sparse.issparse(w.A), w.lam
    assert lam is not None
    descent = partial(_fit, linear_model.Lasso, w, max_iter=ENDLESS, precompute=is_tall(w.A), copy_X=False)
    peers = {
        "celer": Tuned(partial(_fit, celer.Lasso, w, max_iter=1000), LADDER),
        "skglm": Tuned(partial(_fit, skglm.Lasso, w, max_iter=1000), LADDER, partial(compile_skglm, sparse)),
        "scikit-learn CD": Tuned(descent, LADDER),
    }
    if sparse:
        return peers
    return homotopy(w) | {"scikit-learn LARS": Tuned(lambda _: lars(w.A, w.b, lam)[1])} | peers


def _weighted_lasso_peers(w: Workload) -> dict[str, Tuned]:
    """The columns are divided by their weights, for free."""

    def unscaled(peer: Tuned) -> Tuned:
        return peer._replace(solve=lambda setting: peer.solve(setting) / w.weights)

    scaled = w._replace(A=w.A @ scipy.sparse.diags(1 / w.weights), penalty={})
    return {label: unscaled(peer) for label, peer in _lasso_peers(scaled).items()}


def peers(w: Workload) -> Mapping[str, Watched | Tuned]:
    """All that take this problem."""
    if w.is_operator or np.iscomplexobj(w.b):
        return {"spgl1": spectral_gradient(w)} if w.lam is None else {"FISTA": fista(w)}
    if w.lam is not None:
        return _weighted_lasso_peers(w) if "weights" in w.penalty else _lasso_peers(w)
    columns = by_columns(w)
    rivals: dict[str, Watched | Tuned] = {**homotopy(columns), "spgl1": spectral_gradient(w)}
    if w.eps > 0:
        return rivals
    end_of_path = Tuned(lambda lam: lars(columns.A, w.b, lam)[1], [1e-6, 1e-8, 1e-10])
    return {"scikit-learn LARS": end_of_path, **rivals}


def path_peers(w: Sweep) -> dict[str, Tuned]:
    A, b, lams, alphas = np.asfortranarray(w.A), w.b, w.lams, w.lams / len(w.b)

    def between_knots(_: None) -> np.ndarray:
        knots, x = lars(A, b, lams[-1], path=True)
        return scipy.interpolate.interp1d(knots, x, fill_value="extrapolate")(lams)  # x is linear between knots

    def descent(tol: float) -> np.ndarray:
        return linear_model.lasso_path(A, b, alphas=alphas, tol=tol, max_iter=ENDLESS, copy_X=False)[1]

    return {
        "scikit-learn LARS": Tuned(between_knots),
        "scikit-learn CD": Tuned(descent, LADDER),
        "celer": Tuned(lambda tol: celer.celer_path(A, b, "lasso", alphas=alphas, tol=tol, max_iter=1000)[1], LADDER),
    }
