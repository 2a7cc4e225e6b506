"""NESTA: Nesterov's accelerated method on a smoothed l1 norm, with continuation."""

import itertools
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import dot, norm, peak
from l1lab._core.problem import Problem, checked
from l1lab.result import Result

FIRST_MU = 0.9  # the paper's first smoothing, as a share of the largest entry of the least-norm solution
LAST_MU = 1e-6  # the default last one, which is also about the relative error of x
FIRST_TOL = 0.1  # the authors' tolerance at the start of continuation
MEMORY = 10  # the paper's stop rule compares the objective with the mean of this many values


def nesta(
    A: Any,
    b: Any,
    *,
    eps: float = 0.0,
    mu: float | None = None,
    tol: float | None = 1e-10,
    stages: int = 5,
    max_iter: int = 100_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize a smoothed ‖x‖₁ subject to ‖Ax − b‖ ≤ eps by NESTA. Real or complex.

    The rows of A must be orthogonal and of equal norm, A Aᴴ = c·I, which makes the projection P onto the
    constraint explicit. Each |x_i| is replaced by the Huber function, which is quadratic below `mu`.
    With its gradient g_k = x_k / max(|x_k|, mu), iteration k is

        y = P(x_k − mu·g_k),    z = P(x_0 − mu·Σ_{i≤k} (i + 1)/2·g_i),    x_{k+1} = (2z + (k + 1)y)/(k + 3).

    Residuals are carried along, so the two projections together apply A and its adjoint once each.
    Every iterate is feasible. The answer is not exactly sparse: its entries are off by a few times `mu`.

    Becker, Bobin and Candès, "NESTA: a fast and accurate first-order method for sparse recovery".

    Parameters
    ----------
    mu : float, optional
        The last stage's smoothing, in the units of x. The default is 1e-6·‖Aᴴb‖∞/c.
    tol : float or None
        The last stage ends the second time that the smoothed norm is within `tol`, relatively, of the
        mean of its last ten values. None runs one stage, for `max_iter` iterations.
    stages : int
        Each stage starts from the answer of the one before. The smoothing falls geometrically from
        0.9·‖Aᴴb‖∞/c to `mu`, and the tolerance from 0.1 to `tol`. 1 turns continuation off.
    x0 : array, optional
        The default is the solution of least l2 norm, Aᴴb/c.

    >>> nesta([[3.0, 4.0]], [8.0]).x.round(4)
    array([0., 2.])
    """
    problem = checked(A, b, eps=eps, x0=x0)
    mu = check.optional("mu", mu, above=0)
    tol = check.optional("tol", tol, above=0)
    stages = check.count("stages", stages)
    if tol is None:
        stages = 1
    c = frame(problem)

    def steps() -> Iterator[Step]:
        x = start(problem, c)
        largest = peak(problem.correlation) / c
        last_mu = mu or LAST_MU * largest
        first_mu = max(FIRST_MU * largest, last_mu)
        for stage in range(1, stages + 1):
            stage_mu = first_mu * (last_mu / first_mu) ** (stage / stages)
            stage_tol = None if tol is None else FIRST_TOL * (tol / FIRST_TOL) ** (stage / stages)
            x, dual = yield from run_stage(problem, c, x, stage_mu, stage_tol)
            yield Step(x, dual, stage == stages)

    return drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=tol is None)


def run_stage(
    problem: Problem, c: float, x: Array, mu: float, tol: float | None, length: int = 0, centre: Array | None = None
) -> Generator[Step, None, tuple[Array, Array]]:
    """Yield x_k until `tol` is met or iteration `length` is reached, then return P(y) and a dual estimate.

    Here y and z are the two points before projection. Each point p has its residual r_p = b − Ap, and

        P(p) = p + excess(r_p)·Aᴴr_p/c,    whose residual is (1 − excess(r_p))·r_p.

    `length` and `centre`, which shifts the smoothing, serve only our variant in `_variants.py`.
    """
    A, eps = problem.A, problem.eps

    def excess(r: Array) -> float:
        """The share of r that lies outside the ball of radius eps."""
        return 1 - eps / max(norm(r), eps) if eps else 1.0

    z = x
    r_z = r_x = problem.b - A(x)
    recent: deque[float] = deque(maxlen=MEMORY)
    times_met = 0
    for k in itertools.count():
        h = clip(x if centre is None else x + centre, mu)  # mu·g_k
        Ah = A(h)

        # The gradient step.
        y = x - h
        r_y = r_x + Ah

        # The stop rule.
        if tol is not None:
            value = dot(h, x) - dot(h, h) / 2  # mu times the smoothed norm
            if recent and abs(value * len(recent) - sum(recent)) <= tol * sum(recent):
                times_met += 1
            recent.append(value)
        if times_met == 2 or k + 1 == length:
            break

        # The step from x_0 along the weighted sum of all gradients.
        z = z - (k + 1) / 2 * h
        r_z = r_z + (k + 1) / 2 * Ah

        # x = (1 − t)·P(y) + t·P(z), with one application of Aᴴ.
        t = 2 / (k + 3)
        excess_y = excess(r_y)
        excess_z = excess(r_z)
        x = (1 - t) * y + t * z + A.H((1 - t) * excess_y / c * r_y + t * excess_z / c * r_z)
        r_x = (1 - t) * (1 - excess_y) * r_y + t * (1 - excess_z) * r_z
        yield Step(x, Ah)
    return y + A.H(excess(r_y) / c * r_y), Ah


def clip(x: Array, mu: float) -> Array:
    """x with its magnitudes cut down to mu, which is mu times the gradient of the smoothed norm."""
    if x.dtype.kind == "c":
        return x * (mu / np.maximum(np.abs(x), mu))
    return x.clip(-mu, mu)


def frame(problem: Problem) -> float:
    """The c in A Aᴴ = c·I."""
    if problem.A.frame is None:
        raise ValueError(
            "nesta needs orthonormal rows (A Aᴴ = I, or a multiple of I), and those of A are not. Use proximity, "
            "or for eps = 0 and independent rows, factor Aᴴ = QR and pass Qᴴ and the solution of Rᴴz = b"
        )
    return problem.A.frame


def start(problem: Problem, c: float) -> Array:
    return problem.correlation / c if problem.x0 is None else problem.start()
