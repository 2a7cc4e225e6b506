"""Dynamically rescaled descent: a walk along the faces of the dual polytope of basis pursuit."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import Callback, Step, Stop, drive, infeasible
from l1lab._core.linear_map import LinearMap, norm
from l1lab._core.problem import Problem, checked
from l1lab.methods._active_columns import ActiveColumns
from l1lab.result import Result

LEAST_TOL = 1e-14  # a smaller relative residual is rounding
ORTHOGONAL = 1e-12  # and so is a cosine this small between a column and the residual
LEAST_GAMMA = 1e-6  # below this the adaptive rule stops halving and takes 0, which always passes its test


class DescentState(NamedTuple):
    """What one iteration of `rescaled_descent` did. The arrays are copies."""

    column: int  # the column whose face ended the line search
    step: float  # the length of that step
    gamma: float  # the rescaling that followed
    x: Array
    y: Array  # the dual point, after rescaling
    weights: Array  # the weights L, after rescaling
    signs: Array  # the faces ±1 that the line search left y on, and 0 for the other columns


def rescaled_descent(
    A: Any,
    b: Any,
    *,
    gamma: float | str = "adaptive",
    weights: Any = None,
    tol: float = 1e-10,
    max_iter: int = 100_000,
    callback: Callback | None = None,
    monitor: Callable[[DescentState], object] | None = None,
) -> Result:
    """Find a sparse solution of Ax = b by dynamically rescaled descent with exact line search. Real data.

    It raises bᵀy over the polytope |Aᵀy| ≤ L. Each iteration moves y along the residual until it meets a
    face, fits b by the columns of the faces that y is on, and multiplies y and the weights L of those
    faces by `gamma`. It stops when ‖Ax − b‖ ≤ tol·‖b‖. Faces that tie are taken one per iteration.

    Algorithm 1.3.2 of Borwein and Luke, "Entropic regularization of the l0 function".

    Parameters
    ----------
    gamma : float in [0, 1], or "adaptive"
        0 is `omp`. 1 minimizes Σ L_j|x_j| exactly. A positive value lets a column leave again. "adaptive"
        is the paper's rule (1.23): the first of 1, ½, ¼, ... that leads to the same next face as 0 does.
    weights : array, optional
        The initial L, to which the result's `dual` and `gap` refer. The default is the column norms,
        which cost an operator min(m, n) applications: pass them if you know them.
    monitor : function, optional
        Receives a `DescentState` after each iteration.

    >>> rescaled_descent([[1.0, 2.0]], [4.0], gamma=1, weights=[1, 1]).x.round(6)
    array([0., 2.])
    """
    problem = checked(A, b, weights=weights, real_only="rescaled_descent")
    if isinstance(gamma, str):
        if gamma != "adaptive":
            raise ValueError(f'gamma must be a number from 0 to 1 or "adaptive", not {gamma!r}')
        fixed_gamma = None
    else:
        fixed_gamma = check.number("gamma", gamma)
        if fixed_gamma > 1:
            raise ValueError(f"gamma must be at most 1, not {fixed_gamma:g}")
    if monitor is not None and not callable(monitor):
        raise TypeError(f"monitor must be a function of the state, not {type(monitor).__name__}")
    tol = max(check.number("tol", tol), LEAST_TOL)
    if weights is None:
        problem = replace(problem, weights=_exact_column_norms(problem.A))
    return drive(problem, descent_steps(problem, fixed_gamma, tol, monitor), max_iter=max_iter, callback=callback)


def descent_steps(
    problem: Problem, fixed_gamma: float | None, tol: float, monitor: Callable[[DescentState], object] | None = None
) -> Iterator[Step]:
    """The faces that y is on are kept as state: rounding would defeat the test |a_jᵀy| = L_j."""
    A, b = problem.A, problem.b
    n = A.shape[1]
    L = np.ones(n) if problem.weights is None else problem.weights.copy()
    active = ActiveColumns(A, b)  # the columns of those faces; their fit leaves the direction d
    signs = np.zeros(n)  # a_jᵀy = signs_j·L_j on a face
    v = np.zeros(0)  # the coefficients of the active columns
    y = np.zeros_like(b)
    u = np.zeros(n)  # Aᵀy
    g = problem.correlation  # Aᵀd

    def line_search(start: Array) -> tuple[int, float]:
        """(1.25): the first face on the way from Aᵀy = start in the direction g, and the step to it."""
        speed = problem.pull(g)  # |g|, or its positive part if x ≥ 0
        speed[active.indices] = 0
        ahead = speed > ORTHOGONAL * norm(active.residual) * A.column_norms
        distance = np.maximum(L - np.sign(g) * start, 0)
        steps = np.where(ahead, distance, np.inf) / np.abs(speed)
        step = float(steps.min())
        if step == np.inf:
            return -1, step
        ties = np.flatnonzero(steps == step)
        return int(ties[np.argmax(speed[ties] / A.column_norms[ties])]), step

    while True:
        # Move along d to the next face.
        d = active.residual
        column, step = line_search(u)
        if column < 0 or not active.add(column):
            raise Stop(infeasible(norm(d)))
        y = y + step * d
        u = u + step * g
        faces = np.array(active.indices)
        signs[column] = np.sign(g[column])
        u[faces] = signs[faces] * L[faces]

        # (1.16): fit b with the signs of the faces. One of weight 0 coincides with its opposite, and allows either.
        required = np.where((L[faces] > 0) | problem.nonneg, signs[faces], 0)
        previous = np.append(v, 0)
        v = active.coefficients()
        gamma = fixed_gamma
        if gamma is None:  # follow `omp`: if the free fit breaks a sign, only gamma = 0 allows that fit
            gamma = float((required * v > 0)[required != 0].all())
        if gamma > 0 and (required * active.spread(v)[faces] < 0).any():  # rounding alone breaks no sign
            v = _fit_with_signs(A, active, required, previous)
        active.refine()
        done = norm(active.residual) <= tol * norm(b)
        if not done:
            g = A.H(active.residual)

        # (1.23): halve gamma until it leads to the same face as 0 does.
        if fixed_gamma is None and gamma > 0 and not done:
            greedy_column = line_search(0 * u)[0]
            while gamma > 0 and line_search(gamma * u)[0] != greedy_column:
                gamma = gamma / 2 if gamma > LEAST_GAMMA else 0.0

        # (1.24): rescale.
        y = gamma * y
        u = gamma * u
        L[faces] *= gamma

        x = active.spread(v)
        if monitor is not None:
            face_signs = np.bincount(faces, signs[faces], n).astype(np.int8)
            monitor(DescentState(column, step, gamma, x.copy(), y.copy(), L.copy(), face_signs))
        yield Step(x, y, done)


def _fit_with_signs(A: LinearMap, active: ActiveColumns, signs: Array, v: Array) -> Array:
    """Least squares on the active columns with these `signs` (0 for either), from a v that has them.

    The active-set method of Lawson and Hanson, "Solving least squares problems".
    """
    sign = np.zeros(A.shape[1])
    sign[active.indices] = signs
    dropped: list[int] = []
    for _ in range(3 * signs.size):  # their limit, in case rounding makes the method cycle
        # Go from v towards the free fit, and drop each column whose coefficient reaches 0 on the way.
        while True:
            fit = active.coefficients()
            wrong = np.flatnonzero(sign[active.indices] * fit < 0)
            if not wrong.size:
                break
            fractions = np.abs(v[wrong]) / (np.abs(v[wrong]) + np.abs(fit[wrong]))
            first = int(wrong[fractions.argmin()])
            v = np.delete(v + fractions.min() * (fit - v), first)
            dropped.append(active.indices[first])
            active.remove(first)
        v = fit
        if not dropped:
            break

        # Take back the dropped column that would improve the fit most, if any would.
        active.refine()
        block = A.columns(np.array(dropped))
        gains = sign[dropped] * (active.residual @ block) / np.linalg.norm(block, axis=0)
        if gains.max() <= ORTHOGONAL * norm(active.residual) or not active.add(dropped.pop(gains.argmax())):
            break
        v = np.append(v, 0)
    return v


def _exact_column_norms(A: LinearMap) -> Array:
    """For an operator, from one row or one column at a time, whichever are fewer. A keeps them."""
    m, n = A.shape
    if A.matrix is None and n <= m:
        A.column_norms = np.array([norm(A(np.eye(1, n, j)[0])) for j in range(n)])
    elif A.matrix is None:
        A.column_norms = np.sqrt(sum(A.H(np.eye(1, m, i)[0]) ** 2 for i in range(m)))
    return A.column_norms
