"""Gradient projection for sparse reconstruction: the lasso as a quadratic program in z = (x₊, x₋) ≥ 0."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import dot, norm, peak
from l1lab._core.problem import Problem, checked_lasso
from l1lab.result import Result

STOPS = ["relative_gap", "gap", "lcp", "step", "support"]
STEP_RANGE = 1e30  # α_min and α_max lie this factor below and above ᾱ, so that they hardly ever bind
BARRED = 1e200  # the cost c of an entry that must stay 0; infinity would give 0·∞


def gpsr_basic(
    A: Any,
    b: Any,
    lam: float,
    *,
    stop: str = "relative_gap",
    tol: float | None = 1e-6,
    backtrack: float = 0.5,
    armijo: float = 0.1,
    max_iter: int = 100_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ½‖Ax − b‖² + lam‖x‖₁ by gradient projection with a backtracking line search. Real data only.

    With x = u − v and z = (u, v) ≥ 0 the objective is a quadratic F(z). Each iteration sets
    z ← (z − α∇F)₊, where α starts at the exact minimizer along the free part of the gradient.

    Figueiredo, Nowak and Wright, "Gradient projection for sparse reconstruction: application to compressed
    sensing and other inverse problems", as stated in Zhong, "Hierarchical reconstruction of sparse signals".

    Parameters
    ----------
    stop : {"relative_gap", "gap", "lcp", "step", "support"}
        The quantity that must fall to `tol`. The last four are the published rules; "gap", "lcp" and
        "step" depend on the units of the data.

        - "gap": the duality gap, from the rescaled residual. "relative_gap" divides it by the objective.
        - "lcp": ‖min(z, ∇F)‖, the error in complementarity.
        - "step": ‖z − (z − ᾱ∇F)₊‖, with ᾱ = ‖Aᵀb‖²/‖AAᵀb‖². For orthonormal rows it equals "lcp".
        - "support": the entries that joined or left the support in one iteration, as a share of it.
          It can hold far from the optimum.
    backtrack, armijo : float
        α is multiplied by `backtrack`, in (0, 1), until F falls by the share `armijo`, in (0, ½), of what
        its gradient predicts.

    >>> gpsr_basic([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5], 1.0).x.round(6)
    array([2., 0.])
    """
    problem = checked_lasso(A, b, lam, x0=x0, real_only="gpsr_basic")
    backtrack = check.number("backtrack", backtrack, above=0, below=1)
    armijo = check.number("armijo", armijo, above=0, below=0.5)
    stop = check.choice("stop", stop, STOPS)
    tol = check.optional("tol", tol)
    steps = gpsr_steps(problem, bb=False, tol=tol, stop=stop, backtrack=backtrack, armijo=armijo)
    return drive(problem, steps, max_iter=max_iter, callback=callback, fixed=tol is None)


def gpsr_bb(
    A: Any,
    b: Any,
    lam: float,
    *,
    stop: str = "relative_gap",
    tol: float | None = 1e-6,
    max_iter: int = 100_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ½‖Ax − b‖² + lam‖x‖₁ by gradient projection with Barzilai-Borwein steps. Real data only.

    Each iteration moves to the least F on the segment from z to (z − α∇F)₊, so F never rises. The next α
    is the inverse of the curvature along that segment, and the first is ᾱ. The notation, the stop rules and
    the sources are those of `gpsr_basic`.

    >>> gpsr_bb([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5], 1.0).x.round(6)
    array([2., 0.])
    """
    problem = checked_lasso(A, b, lam, x0=x0, real_only="gpsr_bb")
    stop = check.choice("stop", stop, STOPS)
    tol = check.optional("tol", tol)
    steps = gpsr_steps(problem, bb=True, tol=tol, stop=stop)
    return drive(problem, steps, max_iter=max_iter, callback=callback, fixed=tol is None)


def gpsr_steps(
    problem: Problem,
    bb: bool,
    tol: float | None = None,
    stop: str = "relative_gap",
    backtrack: float = 0.5,
    armijo: float = 0.1,
) -> Iterator[Step]:
    """The iterates of `gpsr_bb` or `gpsr_basic`. They honour weights and nonneg, though the gap does not.

    z has the rows u and v, and F(z) = ⟨c, z⟩ + ½‖r‖² with r = b − A(u − v). Both methods step back along

        d = z − (z − α∇F)₊ = min(α∇F, z),    where    F(z − d) = F(z) − ⟨∇F, d⟩ + ½‖Ad‖².

    Ad is short for A(d_u − d_v), so ‖Ad‖² is the curvature that the paper writes as dᵀBd.
    """
    A, b, lam = problem.A, problem.b, problem.lam
    assert lam is not None
    c_u = lam if problem.weights is None else np.minimum(lam * problem.weights, BARRED)
    c_v = BARRED if problem.nonneg else c_u
    alpha = alpha_bar = norm(A(problem.correlation / norm(problem.correlation))) ** -2

    def inverse_curvature(d: Array, curvature: float) -> float:
        """‖d‖²/dᵀBd, kept between α_min and α_max."""
        ratio = dot(d, d) / curvature if curvature else np.inf
        return min(max(ratio, alpha_bar / STEP_RANGE), alpha_bar * STEP_RANGE)

    x = problem.start()
    z = np.maximum([x * (c_u < BARRED), -x * (c_v < BARRED)], 0)
    r = b - A(z[0] - z[1])
    correlation = A.H(r)
    gradient = np.array([c_u - correlation, c_v + correlation])
    support = z > 0
    while True:
        if bb:
            # Zhong's Algorithm 3: the next α from the curvature along d, and the least F between z and z − d.
            d = np.minimum(alpha * gradient, z)
            Ad = A(d[0] - d[1])
            slope = dot(gradient, d)
            curvature = dot(Ad, Ad)
            alpha = inverse_curvature(d, curvature)
            if slope < curvature:
                d *= slope / curvature
                Ad *= slope / curvature
        else:
            # Zhong's Algorithm 2: start from the best α along the free part G of the gradient, and backtrack.
            G = gradient * ((z > 0) | (gradient < 0))
            alpha = inverse_curvature(G, norm(A(G[0] - G[1])) ** 2)
            while True:
                d = np.minimum(alpha * gradient, z)
                Ad = A(d[0] - d[1])
                if not dot(Ad, Ad) / 2 > (1 - armijo) * dot(gradient, d):  # Armijo's rule; a NaN ends the search too
                    break
                alpha *= backtrack

        z -= d
        x = z[0] - z[1]
        r += Ad
        correlation = A.H(r)
        gradient = np.array([c_u - correlation, c_v + correlation])

        # The stop rule.
        if tol is None:
            done = False
        elif stop == "lcp":
            done = norm(np.minimum(gradient, z)) <= tol
        elif stop == "step":
            done = norm(np.minimum(alpha_bar * gradient, z)) <= tol
        elif stop == "support":
            changes = np.count_nonzero(support != (z > 0))
            support = z > 0
            done = bool(changes <= tol * np.count_nonzero(support))
        else:
            misfit = dot(r, r) / 2
            objective = misfit + lam * float(np.abs(x).sum())
            scale = lam / (peak(correlation) or lam)  # makes scale·r a feasible dual point
            dual_objective = scale * dot(b, r) - scale**2 * misfit
            done = abs(objective - dual_objective) <= tol * (objective if stop == "relative_gap" else 1)
        yield Step(x, done=done)
