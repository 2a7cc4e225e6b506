"""Hierarchical reconstruction: a sum of lasso solutions, each fitted to what the earlier ones left over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive
from l1lab._core.linear_map import norm, peak
from l1lab._core.problem import checked
from l1lab.methods._fpc import fpc_steps
from l1lab.methods._gpsr import gpsr_steps
from l1lab.methods._subproblems import final_iterate
from l1lab.result import Result

INNER_LIMIT = 10_000  # iterations for one layer
ROUNDING = 1e-14  # the relative error of a correlation Aᴴr


@dataclass(frozen=True, repr=False, eq=False)
class LayeredResult(Result):
    """A `l1lab.Result` whose `x` is a sum of layers.

    Attributes
    ----------
    layers : ndarray
        One row for each layer, coarsest first. ``layers.cumsum(axis=0)`` gives the iterates.
    lams : ndarray
        The lasso weight of each layer.
    """

    layers: Array
    lams: Array


def hrss(
    A: Any,
    b: Any,
    *,
    lam0: float | None = None,
    factor: float = 2.0,
    eps: float | None = None,
    tol: float | None = 1e-3,
    solver: str = "gpsr_bb",
    inner_tol: float = 1e-4,
    max_iter: int = 50,
    callback: Callback | None = None,
) -> LayeredResult:
    """Fit Ax ≈ b by hierarchical reconstruction of sparse signals. Complex data need ``solver="fpc"``.

    Each layer minimizes ½‖Ax − r‖² + lam‖x‖₁ for the residual r of the layers before it. Then lam is
    divided by `factor`. The run stops when ‖r‖ ≤ tol·‖b‖ or ‖r‖ ≤ eps; `n_iter` counts layers.

    The sum fits the data, but does not in general have the least l1 norm that does. The result's `gap` is
    that of basis pursuit with this `eps`, so it stays open.

    Zhong, "Hierarchical reconstruction of sparse signals", Algorithm 1. Its λ is 1/lam.

    Parameters
    ----------
    lam0 : float, optional
        The first weight. The default is ‖Aᴴb‖∞/factor; from ‖Aᴴb‖∞ upwards a layer is zero.
    eps : float, optional
        The l2 norm of the noise. The paper picks its last layer so that ‖Aᴴr‖ is comparable to the norm of
        Aᴴ times the noise (after its equation 22). For orthonormal rows, stopping at ‖r‖ ≤ eps takes the
        first layer at or below that balance. For other rows it is the discrepancy principle, and our choice.
    tol : float or None
        With both `tol` and `eps` None, the run makes exactly `max_iter` layers.
    solver : {"gpsr_bb", "gpsr_basic", "fpc"}
        The method for each layer.
    inner_tol : float
        GPSR's relative duality gap, or FPC's `gtol` with an `xtol` 100 times smaller. A layer also ends
        after 10 000 iterations, and leaves the rest to the next.

    >>> hrss([[1.0, 0.0], [0.0, 1.0]], [8.0, 3.0], tol=None, max_iter=3).layers.round(6)
    array([[4., 0.],
           [2., 1.],
           [1., 1.]])
    """
    check.choice("solver", solver, ["gpsr_bb", "gpsr_basic", "fpc"])
    real_only = None if solver == "fpc" else f"hrss with solver={solver!r}, unlike solver='fpc',"
    problem = checked(A, b, eps=0.0 if eps is None else eps, real_only=real_only)
    factor = check.number("factor", factor, above=1)
    inner_tol = check.number("inner_tol", inner_tol, above=0)
    lam0 = check.optional("lam0", lam0, above=0) or peak(problem.correlation) / factor
    fixed = tol is None and eps is None
    target = max((check.optional("tol", tol) or 0.0) * norm(problem.b), problem.eps)
    layers, lams = [], []

    def solve_lasso(r: Array, lam: float) -> Array:
        lasso = replace(problem, b=r, lam=lam, eps=0.0)
        largest = peak(lasso.correlation)
        if largest <= lam * (1 + ROUNDING) or largest <= ROUNDING * peak(problem.correlation):
            return lasso.zeros()  # 0 is optimal, or only rounding is left to fit
        if solver == "fpc":
            unit = largest / problem.A.norm**2  # FPC's xtol expects an x of about unit size
            scaled = replace(lasso, b=r / unit, lam=lam / unit)
            return unit * final_iterate(fpc_steps(scaled, xtol=inner_tol / 100, gtol=inner_tol), INNER_LIMIT)
        return final_iterate(gpsr_steps(lasso, bb=solver == "gpsr_bb", tol=inner_tol), INNER_LIMIT)

    def steps() -> Iterator[Step]:
        x = problem.zeros()
        r = problem.b
        lam = lam0
        while True:
            layer = solve_lasso(r, lam)
            layers.append(layer)
            lams.append(lam)
            x = x + layer
            r = r - problem.A(layer)
            lam = lam / factor
            yield Step(x, done=not fixed and norm(r) <= target)

    result = drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=fixed)
    stacked = np.array(layers, result.x.dtype).reshape(-1, result.x.size)
    return LayeredResult(**vars(result), layers=stacked, lams=np.array(lams))
