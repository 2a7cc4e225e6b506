"""Iterative shrinkage for the lasso, plain and with Beck and Teboulle's momentum."""

from collections.abc import Iterator
from typing import Any

from l1lab._core import checks as check
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem, checked_lasso
from l1lab.methods._subproblems import has_settled
from l1lab.result import Result


def ista(
    A: Any,
    b: Any,
    lam: float,
    *,
    step: float | None = None,
    tol: float | None = 1e-8,
    max_iter: int = 100_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ½‖Ax − b‖² + lam‖x‖₁ by the shrinkage iteration x ← shrink(x + step·Aᴴ(b − Ax), step·lam).

    It converges for ``step`` < 2/‖A‖²; the default is 1/‖A‖². It stops when x moves by at most
    ``tol`` times its norm, or only by rounding. Real or complex.

    Daubechies, Defrise and De Mol, "An iterative thresholding algorithm for linear inverse problems
    with a sparsity constraint".

    >>> ista([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5], 1.0).x.round(6)
    array([2., 0.])
    """
    problem = checked_lasso(A, b, lam, x0=x0)
    steps = shrinkage_steps(problem, check.optional("step", step, above=0), check.optional("tol", tol))
    return drive(problem, steps, max_iter=max_iter, callback=callback, fixed=tol is None)


def fista(
    A: Any,
    b: Any,
    lam: float,
    *,
    step: float | None = None,
    tol: float | None = 1e-8,
    max_iter: int = 100_000,
    x0: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize ½‖Ax − b‖² + lam‖x‖₁ by `ista` steps, each taken from a point y beyond x.

    From y = x and t = 1, each iteration sets

        x ← shrink(y + step·Aᴴ(b − Ay), step·lam),
        t_next = (1 + √(1 + 4t²))/2,    y ← x + (t − 1)/t_next·(x − x_previous).

    It converges for ``step`` ≤ 1/‖A‖², the default. It stops when ‖x − y‖ is at most tol·‖x‖, or is only
    rounding. Real or complex.

    Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems".
    """
    problem = checked_lasso(A, b, lam, x0=x0)
    steps = shrinkage_steps(problem, check.optional("step", step, above=0), check.optional("tol", tol), momentum=True)
    return drive(problem, steps, max_iter=max_iter, callback=callback, fixed=tol is None)


def shrinkage_steps(
    problem: Problem, step: float | None = None, tol: float | None = None, *, momentum: bool = False
) -> Iterator[Step]:
    """The iterates of `ista`, or with `momentum` those of `fista`."""
    A, b = problem.A, problem.b
    assert problem.lam is not None
    step = step or 1 / A.norm**2
    x = y = problem.start()
    t = 1.0
    terms = step * norm(problem.correlation)
    while True:
        previous = x
        x = problem.shrink(y + A.H(step * (b - A(y))), step * problem.lam)
        yield Step(x, done=tol is not None and has_settled(x - y, x, tol, terms))
        if momentum:
            t_next = (1 + (1 + 4 * t * t) ** 0.5) / 2
            y = x + (t - 1) / t_next * (x - previous)
            t = t_next
        else:
            y = x
