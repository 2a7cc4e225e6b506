"""Our own variants of the published methods, which ``method=NAME`` runs. No paper's notebook uses them.

A certificate needs a dual vector that converges with x, from settings that suit any units. The published iterations
mostly stop before that, or leave a parameter to the user. Each variant yields steps until its caller stops it.

Proximity and NESTA run in rounds. After each, their parameter moves towards the value at which the primal and the dual
point travel distances in a set ratio, like the primal weight in Applegate and others, "Practical large-scale
linear programming using primal-dual hybrid gradient".
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from l1lab._core.driver import Step
from l1lab._core.linear_map import dot, norm, peak
from l1lab._core.problem import Problem
from l1lab.methods import _bregman, _linearized_bregman, _nesta, _proximity
from l1lab.methods._fpc import fpc_steps
from l1lab.methods._subproblems import final_iterate

TIGHTEST_GTOL = 1e-12  # rounding keeps FPC from meeting a much smaller one
SOLVED = 1e-3  # linearized Bregman moves its centre when the residual is this small beside ‖A‖·‖x − centre‖

FIRST_LENGTH = 20  # iterations in the first round; short, so that a poor parameter is soon corrected
GROWTH = 5  # each round is this much longer than the last, since hard problems need long ones
MOST_IMBALANCE = 16  # one round is rough evidence, so no larger imbalance is believed
ROUNDING = 1e-13  # moves this small beside the iterate are no evidence at all
LEAST_ALPHA, MOST_ALPHA = 1e-6, 1e12  # times 1/size, so that the threshold 1/alpha neither swamps u nor is lost in it
START_MU = 0.1  # of the largest entry of the least-norm solution; with no bias, NESTA's smoothing can stay large
LEAST_MU = 1e-10  # as a share of the first, so that the steps mu·g are not lost in rounding
BALANCE = 0.02  # mu·g is steered to travel this share as far as x; it sets the speed, and not the limit


def bregman(problem: Problem) -> Iterator[Step]:
    """Version 2 with ever tighter subproblems, each warm-started, so that the dual converges too."""
    A, b = problem.A, problem.b
    mu = peak(problem.correlation) / _bregman.MU_DIVISOR
    x = lam0 = None
    y = np.zeros_like(b)
    for digits in itertools.count(3):  # the first gtol is the default of `methods.bregman`, and so is xtol/gtol
        gtol = max(10.0**-digits, TIGHTEST_GTOL)
        lasso = replace(problem, b=b + mu * y, lam=mu, x0=x)
        x = final_iterate(fpc_steps(lasso, xtol=gtol / 10, gtol=gtol, lam0=lam0), _bregman.INNER_LIMIT)
        y = y + (b - A(x)) / mu
        lam0 = mu  # a warm start needs no continuation
        yield Step(x, y)


def linearized_bregman(problem: Problem) -> Iterator[Step]:
    """With kicking, and with the term ‖x − centre‖²/(2·delta) centred on each solution in turn, to remove its bias."""
    A, b = problem.A, problem.b
    mu, delta = _linearized_bregman.parameters(problem, None, None)
    y = b
    v = problem.correlation  # Aᴴy + centre/delta
    centre = problem.zeros()
    while True:
        x = delta * problem.shrink(v, mu)
        r = b - A(x)
        yield Step(x, y)
        g = A.H(r)
        s = _linearized_bregman.kick(v, g, x != 0, mu, dot(r, r) / delta)
        y = y + s * r
        v = v + s * g
        if norm(r) < SOLVED * A.norm * norm(x - centre):
            v = v + (x - centre) / delta
            centre = x


def proximity(problem: Problem) -> Iterator[Step]:
    """Algorithm 2 in ever longer rounds, in a form that needs no units or dynamic range.

    Each round restarts from the mean of the one before, which damps the slow oscillation of hard problems.
    In place of Algorithm 3's schedule, alpha moves towards the value at which u and v travel equally far.
    """
    size = _proximity.largest_entry(problem)
    alpha = _proximity.ALPHA / size
    step = _proximity.STEP / problem.A.norm**2
    u, v, v_bar = _proximity.start(problem)
    for length in itertools.count(FIRST_LENGTH, GROWTH):
        u_start, v_start = u, v
        iterates = _proximity.algorithm_2(problem, u, v, v_bar, alpha, step)
        sums: list = [0, 0, 0]
        for u, v, _, v_bar in itertools.islice(iterates, length):
            sums = list(map(np.add, sums, (u, v, v_bar)))
            yield Step(u, -v)
        u, v, v_bar = (total / length for total in sums)

        primal_move = norm(u - u_start)
        dual_move = step**0.5 * norm(v - v_start)
        change = _correction(dual_move, primal_move, norm(u))
        if LEAST_ALPHA < alpha * change * size < MOST_ALPHA:
            alpha *= change
            v = v / change  # the multiplier, step·alpha·v, stays where it is
            v_bar = v_bar / change


def nesta(problem: Problem) -> Iterator[Step]:
    """NESTA's stages as rounds, without the bias of a fixed smoothing.

    Each round centres the smoothing on the last one's gradient g, as in the method of multipliers.
    """
    c = _nesta.frame(problem)
    x = _nesta.start(problem, c)
    g = problem.zeros()
    mu = START_MU * peak(problem.correlation) / c
    least_mu = LEAST_MU * mu
    for length in itertools.count(FIRST_LENGTH, GROWTH):
        x_start, g_start = x, g
        x, dual = yield from _nesta.run_stage(problem, c, x, mu, None, length, centre=mu * g)
        yield Step(x, dual)
        g = _nesta.clip(x / mu + g, 1.0)

        primal_move = norm(x - x_start)
        dual_move = mu * norm(g - g_start)
        mu = max(mu * _correction(primal_move, dual_move, norm(x), BALANCE), least_mu)


def _correction(move: float, other_move: float, size: float, share: float = 1.0) -> float:
    """The factor √(share·move/other_move) for the parameter, after a round that ends at an iterate of norm `size`."""
    if max(move, other_move) <= ROUNDING * size:
        return 1.0
    imbalance = share * move / other_move if other_move else MOST_IMBALANCE
    return min(max(imbalance, 1 / MOST_IMBALANCE), MOST_IMBALANCE) ** 0.5
