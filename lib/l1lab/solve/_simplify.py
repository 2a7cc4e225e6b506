"""Changes of variables that come before any stage, so that one problem costs the same however it is posed.

The answer is judged again on the problem that the user gave.
"""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from l1lab._core.certificate import OFFSET, judge
from l1lab._core.checks import Array
from l1lab._core.driver import Step
from l1lab._core.free import free_part
from l1lab._core.linear_map import LinearMap, from_matrix, norm
from l1lab._core.problem import Problem
from l1lab._core.span import DEPENDENT
from l1lab.solve._stage import is_penalized
from l1lab.solve._support import on_its_support

SPARE = 0.8  # the share of tol that the simpler problem may use, since the way back rounds


class Change(NamedTuple):
    """From the `original` problem in x to a `simpler` one in z."""

    original: Problem
    simpler: Problem
    back: Callable[[Array], Array]  # from z to x

    def judged(self, z: Array, y: Array, u: Array | None, tol: float) -> Step:
        """The simpler problem's answer, as one of the original."""
        problem, x = self.original, self.back(z)
        if problem.analysis is not None and u is None:
            u = self.simpler.A.H(y)
        proof = judge(problem, x, y if y.any() else None, tol, u)
        step = Step(x, proof.dual, proof.optimal, proof)
        return step if step.done else on_its_support(problem, step, tol) or step


def simplified(problem: Problem) -> Change | None:
    return _as_synthesis(problem) or _without_free_part(problem)


def _as_synthesis(problem: Problem) -> Change | None:
    """If D is square and DDᴴ = diag(c), as for a wavelet basis or a diagonal, solve for z = Dx. Then x = Dᴴ(z/c)."""
    A, D = problem.A, problem.analysis
    if D is None or problem.nonneg or (c := D.row_squares) is None:
        return None
    if A.matrix is not None and D.matrix is not None:
        product = from_matrix(A.matrix @ (D.matrix.conj().T / c), parent=A)
    else:
        source = SimpleNamespace(args=(A.source, D.source))
        maps = lambda z: A(D.H(z / c)), lambda y: D(A.H(y)) / c
        product = LinearMap(A.shape, *maps, A.is_complex or D.is_complex, source=source, noise=max(A.noise, D.noise))
    x0 = None if problem.x0 is None else D(problem.x0)
    return Change(problem, replace(problem, A=product, analysis=None, x0=x0), lambda z: D.H(z / c))


def _without_free_part(problem: Problem) -> Change | None:
    """Make the free columns orthogonal, and subtract their fit from b, if either would cost the stages digits."""
    free, b = free_part(problem), problem.b
    if free is None or free.span is None or not b.any():
        return None
    rest = free.span.residual(b)
    is_least_squares = problem.lam is not None and not (problem.lam and is_penalized(problem))
    if is_least_squares or norm(rest) <= DEPENDENT * norm(b):  # nothing is left to solve
        rest = np.zeros_like(b)
    elif free.tame is problem.A and OFFSET * norm(rest) > norm(b):
        return None
    simpler = replace(problem, A=free.tame, b=rest)
    if problem.x0 is not None:
        simpler = replace(simpler, x0=(free_part(simpler) or free).fitted(rest, problem.x0))
    return Change(problem, simpler, lambda z: free.fitted(b, z))
