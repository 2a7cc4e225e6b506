"""Least squares under sign constraints: the subproblem of rescaled descent, solved in three ways."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, drive, finish
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem, checked
from l1lab.result import Result

ROUNDING = 1e-14  # relative, in the eigenvalues of the Gram matrix and in the fit


def cone_projection(
    A: Any,
    b: Any,
    *,
    positive: Any = True,
    negative: Any = False,
    method: str = "normal_equations",
    beta: float = 0.6,
    tol: float | None = 1e-12,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Minimize ‖Ax − b‖ over a cone of sign patterns, so that Ax is the projection of b on its image. Real data.

    This is no l1 problem, so the result's `gap` is infinite, and its `dual` is the residual b − Ax.

    Problem (1.16) of Borwein and Luke, "Entropic regularization of the l0 function".

    Parameters
    ----------
    positive, negative : bool, or boolean mask of the columns
        Where x may be positive, and where negative. An entry in both is free, and one in neither is 0.
    method : {"normal_equations", "raar", "alternating"}
        The first is direct, and stores a square matrix with a row for each entry that may be nonzero.
        The others, relaxed averaged alternating reflections and alternating projections, seek the nearest
        points of the cone and of {x: Ax = b}. They need AAᵀ to be a multiple of the identity.
    beta : float in (0, 1)
        The relaxation of RAAR.
    tol : float
        They stop when a step is at most `tol` times the norm of the shortest solution of Ax = b.

    >>> cone_projection([[1.0, 0.0], [0.0, 1.0]], [3.0, -2.0]).x.round(6)
    array([3., 0.])
    """
    problem = checked(A, b, real_only="cone_projection")
    n = problem.A.shape[1]
    lower = np.where(_mask("negative", negative, n), -np.inf, 0.0)
    upper = np.where(_mask("positive", positive, n), np.inf, 0.0)
    check.choice("method", method, ["normal_equations", "raar", "alternating"])
    beta = check.number("beta", beta, above=0, below=1)
    tol = check.optional("tol", tol)
    if method == "normal_equations":
        steps = _normal_equations(problem, lower, upper)
    else:
        steps = _projections(problem, lower, upper, beta if method == "raar" else None, tol)
    if problem.correlation[lower < upper].any():
        result = drive(problem, steps, max_iter=max_iter, callback=callback, fixed=tol is None)
    else:
        result = finish(problem, Step(problem.zeros(), done=True), 0, "x = 0 is optimal")
    residual = problem.b - problem.A(result.x)
    return replace(result, gap=np.inf, dual=residual, n_matvec=problem.A.count)


def _mask(name: str, value: Any, n: int) -> Array:
    mask = np.asarray(value)
    if mask.dtype != bool or mask.shape not in ((), (n,)):
        raise ValueError(f"{name} must be True, False or a boolean mask of the {n} columns of A")
    return np.broadcast_to(mask, n)


def _normal_equations(problem: Problem, lower: Array, upper: Array) -> Iterator[Step]:
    """Solve the problem in one step, from the Gram matrix of the columns in use.

    For unit columns, factor it as VΛVᵀ. Then ‖Ax − b‖² differs by a constant from ‖Λ^½·Vᵀx − Λ^(−½)·VᵀAᵀb‖²,
    which is a small problem for bounded-variable least squares.
    """
    A = problem.A
    used = np.flatnonzero(lower < upper)
    if A.matrix is None:
        gram = np.array([A.H(A.columns(index)[:, 0])[used] for index in used[:, None]])
    else:
        block = A.columns(used)
        gram = block.T @ block
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    eigenvalues, V = np.linalg.eigh(gram / np.outer(lengths, lengths))
    nonzero = eigenvalues > ROUNDING * eigenvalues[-1]
    roots = np.sqrt(eigenvalues[nonzero])
    V = V[:, nonzero]
    target = (problem.correlation[used] / lengths) @ V / roots
    size = norm(target) or 1.0
    fit = lsq_linear((V * roots).T, target / size, (lower[used], upper[used]), "bvls", tol=ROUNDING)
    x = problem.zeros()
    x[used] = fit.x * size / lengths
    yield Step(x.clip(lower, upper), done=fit.success)


def _projections(problem: Problem, lower: Array, upper: Array, beta: float | None, tol: float | None) -> Iterator[Step]:
    """RAAR, or alternating projections if `beta` is None.

    With P the projection on the cone, and p that of z on {x: Ax = b}, the iterate is x = P(p), and

        z ← beta·(P(2p − z) + z) + (1 − 2·beta)·p    or    z ← P(p).

    Luke, "Relaxed averaged alternating reflections for diffraction imaging".
    """
    A, b = problem.A, problem.b
    c = A.frame  # AAᵀ = c·I
    if c is None:
        raise ValueError('this method needs orthogonal rows of equal norm in A; use method="normal_equations"')
    z = problem.zeros()
    p = problem.correlation / c
    x = p.clip(lower, upper)
    size = norm(p)
    while True:
        previous = z
        z = x if beta is None else beta * ((2 * p - z).clip(lower, upper) + z) + (1 - 2 * beta) * p
        p = z + A.H((b - A(z)) / c)
        x = p.clip(lower, upper)
        yield Step(x, done=tol is not None and norm(z - previous) <= tol * size)
