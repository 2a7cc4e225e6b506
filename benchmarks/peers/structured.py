"""The peers on penalties with structure."""

from functools import partial

import celer
import clarabel
import numpy as np
import scipy.sparse
import skglm
import spams

from benchmarks.peers.l1 import LADDER
from benchmarks.problems.forms import Sweep, Workload
from benchmarks.referee import Tuned


def fused(w: Workload) -> dict[str, Tuned]:
    """The homotopy of SPAMS for first differences."""
    column = np.asfortranarray(w.b[:, None])
    return {
        "SPAMS": Tuned(lambda _: spams.proximalFlat(column, lambda1=w.lam, regul="fused-lasso", numThreads=1)[:, 0])
    }


def interior_point(w: Workload) -> dict[str, Tuned]:
    """Clarabel on a trend filter: minimize ½‖r‖² + lam Σt subject to |D(b + r)| ≤ t. Then x = b + r.

    It is not charged for building the matrices. Writing Dx = p − q with p, q ≥ 0 is a little slower. The dual, a
    quadratic over a box, has cheaper steps, but its x does not come within 1e-6.
    """
    D = w.penalty["analysis"]
    k, n = D.shape
    identity = scipy.sparse.eye_array(k)
    P = scipy.sparse.diags_array(np.r_[np.ones(n), np.zeros(k)], format="csc")
    q = np.r_[np.zeros(n), np.full(k, w.lam)]
    G = scipy.sparse.block_array([[D, -identity], [-D, -identity]], format="csc")
    h = np.r_[-D @ w.b, D @ w.b]

    def solve(tol: float) -> np.ndarray:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        solution = clarabel.DefaultSolver(P, q, G, h, [clarabel.NonnegativeConeT(2 * k)], settings).solve()
        return w.b + solution.x[:n]

    return {"Clarabel": Tuned(solve, LADDER)}


def multitask(w: Workload) -> dict[str, Tuned]:
    assert w.lam is not None
    A, B, alpha = np.asfortranarray(w.A), np.asfortranarray(w.b), w.lam / len(w.b)

    def solve(tol: float) -> np.ndarray:
        model = skglm.MultiTaskLasso(alpha, copy_X=False, max_iter=1000, tol=tol * alpha, fit_intercept=False)
        return model.fit(A, B).coef_.T

    return {"skglm": Tuned(solve, LADDER, partial(solve, LADDER[0]))}


def sparse_group(w: Workload, size: int) -> dict[str, Tuned]:
    """skglm's block coordinate descent, on consecutive groups of this size."""
    assert w.lam is not None
    A, n, lam = np.asfortranarray(w.A), w.A.shape[1], w.lam
    groups = np.arange(0, n + 1, size, dtype=np.int32), np.arange(n, dtype=np.int32)

    def solve(tol: float) -> np.ndarray:
        penalty = skglm.penalties.WeightedL1GroupL2(lam / len(w.b), np.ones(n // size), np.ones(n), *groups)
        solver = skglm.solvers.GroupBCD(tol=tol * lam, ws_strategy="fixpoint")
        return solver.solve(A, w.b, skglm.datafits.QuadraticGroup(*groups), penalty)[0]

    return {"skglm": Tuned(solve, LADDER, partial(solve, LADDER[0]))}


def group_path(w: Sweep, size: int) -> dict[str, Tuned]:
    """celer, on consecutive groups of this size."""
    path = partial(celer.celer_path, np.asfortranarray(w.A), w.b, "grouplasso", alphas=w.lams / len(w.b), groups=size)
    return {"celer": Tuned(lambda tol: path(tol=tol, max_iter=1000)[1], LADDER)}
