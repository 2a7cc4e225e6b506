"""The implicit Euler scheme behind GeLMA: stable for any step, at the price of a subproblem in each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, Stop, drive
from l1lab._core.linear_map import norm
from l1lab._core.problem import checked
from l1lab.methods._gelma import at_rest, flow_options, speedup
from l1lab.methods._subproblems import restarted_fista
from l1lab.result import Result

INNER_LIMIT = 50_000  # iterations for one subproblem


def gelma_implicit(
    A: Any,
    b: Any,
    tau: float | None = None,
    *,
    dt: float = 10.0,
    rescale_to: float | None = 2.0,
    tol: float | None = 1e-8,
    xtol: float = 1e-13,
    max_iter: int = 10_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ‖x‖₁ subject to Ax = b by the implicit form of `gelma`. Real or complex.

    Each iteration replaces x by the u that minimizes

        tau‖u‖₁ + ‖u − x‖²/(2·dt) + (1 + dt)/2·‖Au − b‖² − Re⟨z, Au⟩,

    and then sets z ← z + dt·(b − Ax). Any `dt` is stable; a larger one needs fewer, harder subproblems.
    The paper gives no solver for them. Ours is accelerated shrinkage, which ends when a step moves u by at
    most `xtol` times its norm, or only by rounding. `n_iter` counts time steps. The other options are those
    of `gelma`.

    Scheme (2.12) of Moscoso, Novikov, Papanicolaou and Ryzhik, "A differential equations approach to
    l1-minimization with applications to array imaging".

    >>> gelma_implicit([[1.0, 2.0]], [4.0]).x.round(6)
    array([0., 2.])
    """
    problem = checked(A, b, x0=x0)
    tau, dt, rescale_to, tol = flow_options(problem, tau, dt, rescale_to, tol)
    xtol = check.number("xtol", xtol, above=0)
    A, b = problem.A, problem.b

    def steps() -> Iterator[Step]:
        # Divided by 1 + dt, the subproblem is min lam‖u‖₁ + ½‖Au − f‖² + ½·rho·‖u − x‖², with f = b + z/(1 + dt).
        dt_x = speedup(problem, rescale_to) * dt  # the time step of x
        lam = tau / (1 + dt)
        rho = 1 / (dt_x * (1 + dt))
        step = 1 / (A.norm**2 + rho)

        def shrinkage_step(u: Array) -> Array:
            return problem.shrink(u + step * (A.H(f - A(u)) + rho * (previous - u)), step * lam)

        x = problem.start()
        z = np.zeros_like(b)
        while True:
            previous = x
            f = b + z / (1 + dt)
            x, solved = restarted_fista(shrinkage_step, x, xtol, step * A.norm * norm(f), INNER_LIMIT)
            if not solved:
                raise Stop(
                    f"a subproblem was not solved in {INNER_LIMIT} iterations; try a smaller dt or a larger xtol"
                )
            r = b - A(x)
            z = z + dt * r
            yield Step(x, z, at_rest(b, r, x, previous, dt_x * tau, tol))

    return drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=tol is None)
