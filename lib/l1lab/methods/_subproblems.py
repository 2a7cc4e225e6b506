"""The inner loops of methods that solve a subproblem in each iteration."""

from collections.abc import Callable, Iterator
from itertools import islice

from l1lab._core.checks import Array
from l1lab._core.driver import Step
from l1lab._core.linear_map import dot, norm

ROUNDING = 1e-15  # relative, in a step of shrinkage


def final_iterate(steps: Iterator[Step], limit: int) -> Array:
    """The first x that meets the method's stop rule, or else the x after `limit` steps."""
    for step in islice(steps, limit):
        if step.done:
            break
    return step.x


def has_settled(step: Array, x: Array, xtol: float, terms: float) -> bool:
    """Whether a step of shrinkage is as short as xtol·‖x‖, or is only rounding.

    `terms` is the size of what was added up and then shrunk. Where x has just left 0, it is far larger than x, and its
    rounding alone would keep the relative test from ever holding.
    """
    return norm(step) <= max(xtol * norm(x), ROUNDING * terms)


def restarted_fista(
    update: Callable[[Array], Array], x: Array, xtol: float, terms: float, limit: int
) -> tuple[Array, bool]:
    """Accelerate the proximal gradient step `update`. Return x, and whether it `has_settled`.

    The count k behind the momentum k/(k + 3) restarts when a step opposes the last move. O'Donoghue and
    Candès, "Adaptive restart for accelerated gradient schemes".
    """
    y = x
    k = 0
    for _ in range(limit):
        previous = x
        x = update(y)
        step = x - y
        if has_settled(step, x, xtol, terms):
            return x, True
        move = x - previous
        k = 0 if dot(step, move) < 0 else k + 1
        y = x + k / (k + 3) * move
    return x, False
