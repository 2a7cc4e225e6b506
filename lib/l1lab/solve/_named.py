"""method=NAME: a paper's iteration or our variant of it, run in units that suit it and stopped by the certificate."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from l1lab._core.certificate import judge
from l1lab._core.driver import Step
from l1lab._core.linear_map import norm, peak
from l1lab._core.problem import Problem
from l1lab.methods import _fpc, _gelma, _gpsr, _ista, _rescaled_descent, _variants
from l1lab.solve._scaling import rescaled
from l1lab.solve._stage import typical_weight


class Method(NamedTuple):
    steps: Callable[[Problem], Iterator[Step]]  # for a problem with ‖A‖ = ‖b‖ = 1
    takes: str
    check_every: int = 10
    max_iter: int = 100_000


def _gelma_steps(problem: Problem) -> Iterator[Step]:
    """At dt = ½ GeLMA is Chambolle and Pock's primal-dual iteration, which converges for ‖A‖ < 2."""
    tau = _gelma.ALPHA * peak(problem.correlation) / typical_weight(problem)
    return _gelma.gelma_steps(problem, tau, dt=0.5, rescale_to=1.99, tol=None)


BASIS_PURSUIT = {
    "gelma": Method(_gelma_steps, "complex weights nonneg x0"),
    "bregman": Method(_variants.bregman, "complex", check_every=1, max_iter=100),
    "linearized_bregman": Method(_variants.linearized_bregman, "complex"),
    "proximity": Method(_variants.proximity, "eps complex weights nonneg x0"),
    "rescaled_descent": Method(partial(_rescaled_descent.descent_steps, fixed_gamma=1.0, tol=1e-13), "weights nonneg"),
    "nesta": Method(_variants.nesta, "eps complex x0"),
}
LASSO = {
    "ista": Method(_ista.shrinkage_steps, "complex weights nonneg x0"),
    "fista": Method(partial(_ista.shrinkage_steps, momentum=True), "complex weights nonneg x0"),
    "fpc": Method(partial(_fpc.fpc_steps, xtol=None), "complex x0"),
    "gpsr_basic": Method(partial(_gpsr.gpsr_steps, bb=False), "weights nonneg x0"),
    "gpsr_bb": Method(partial(_gpsr.gpsr_steps, bb=True), "weights nonneg x0"),
}
METHODS = BASIS_PURSUIT | LASSO


def named_steps(problem: Problem, name: str, tol: float) -> Iterator[Step]:
    """Refuse at once what the method cannot take, and return its steps."""
    method = METHODS[name]
    asked = {
        "complex": problem.is_complex and "complex data",
        "eps": problem.eps > 0 and "eps > 0",
        "weights": problem.weights is not None and "weights",
        "nonneg": problem.nonneg and "nonneg",
        "x0": problem.x0 is not None and "x0",
        "groups": problem.groups is not None and "groups or joint",
        "analysis": problem.analysis is not None and "analysis",
        "zero": problem.lam == 0 and "lam = 0",
    }
    refused = [text for option, text in asked.items() if text and option not in method.takes.split()]
    if refused:
        raise ValueError(f"method {name!r} cannot take {' or '.join(refused)}; method='auto' can")
    return _certified(problem, method, tol)


def _certified(problem: Problem, method: Method, tol: float) -> Iterator[Step]:
    unit = norm(problem.b) / problem.A.norm  # of x
    scaled, _ = rescaled(problem, 1 / norm(problem.b), unit)
    was_done = False
    for count, inner in enumerate(method.steps(scaled), 1):
        x = unit * inner.x
        due = count % method.check_every == 0 or (inner.done and not was_done)
        was_done = inner.done
        proof = judge(problem, x, inner.dual, tol) if due else None
        yield Step(x, inner.dual, bool(proof), proof)
