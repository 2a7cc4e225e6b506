"""The semismooth Newton augmented Lagrangian method, for any penalty on x whose columns are at hand.

Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method for solving Lasso problems". For a
centre x and a step σ, it looks for the dual vector y with

    A z + softness·y = b,    where z = prox_σ(x + σAᵀy).

The softness is lam for the lasso, eps/‖y‖ for an eps, and 0 for an exact fit. Newton's method solves this with the
matrix σAJAᵀ + softness·I, in which J, the Jacobian of the prox, involves only the support of z. Then z becomes the
centre, and σ grows. Every iterate is exactly sparse, and ill-conditioning costs few steps.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from l1lab._core.checks import Array
from l1lab._core.linear_map import dot, norm
from l1lab._core.problem import Problem
from l1lab.solve._gram import LARGEST, Gram, cholesky, likely_support, solver_of, worth_columns
from l1lab.solve._greedy import greedy_start
from l1lab.solve._scaling import as_real, equilibrated
from l1lab.solve._stage import CHEAP, Guess, Guesses, groups_of, in_applications, may_be_dense

GROWTH, LARGEST_STEP = 5, 1e7  # of σ, where A's columns, b and the weights have size 1
TETHER = 1e-6  # over σ: the pull of y towards its last value, which keeps the matrix regular in an exact fit
DAMPING = 0.01  # times the equation's relative error, as in Levenberg and Marquardt's method
STEPS = 25  # for one centre; a problem that needs more is one for interior points
LAST_TRIES = 6  # centres at the largest step
LARGE = 2**16  # entries of A under which a problem counts as small
TRIAL = 10  # applications after which the x of other stages shows how large the support is
FITS = 1e-7  # a residual that counts as none, where ‖b‖ = 1
SETTLED = 1e-12  # the error of Aᵀy, which is the move of the centre over σ, at which a guess is offered


def applies(problem: Problem, spent: float) -> bool:
    """A large lasso goes first to methods whose steps are cheaper, and then they say how large the support is."""
    A, (m, n) = problem.A.block or problem.A, problem.A.shape
    if problem.analysis is None and (A.matrix is not None or problem.is_exact) and m * n < LARGE:
        return True
    if not worth_columns(problem, spent) or not (spent > TRIAL or problem.is_exact):
        return False
    support = likely_support(problem) * (2 if problem.is_complex else 1)
    return spent >= in_applications(problem, STEPS * support**3 / 3) - CHEAP


def guesses(problem: Problem, tol: float) -> Guesses:
    if may_be_dense(problem.A):
        problem = replace(problem, A=problem.A.dense)
    real, from_real = as_real(problem)
    yield from map(from_real, _from_start(real))


def _from_start(real: Problem) -> Guesses:
    x = yield from greedy_start(real, Gram(real.A))
    problem, back = equilibrated(replace(real, x0=x))
    x = problem.start()
    r = problem.b - problem.A(x)
    # y starts at its bound. If x fits already, it starts near 0, so that few other entries reach theirs.
    y, share = (r, 1) if norm(r) > FITS else (problem.b, 1e-3)
    y = y * share / (problem.penalty.dual_norm(problem.A.H(y)) or 1)
    yield from map(back, steps(problem, Gram(problem.A), x, y))


def steps(problem: Problem, gram: Gram, x: Array, y: Array) -> Guesses:
    """The iterates from (x, y), for a real problem that is equilibrated. y is bounded by the weights, not by lam."""
    A, b = problem.A, problem.b
    order = np.argsort(groups_of(problem), kind="stable")
    is_piecewise_linear = problem.groups is None and not problem.eps
    sigma = 1.0
    last_tries = 0
    while last_tries < LAST_TRIES and norm(y):
        # Solve for y by Newton's method, around the centre x.
        tether, anchor = TETHER / sigma, y
        v = x + sigma * A.H(y)
        z = problem.shrink(v, sigma)
        for count in itertools.count():
            support = order[z[order] != 0]
            if count == STEPS or len(support) > LARGEST or gram.is_full:
                return
            softness = (problem.lam or problem.eps / norm(y)) + tether
            miss = b - A(z) - softness * y + tether * anchor
            root = _root_of_jacobian(problem, support, z, v)
            damping = DAMPING * norm(miss) / norm(y) + 1e-14 * sigma
            dy = _newton_step(problem, gram, support, root, sigma, softness + damping, y, miss)
            dv = sigma * A.H(dy)
            length = 1.0
            is_rounding = norm(miss) <= 1e-15 * (norm(v[support]) + sigma * norm(y))
            if not is_rounding:
                length = _line_search(problem, v, z, y, dv, dy, dot(miss, dy), sigma, (problem.lam or 0) + tether)
            y = y + length * dy
            v = v + length * dv
            last_z = z
            z = problem.shrink(v, sigma)

            keeps_signs = length == 1 and np.array_equal(np.sign(z), np.sign(last_z))
            is_close = norm(miss) <= norm(z - x) * (softness / sigma) ** 0.5
            if is_rounding or is_close or (is_piecewise_linear and keeps_signs):
                break
            yield Guess(z)

        if keeps_signs or is_rounding:  # unlike the prox of a large v, this form of z is free of cancellation
            z = np.zeros_like(x)
            z[support] = last_z[support] + root(root(dv[support, None]))[:, 0]
            z[z * last_z < 0] = 0
        is_settled = norm(z - x) <= SETTLED * sigma or sigma == LARGEST_STEP
        fit = gram.exact_fit(b, support, z[support]) if is_settled and problem.is_exact else z
        yield Guess(fit, y, 0.0) if is_settled and fit is not None else Guess(z)

        # Move the centre, and lengthen the step: twice over, if one Newton step was enough.
        x = z
        if sigma == LARGEST_STEP:
            last_tries += 1
        sigma = min(sigma * (GROWTH if count else GROWTH**2), LARGEST_STEP)


def _root_of_jacobian(problem: Problem, support: Array, z: Array, v: Array) -> Callable[[Array], Array]:
    """The map M → J^½ M. For a group with direction d that the prox shrinks by the factor c, J = cI + (1 − c)ddᵀ."""
    if problem.groups is None or not support.size:
        return lambda M: M
    _, starts, labels = np.unique(problem.groups[support], return_index=True, return_inverse=True)
    z, v = z[support, None], v[support, None]
    root = np.sqrt(z / v)
    d = z / np.sqrt(np.add.reduceat(z**2, starts))[labels]
    return lambda M: root * M + (1 - root) * d * np.add.reduceat(d * M, starts)[labels]


def _newton_step(
    problem: Problem, gram: Gram, support: Array, root: Callable, sigma: float, softness: float, y: Array, miss: Array
) -> Array:
    """Solve (σAJAᵀ + softness·I − eps·yyᵀ/‖y‖³) dy = miss, in the smaller of the two dimensions."""
    if gram.is_dense and len(support) > len(y) / 2:
        B = root(gram.A.columns(support).T)
        solve = solver_of(cholesky(sigma * (B.T @ B) + softness * np.eye(len(y)), ridge=0))
    else:
        G = root(root(gram.block(support)).T)
        inner = solver_of(cholesky(G + softness / sigma * np.eye(len(support)), ridge=0))

        def solve(q: Array) -> Array:  # by the Woodbury identity
            values = inner(root(gram.correlate(support, q)[:, None])[:, 0])
            return (q - gram.apply(support, root(values[:, None])[:, 0])) / softness

    dy = solve(miss)
    if problem.eps:  # by the Sherman-Morrison formula
        along = solve(y)
        dy += along * dot(y, dy) / max(norm(y) ** 3 / problem.eps - dot(y, along), 1e-9 * dot(y, along))
    return dy


def _line_search(
    problem: Problem, v: Array, z: Array, y: Array, dv: Array, dy: Array, slope: float, sigma: float, softness: float
) -> float:
    """The equation for y maximizes a concave function. Bisect its `slope` along dy, until that has about halved."""
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(50):
        new_y = y + length * dy
        now = slope - dot(problem.shrink(v + length * dv, sigma) - z, dv) / sigma - length * softness * dot(dy, dy)
        if problem.eps:
            now -= problem.eps * dot(new_y / norm(new_y) - y / norm(y), dy)
        if now >= -slope / 20 and (length == 1 or now <= slope / 2):
            break
        if now > 0:
            low = length
        else:
            high = length
        length = (low + high) / 2 if low else high / 4
    return length
