"""Bregman iteration: meet a constraint exactly by solving a few penalized problems."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, Stop, drive
from l1lab._core.linear_map import norm, peak
from l1lab._core.problem import Problem, checked
from l1lab.methods._fpc import fpc_steps
from l1lab.methods._subproblems import final_iterate, restarted_fista
from l1lab.result import Result

Prox = Callable[[Array, float], Array]
INNER_LIMIT = 20_000  # iterations for one subproblem
MU_DIVISOR = 1000  # the default mu is ‖Aᴴb‖∞ over this, which is near the paper's choice on its problems


def bregman(
    A: Any,
    b: Any,
    mu: float | Sequence[float] | None = None,
    *,
    form: str = "residual",
    tol: float | None = 1e-5,
    xtol: float = 1e-4,
    gtol: float = 1e-3,
    max_iter: int = 100,
    callback: Callback | None = None,
) -> Result:
    """Minimize ‖x‖₁ subject to Ax = b by Bregman iteration. Real or complex.

    Each iteration solves one lasso, min mu‖x‖₁ + ½‖Ax − f‖², and adds its residual back to the data:
    f ← b + (f − Ax). It stops when ‖Ax − b‖ < tol·‖b‖. `n_iter` counts these outer iterations.

    Yin, Osher, Goldfarb and Darbon, "Bregman iterative algorithms for l1-minimization with applications
    to compressed sensing".

    Parameters
    ----------
    mu : float or sequence of float, optional
        Any positive value converges. A sequence gives one value per iteration, and its last is repeated.
        The default is ‖Aᴴb‖∞/1000, near the paper's 0.02/√nonzeros on the paper's problems.
    form : {"residual", "subgradient", "lagrangian"}
        The paper's Version 2, its Version 1, or the augmented Lagrangian method. They give the same
        iterates. The first solves its subproblems by `fpc`, as the paper does; the others have a
        linear term, and use accelerated shrinkage.
    xtol, gtol : float
        Tolerances for the subproblems, as in `fpc`. Accelerated shrinkage uses only `xtol`.

    >>> bregman([[1.0, 2.0]], [4.0], 1.0, xtol=1e-12).x.round(6)
    array([0., 2.])
    """
    problem = checked(A, b)
    check.choice("form", form, ["residual", "subgradient", "lagrangian"])
    if mu is None:
        values = [peak(problem.correlation) / MU_DIVISOR]
    else:
        values = [check.number("mu", value, above=0) for value in np.ravel(mu)]
    if not values:
        raise ValueError("mu is an empty sequence")
    mus = itertools.chain(values, itertools.repeat(values[-1]))
    xtol = check.number("xtol", xtol, above=0)
    gtol = check.number("gtol", gtol, above=0)
    target = _target(problem, tol)
    if form == "residual":
        steps = _version_2(problem, mus, target, xtol, gtol)
    else:
        steps = _with_linear_term(problem, form, problem.shrink, mus, target, xtol)
    return drive(problem, steps, max_iter=max_iter, callback=callback, fixed=tol is None)


def bregman_general(
    A: Any,
    b: Any,
    prox: Prox,
    *,
    tol: float | None = 1e-5,
    xtol: float = 1e-10,
    max_iter: int = 100,
    callback: Callback | None = None,
) -> Result:
    """Minimize any convex J subject to Ax = b: Algorithm 1 of the paper behind `bregman`.

    From p = 0, each iteration minimizes J(x) − ⟨p, x⟩ + ½‖Ax − b‖², and sets p ← p + Aᴴ(b − Ax).

    J must be least at x = 0. It enters through ``prox(v, t)``, the minimizer of t·J(x) + ½‖x − v‖².
    The run stops when ‖Ax − b‖ < tol·‖b‖; for noisy data, set `tol` to the relative noise level.
    `xtol` ends each subproblem. J is not known here, so the result claims no bound: its `gap` is
    infinite, and `dual` is the multiplier y for which Aᴴy is a subgradient of J at x.
    """
    if not callable(prox):
        raise TypeError(f"prox must be a function of (v, t), not {type(prox).__name__}")
    problem = checked(A, b)
    xtol = check.number("xtol", xtol, above=0)
    target = _target(problem, tol)
    y = np.zeros_like(problem.b)

    def steps() -> Iterator[Step]:
        nonlocal y
        for step in _with_linear_term(problem, "subgradient", prox, itertools.repeat(1.0), target, xtol):
            y = np.asarray(step.dual)
            yield step

    result = drive(problem, steps(), max_iter=max_iter, callback=callback, fixed=tol is None)
    return replace(result, gap=np.inf, dual=y)


def _target(problem: Problem, tol: float | None) -> float:
    """The run stops when ‖Ax − b‖ is below this. For ``tol=None`` it is 0, so the run never does."""
    return (check.optional("tol", tol) or 0) * norm(problem.b)


def _version_2(problem: Problem, mus: Iterator[float], target: float, xtol: float, gtol: float) -> Iterator[Step]:
    """(3.4)-(3.6). The residuals are summed in y = (f − Ax)/mu, so that mu may change."""
    A, b = problem.A, problem.b
    y = np.zeros_like(b)
    for mu in mus:
        f = b + mu * y
        x = final_iterate(fpc_steps(replace(problem, b=f, lam=mu), xtol=xtol, gtol=gtol), INNER_LIMIT)
        r = b - A(x)
        y = y + r / mu  # add the residual back
        yield Step(x, y, norm(r) < target)


def _with_linear_term(
    problem: Problem, form: str, prox: Prox, mus: Iterator[float], target: float, xtol: float
) -> Iterator[Step]:
    """The two forms whose subproblem is mu·J(x) + ½‖Ax − b‖² less a linear term. With r = b − Ax:

    form            the term        its update
    "subgradient"   mu·⟨p, x⟩       p ← p + Aᴴr/mu      Version 1, (3.1)-(3.3), with p divided by mu
    "lagrangian"    mu·⟨y, Ax⟩      y ← y + r/mu        (3.23)-(3.24), with the multiplier −y
    """
    A, b = problem.A, problem.b
    step = 1 / A.norm**2

    def proximal_step(u: Array) -> Array:
        gradient = A.H(A(u) - b) - mu * p if form == "subgradient" else A.H(A(u) - b - mu * y)
        new = np.asarray(prox(u - step * gradient, step * mu))
        if new.shape != u.shape or not np.isfinite(new).all():
            raise Stop("prox did not return a finite vector as long as x")
        return new

    x = problem.zeros()
    p = problem.zeros()
    y = np.zeros_like(b)
    for mu in mus:
        x, _ = restarted_fista(proximal_step, x, xtol, norm(b + mu * y) / A.norm, INNER_LIMIT)
        r = b - A(x)
        y = y + r / mu
        if form == "subgradient":
            p = p + A.H(r) / mu
        yield Step(x, y, norm(r) < target)
