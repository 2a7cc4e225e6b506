"""GeLMA: descend in x and ascend in a Lagrange multiplier z, with one shrinkage a step."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import norm, peak
from l1lab._core.problem import Problem, checked
from l1lab.result import Result

ALPHA = 0.3  # the default tau, as a multiple of ‖Aᴴb‖∞


def gelma(
    A: Any,
    b: Any,
    tau: float | None = None,
    *,
    dt: float = 0.5,
    rescale_to: float | None = 2.0,
    tol: float | None = 1e-8,
    max_iter: int = 100_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ‖x‖₁ subject to Ax = b by the generalized Lagrangian multiplier algorithm. Real or complex.

    With r = b − Ax, each iteration sets x ← shrink(x + dt·Aᴴ(z + r), dt·tau) and z ← z + dt·r.

    Equation (2.17) of Moscoso, Novikov, Papanicolaou and Ryzhik, "A differential equations approach to
    l1-minimization with applications to array imaging".

    Parameters
    ----------
    tau : float, optional
        Every positive value has the same limit. The default is 0.3·‖Aᴴb‖∞. From a zero start, a large
        one leaves x at 0 for about (tau/‖Aᴴb‖∞ − 1)/dt iterations.
    dt : float
        The time step. Keep dt < 1 and dt·(2 − dt)·‖A‖² < 4, with ‖A‖ taken after rescaling. The paper's
        condition, dt < 1/‖A‖, is not enough.
    rescale_to : float or None
        Run as if A and b were multiplied by the c that gives A this norm, and `tau` by c². The solution
        is unchanged, and one `dt` suits every problem. None takes A as it is, as the paper's formula does.
    tol : float or None
        The paper has no stop rule. Ours is that ‖b − Ax‖ ≤ tol·‖b‖, and that no entry of x moves by
        more than `tol` times the shrinkage threshold.

    >>> gelma([[1.0, 2.0]], [4.0]).x.round(6)
    array([0., 2.])
    """
    problem = checked(A, b, x0=x0)
    steps = gelma_steps(problem, *flow_options(problem, tau, dt, rescale_to, tol))
    return drive(problem, steps, max_iter=max_iter, callback=callback, fixed=tol is None)


def gelma_steps(problem: Problem, tau: float, dt: float, rescale_to: float | None, tol: float | None) -> Iterator[Step]:
    A, b = problem.A, problem.b
    dt_x = speedup(problem, rescale_to) * dt  # the time step of x
    x = problem.start()
    z = np.zeros_like(b)
    r = b - A(x)
    while True:
        previous = x
        x = problem.shrink(x + A.H(dt_x * (z + r)), dt_x * tau)
        z = z + dt * r
        r = b - A(x)
        yield Step(x, z, at_rest(b, r, x, previous, dt_x * tau, tol))


# The rest is shared with the implicit scheme and the differential equation.


def flow_options(
    problem: Problem, tau: Any, dt: Any, rescale_to: Any, tol: Any
) -> tuple[float, float, float | None, float | None]:
    """The four options, checked, and with the default for tau."""
    return (
        check.optional("tau", tau, above=0) or ALPHA * peak(problem.correlation),
        check.number("dt", dt, above=0),
        check.optional("rescale_to", rescale_to, above=0),
        check.optional("tol", tol),
    )


def speedup(problem: Problem, rescale_to: float | None) -> float:
    """c². Rescaling A and b by c only multiplies dx/dt by c², if z is kept in the units of b."""
    return 1.0 if rescale_to is None else (rescale_to / problem.A.norm) ** 2


def at_rest(b: Array, r: Array, x: Array, previous: Array, threshold: float, tol: float | None) -> bool:
    """Both halves of the flow have stopped. x alone would not do: it rests at 0 while z builds up."""
    return tol is not None and norm(r) <= tol * norm(b) and peak(x - previous) <= tol * threshold
