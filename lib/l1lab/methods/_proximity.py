"""The proximity algorithms: alternate shrinkage with projection onto the ball that the data allow."""

import itertools
import math
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import norm, peak
from l1lab._core.problem import Problem, checked
from l1lab.result import Result

STEP = 0.999  # the paper's step·‖A‖², just inside the limit of 1
ALPHA = 20  # the paper's alpha, times its estimate of the largest entry of x
MOST_UPDATES = 6  # of alpha by default; the paper's rule depends on the units of x, and has no such limit
ROUNDING = 1e-14  # the least relative residual that can be asked for


def proximity(
    A: Any,
    b: Any,
    *,
    eps: float = 0.0,
    algorithm: int = 3,
    alpha: float | None = None,
    step: float | None = None,
    factor: float = 4.0,
    period: int = 20,
    updates: int | None = None,
    tol: float | None = 1e-12,
    require_feasible: bool = True,
    max_iter: int = 100_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ‖x‖₁ subject to ‖Ax − b‖ ≤ eps by a proximity algorithm. Real or complex.

    Each iteration applies A and its adjoint once:

        x ← shrink(x − step·Aᴴ(2v − v_previous), 1/alpha),    v ← max(1 − eps/‖s‖, 0)·s,  s = Ax + v − b.

    Chen, Shen, Suter and Xu, "A fast and accurate algorithm for l1 minimization problems in compressive
    sampling". Their u is x, their β is step·alpha, and their τ, p and T are `factor`, `period` and `updates`.

    Parameters
    ----------
    algorithm : {1, 2, 3}
        Algorithm 2 is the iteration above, and Algorithm 1 reaches the same iterates with a third variable.
        Algorithm 3 multiplies `alpha` by `factor` every `period` iterations, `updates` times. It keeps
        `step` fixed, as the paper intends; the printed update β ← β/τ does not, and stalls.
    alpha : float, optional
        Any positive value converges. The default is 20/size, where size = (n/m)·‖Aᴴb‖∞/‖A‖² estimates
        the largest entry of x.
    step : float, optional
        It converges below 1/‖A‖². The default is 0.999/‖A‖².
    updates : int, optional
        The default is the paper's, the least integer above log10(size), kept within 1 to 6. It supposes
        that the smallest nonzeros are near 1; otherwise pass the number of decades that they span.
    tol : float or None
        Stop when ‖Δx‖ < tol·‖x‖. The paper takes 1e-15 without noise and 1e-5 with it.
    require_feasible : bool
        Stop only if also ‖Ax − b‖ ≤ eps + max(tol, 1e-14)·‖b‖. False gives the paper's rule, which can
        fire while x waits for v to uncover a small entry.

    >>> proximity([[1.0, 2.0]], [4.0], eps=1.0).x.round(6)
    array([0. , 1.5])
    """
    problem = checked(A, b, eps=eps, x0=x0)
    if check.count("algorithm", algorithm) > 3:
        raise ValueError(f"algorithm must be 1, 2 or 3, not {algorithm}")
    if updates is not None and algorithm != 3:
        raise ValueError(f"updates belongs to Algorithm 3; Algorithm {algorithm} keeps alpha fixed")
    alpha = check.optional("alpha", alpha, above=0)
    step = check.optional("step", step, above=0)
    factor = check.number("factor", factor, above=1)
    period = check.count("period", period)
    if updates is not None:
        updates = check.count("updates", updates, at_least=0)
    tol = check.optional("tol", tol)
    check.flag("require_feasible", require_feasible)
    largest_residual = problem.eps + max(tol or 0, ROUNDING) * norm(problem.b)

    def steps() -> Iterator[Step]:
        first_alpha = alpha or ALPHA / largest_entry(problem)
        step_size = step or STEP / problem.A.norm**2
        if algorithm == 1:
            iterates = algorithm_1(problem, first_alpha, step_size)
        else:
            T = updates if algorithm == 3 else 0
            if T is None:
                T = min(max(math.floor(math.log10(largest_entry(problem))) + 1, 1), MOST_UPDATES)
            raises = range(period, T * period + 1, period)
            iterates = algorithm_2(problem, *start(problem), first_alpha, step_size, raises, factor)

        previous = problem.start()
        for u, v, r, *_ in iterates:
            may_stop = not require_feasible or norm(r) <= largest_residual
            yield Step(u, -v, tol is not None and may_stop and norm(u - previous) < tol * norm(previous))
            previous = u

    return drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=tol is None)


def algorithm_1(problem: Problem, alpha: float, step: float) -> Iterator[tuple[Array, ...]]:
    """Scheme (10), in which w is the projection of Au + v on the ball around b. Yields u, v and Au − b."""
    A, b, eps = problem.A, problem.b, problem.eps
    u = problem.start()
    v = np.zeros_like(b)
    w = b
    Au = A(u)
    while True:
        u = problem.shrink(u - A.H(step * (Au + v - w)), 1 / alpha)
        Au = A(u)
        s = Au + v
        distance = norm(s - b)
        w = s if distance <= eps else b + eps / distance * (s - b)
        v = s - w
        yield u, v, Au - b


def algorithm_2(
    problem: Problem,
    u: Array,
    v: Array,
    v_bar: Array,
    alpha: float,
    step: float,
    raises: Container[int] = (),
    factor: float = 1,
) -> Iterator[tuple[Array, ...]]:
    """Algorithm 2; and Algorithm 3, which multiplies alpha by `factor` after the iterations in `raises`.

    Yields u, v, Au − b and the extrapolation v_bar = 2v − v_previous.
    """
    A, b, eps = problem.A, problem.b, problem.eps
    for k in itertools.count(1):
        u = problem.shrink(u - A.H(step * v_bar), 1 / alpha)
        r = A(u) - b
        s = v + r
        v_previous = v
        v = (1 - eps / max(norm(s), eps)) * s if eps else s
        v_bar = v + (v - v_previous)
        yield u, v, r, v_bar
        if k in raises:
            alpha *= factor


def start(problem: Problem) -> tuple[Array, Array, Array]:
    """The u, v = 0 and v_bar = Au − b from which Algorithm 2 takes the steps of Algorithm 1."""
    u = problem.start()
    v_bar = -problem.b if problem.x0 is None else problem.A(u) - problem.b
    return u, np.zeros_like(v_bar), v_bar


def largest_entry(problem: Problem) -> float:
    """The paper's estimate of the largest entry of x, for any norm of A."""
    m, n = problem.A.shape
    return n / m * peak(problem.correlation) / problem.A.norm**2
