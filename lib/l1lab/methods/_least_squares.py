"""Least squares by conjugate gradients: on a detected support, or on every column."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import norm, peak
from l1lab._core.problem import Problem, checked
from l1lab.result import Result

ROUNDING = 1e-15  # a relative residual or gradient this small is only rounding
NO_PENALTY = 1e-300  # with lam = 0 the driver would factor A, for a bound that these results do not claim


def debias(
    A: Any,
    b: Any,
    x: Any,
    *,
    threshold: float = 1e-12,
    tol: float | None = 1e-12,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Undo the lasso's shrinkage: minimize ‖Ax − b‖ over the nonzero entries of `x`. Real or complex.

    Entries of at most `threshold` times the largest are set to zero and stay there. Conjugate gradients
    start from the others. They stop when the residual has fallen to `tol` times its first norm, or is
    orthogonal to the columns in use to within `tol`. No l1 problem is solved, so the result claims no
    bound: its `gap` is infinite and its `dual` is zero.

    Zhong, "Hierarchical reconstruction of sparse signals", section 3.3.

    >>> debias([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5], [2.0, 0.0]).x
    array([3., 0.])
    """
    problem = checked(A, b, lam=NO_PENALTY)
    x = check.vector("x", x, problem.A.shape[1], "column")
    if x.dtype.kind == "c" and not problem.is_complex:
        raise ValueError("x is complex, but A and b are real")
    used = np.abs(x) > check.number("threshold", threshold) * peak(x)
    return _fit(replace(problem, x0=(x * used).astype(problem.b.dtype)), used, tol, max_iter, callback)


def minimum_norm(
    A: Any, b: Any, *, tol: float | None = 1e-12, max_iter: int = 10_000, callback: Callback | None = None
) -> Result:
    """Minimize ‖x‖₂ subject to Ax = b, or among the best fits if there is no solution. Real or complex.

    This is the pseudo-inverse of A applied to b, and is hardly ever sparse. Conjugate gradients from
    x = 0 find it, in one iteration if the rows are orthonormal. `tol` and the result are as in `debias`.

    >>> minimum_norm([[1.0, 2.0]], [5.0]).x.round(12)
    array([1., 2.])
    """
    return _fit(checked(A, b, lam=NO_PENALTY), True, tol, max_iter, callback)


def _fit(problem: Problem, used: Array | bool, tol: float | None, max_iter: int, callback: Callback | None) -> Result:
    """Minimize ‖Ax − b‖ over the entries `used` by CGLS, which never forms AᴴA.

    With r = b − Ax, and g = Aᴴr on those entries, it starts from d = g and repeats

        x ← x + ‖g‖²/‖Ad‖²·d,    d ← g_new + ‖g_new‖²/‖g‖²·d.

    Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems".
    """
    A, b = problem.A, problem.b
    tol = check.optional("tol", tol)

    def steps() -> Iterator[Step]:
        x = problem.start()
        r = b - A(x)
        d = g = A.H(r) * used
        first_residual = norm(r)
        norm_A = 0.0  # estimated by the largest ‖Ad‖/‖d‖ so far

        def solved_to(level: float) -> bool:
            fits = norm(r) <= max(level * first_residual, ROUNDING * norm(b))
            return fits or norm(g) <= max(level, ROUNDING) * norm_A * norm(r)

        while True:
            if not solved_to(0.0):  # steps on rounding alone would be unstable
                norm_d = norm(d)
                norm_g = norm(g)
                q = A(d / norm_d)  # a unit vector keeps the squares from overflowing
                norm_A = max(norm_A, norm(q))
                distance = (norm_g / norm(q)) ** 2 / norm_d
                x = x + distance / norm_d * d
                r = r - distance * q
                g = A.H(r) * used
                d = g + (norm(g) / norm_g) ** 2 * d
            yield Step(x, done=tol is not None and solved_to(tol))

    result = drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=tol is None)
    return replace(result, gap=np.inf, dual=np.zeros_like(b))
