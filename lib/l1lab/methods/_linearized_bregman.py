"""Linearized Bregman iteration: one shrinkage step in place of each Bregman subproblem."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import dot, norm, peak
from l1lab._core.problem import Problem, checked
from l1lab.result import Result

MU_MARGIN = 10  # the default mu·delta over an estimate of ‖x‖∞; a few times suffices for the l1 solution
STALLED = 1e-4  # x has stalled when at most this share of the gradient lies on its support


def linearized_bregman(
    A: Any,
    b: Any,
    mu: float | None = None,
    *,
    delta: float | None = None,
    kicking: bool = False,
    tol: float | None = 1e-5,
    max_iter: int = 100_000,
    callback: Callback | None = None,
) -> Result:
    """Minimize mu‖x‖₁ + ‖x‖²/(2·delta) subject to Ax = b. For large mu that is basis pursuit.

    From v = Aᴴb it repeats x ← delta·shrink(v, mu) and v ← v + Aᴴ(b − Ax). It stops when
    ‖Ax − b‖ < tol·‖b‖, because x itself stands still for most iterations. Real or complex.

    Equations (5.19)-(5.20) of Yin, Osher, Goldfarb and Darbon, "Bregman iterative algorithms for
    l1-minimization with applications to compressed sensing".

    Parameters
    ----------
    mu : float, optional
        mu·delta should be a few times ‖x‖∞. The default makes it 10 times an estimate of that.
    delta : float, optional
        Must be below 2/‖A‖². The default is 1/‖A‖².
    kicking : bool
        An addition to the paper, after Osher, Mao, Dong and Yin, "Fast linearized Bregman iteration for
        compressive sensing and sparse denoising": when x stalls, jump to where its next entry appears.
    """
    problem = checked(A, b)
    mu = check.optional("mu", mu, above=0)
    delta = check.optional("delta", delta, above=0)
    kicking = check.flag("kicking", kicking)
    tol = check.optional("tol", tol)
    A, b = problem.A, problem.b

    def steps() -> Iterator[Step]:
        nonlocal mu, delta
        mu, delta = parameters(problem, mu, delta)
        y = b  # the dual point
        v = problem.correlation  # Aᴴy
        while True:
            x = delta * problem.shrink(v, mu)
            r = b - A(x)
            yield Step(x, y, tol is not None and norm(r) < tol * norm(b))
            g = A.H(r)
            s = kick(v, g, x != 0, mu, dot(r, r) / delta) if kicking else 1.0
            y = y + s * r
            v = v + s * g

    return drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=tol is None)


def parameters(problem: Problem, mu: float | None, delta: float | None) -> tuple[float, float]:
    """mu and delta, with their defaults."""
    A = problem.A
    m, n = A.shape
    delta = delta or 1 / A.norm**2
    return mu or MU_MARGIN * max(n / m, 1) * peak(problem.correlation) / (A.norm**2 * delta), delta


def kick(v: Array, g: Array, support: Array, mu: float, slope: float) -> float:
    """The number s of steps v + s·g to take at once: 1, unless x has stalled.

    Then s brings the next entry into the support. It is at most `slope`/‖g on the support‖², past which the
    dual objective would fall again.
    """
    on_support = norm(g[support])
    outside = ~support & (g != 0)
    if on_support > STALLED * norm(g) or not outside.any():
        return 1.0

    # Solve the quadratic equation |v + s·g|² = mu² for each entry.
    v, g = v[outside], g[outside]
    vg = (v.conj() * g).real
    gg = np.abs(g) ** 2
    roots = (np.sqrt(vg**2 + gg * (mu**2 - np.abs(v) ** 2)) - vg) / gg
    longest = slope / on_support**2 if on_support else np.inf
    return max(1.0, min(float(np.ceil(roots.min())), longest))
