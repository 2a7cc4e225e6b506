"""Basis pursuit with the l1 norm smoothed by the conjugate of the Fermi-Dirac entropy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg, lsqr

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, Stop, drive, infeasible
from l1lab._core.linear_map import LinearMap, dot, norm, peak
from l1lab._core.problem import Problem, checked
from l1lab.methods._fermi_dirac import LN2, positive_weights
from l1lab.result import Result

SMOOTHING = 1e-6  # the default ε of `entropic_newton` as a share of ‖Lx‖₁, and so about the relative error of x
SIGMA_GROWTH = 3  # longer proximal steps converge faster, but a sudden one starts Newton's method far from its root
SIGMA_RANGE = 1e4  # σ grows by at most this factor, since w is found as a difference of numbers as large as σ
TIGHTENING = 10  # each proximal step is found this much more exactly than the last, since early ones need little
ROUGH = 1e-3  # the relative accuracy of a Newton direction and its step size; the next step mends the error
DAMPING = 1e-12  # of the Hessian, relative to its norm, to cover dependent rows
CG_LIMIT = 2000  # iterations for one Newton direction; an unfinished one still leads uphill
LSQR_LIMIT = 1000  # iterations to detect that Ax = b has no solution; past that, the method just starts
EDGE = 1 - 1e-15  # the largest |t| in artanh(t), a few roundings short of its pole


def entropic_newton(
    A: Any,
    b: Any,
    smoothing: float | None = None,
    *,
    weights: Any = None,
    tol: float = 1e-9,
    max_iter: int = 1000,
    callback: Callback | None = None,
) -> Result:
    """Minimize the sum of ``fermi_dirac_conjugate(x, smoothing)`` subject to Ax = b. Real data.

    This is problem (1.8) of Borwein and Luke, "Entropic regularization of the l0 function", who give no
    method for small smoothing. We take proximal steps in x, and find each by Newton's method on its dual,
    with conjugate gradients. Unlike the dual of (1.8) itself, that one has no boundary to run into.
    There is no preconditioner, so scale the rows of A to similar norms first.

    In w = Lx and with e = ε/ln 2, a proximal step adds ‖w − centre‖²/2σ to the objective. A dual point y
    then gives the w with w + σ·tanh(w/e) = centre + σ·Aᵀy/L, and the dual's gradient is r = b − Ax.

    It stops when Ax = b holds and the gradient equals Aᵀy, both to the relative tolerance `tol`.
    `n_iter` counts steps of both kinds. The `gap` is that of the l1 problem, so it falls with `smoothing`.

    Parameters
    ----------
    smoothing : float, optional
        The paper's ε, in the units of x times `weights`. The default is a millionth of
        ‖b‖²/max(|Aᵀb|/L), which is a lower bound on the weighted l1 norm of x.
    weights : array, optional
        The paper's L, all positive. The default is 1.

    >>> entropic_newton([[1.0, 2.0]], [4.0]).x.round(4)
    array([0., 2.])
    """
    problem = checked(A, b, weights=weights, real_only="entropic_newton")
    L = positive_weights(problem.penalty.weight)
    smoothing = check.optional("smoothing", smoothing, above=0)
    tol = check.number("tol", tol, above=0)
    A, b = problem.A, problem.b

    def steps() -> Iterator[Step]:
        yield from _stop_if_infeasible(problem, tol)
        size = _least_norm(problem, L)
        e = (smoothing or SMOOTHING * size) / LN2
        sigma = max(size, e)
        largest_sigma = SIGMA_RANGE * sigma
        inner_tol = 1 / TIGHTENING
        y = np.zeros_like(b)
        t = centre = problem.zeros()  # t is Aᵀy/L
        w, derivative = _prox(centre, sigma, e)
        r = b

        def slope(step: float) -> float:
            """The derivative of the dual objective along d, at y + step·d."""
            return dot(d, r) - dot(g, _prox(centre + sigma * (t + step * g), sigma, e)[0] - w)

        while True:
            if norm(r) > inner_tol * norm(b):
                # A Newton step on the dual, shortened if it would pass the maximum.
                d = _newton_direction(A, sigma * derivative / L**2, r)
                g = A.H(d) / L
                step = brentq(slope, 0, 1, xtol=1e-300, rtol=ROUGH, disp=False) if slope(1) < 0 < slope(0) else 1
                y = y + step * d
                t = t + step * g
            else:
                # The next proximal step.
                centre = w
                sigma = min(SIGMA_GROWTH * sigma, largest_sigma)
                inner_tol = max(inner_tol / TIGHTENING, tol)
            w, derivative = _prox(centre + sigma * t, sigma, e)
            x = w / L
            r = b - A(x)
            yield Step(x, y, norm(r) <= tol * norm(b) and peak(w - centre) <= tol * sigma * peak(t))

    return drive(problem, steps(), max_iter=max_iter, callback=callback)


def entropic_dual_descent(
    A: Any,
    b: Any,
    smoothing: float | None = None,
    *,
    weights: Any = None,
    tol: float | None = 1e-9,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Solve the problem of `entropic_newton` by steepest descent on its dual.

    This is Algorithm 1.3.1 of the same paper. The dual point y gives x = ε/(L·ln 2)·artanh(Aᵀy/L), and
    moves along b − Ax until ‖Ax − b‖ ≤ tol·‖b‖. It suits only a `smoothing` ε that is not far below the
    largest L|x|, since |Aᵀy|/L must come within about 4^(−L|x|/ε) of 1. The default is ‖b‖²/max(|Aᵀb|/L).
    The line search is exact, but goes at most halfway to that bound.
    """
    problem = checked(A, b, weights=weights, real_only="entropic_dual_descent")
    L = positive_weights(problem.penalty.weight)
    smoothing = check.optional("smoothing", smoothing, above=0)
    tol = check.optional("tol", tol)
    A, b = problem.A, problem.b

    def steps() -> Iterator[Step]:
        yield from _stop_if_infeasible(problem, tol or 0.0)
        e = (smoothing or _least_norm(problem, L)) / LN2
        y = np.zeros_like(b)
        x = t = problem.zeros()  # t is Aᵀy/L
        d = b

        def slope(step: float) -> float:
            """The derivative of the dual objective along d, at y + step·d."""
            return dot(d, d) - dot(g, e * np.arctanh((t + step * g).clip(-EDGE, EDGE)) - L * x)

        while True:
            g = A.H(d) / L
            if g.any():
                # The line search. An exact step can land within rounding of the bound, and never get away.
                room = np.maximum(EDGE - np.sign(g) * t, 1e-300)  # never 0
                step = 0.5 / peak(g / room)  # halfway to the bound
                if slope(step) < 0:
                    step = brentq(slope, 0, step, xtol=1e-15 * step, rtol=1e-10, disp=False) if slope(0) > 0 else 0
                elif peak(t) > 1 - 1e-14:
                    raise Stop(
                        "the dual point is within rounding of its bound; raise smoothing, or use entropic_newton"
                    )
                y = y + step * d
                t = (t + step * g).clip(-EDGE, EDGE)
                x = e * np.arctanh(t) / L
                d = b - A(x)
            yield Step(x, y, tol is not None and norm(d) <= tol * norm(b))

    return drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=tol is None)


def _least_norm(problem: Problem, L: Array) -> float:
    """The bound on Σ L|x| that the dual point b gives."""
    return norm(problem.b) ** 2 / peak(problem.correlation / L)


def _stop_if_infeasible(problem: Problem, tol: float) -> Iterator[Step]:
    """If Ax = b has no solution, the dual is unbounded. End at the least-squares fit instead."""
    A = problem.A
    size = norm(problem.b)
    scaled = LinearOperator(A.shape, lambda x: A(x) / A.norm, lambda y: A.H(y) / A.norm, dtype=float)
    x, reason, _, residual = lsqr(scaled, problem.b / size, atol=1e-12, btol=tol, iter_lim=LSQR_LIMIT)[:4]
    if reason in (2, 5) and residual > tol:  # LSQR's codes for a least-squares solution
        yield Step(x * (size / A.norm))
        raise Stop(infeasible(residual * size))


def _newton_direction(A: LinearMap, diagonal: Array, r: Array) -> Array:
    """Roughly solve A·diag(diagonal)·Aᵀd = r by conjugate gradients, with both sides scaled to norm 1."""
    m = r.size
    scale = diagonal.max() * A.norm**2
    hessian = LinearOperator((m, m), lambda d: A(diagonal * A.H(d)) / scale + DAMPING * d, dtype=float)
    d, _ = cg(hessian, r / norm(r), rtol=ROUGH, maxiter=min(10 * m, CG_LIMIT))
    return d * (norm(r) / scale)


def _prox(v: Array, sigma: float, e: float) -> tuple[Array, Array]:
    """The root w of w + σ·tanh(w/e) = v, and its derivative in v.

    The left side is concave for w > 0, so Newton's method rises to the root from any lower bound.
    """
    size = np.abs(v)
    w = np.maximum(size - sigma, size / (1 + sigma / e))  # from tanh s ≤ 1 and tanh s ≤ s
    for _ in range(50):  # only a safeguard
        tanh = np.tanh(w / e)
        derivative = 1 / (1 + sigma / e * (1 - tanh**2))
        error = size - w - sigma * tanh
        w = w + derivative * error
        if (np.abs(error) <= 1e-15 * size).all():  # only rounding is left
            break
    return np.copysign(w, v), derivative
