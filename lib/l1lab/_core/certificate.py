"""The proof of optimality: weak duality, evaluated in float64."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l1lab._core.balance import balance_of
from l1lab._core.checks import Array
from l1lab._core.free import FreePart, free_part
from l1lab._core.linear_map import dot, norm, peak
from l1lab._core.penalty import breaks_sign
from l1lab._core.problem import Problem

MARGIN = 1 + 1e-14  # admits an eps of ‖b‖, or a lam of max|Aᴴb|, that the user computed with other rounding
OFFSET = 100  # the factor by which b must exceed its rest, once the free part is fitted, to count as offset
PERFECT = 1e-14  # a residual, or a Dx, that counts as 0 beside the terms that it is the sum of


@dataclass(frozen=True, eq=False)
class Certificate:
    """How close an x is to optimal. It is truthy when `optimal` is.

    For several separate problems, `gap` and `infeasibility` are the worst, and `objective` and `lower_bound` are sums.

    Attributes
    ----------
    optimal : bool
        Whether `gap` and `infeasibility` are both at most the tolerance.
    gap : float
        ``abs(objective - lower_bound)``, relative to the larger of the two.
    infeasibility : float
        How far the residual norm exceeds eps, relative to the norm of b.
    objective : float
        The objective at x.
    lower_bound : float
        No feasible point has a smaller objective.
    residual_norm : float
        The l2 norm of ``A @ x - b``.
    dual : ndarray
        The dual vector y behind the bound, moved and scaled to be feasible.
    analysis_dual : ndarray or None
        With an analysis operator D, the vector u that goes with y.
    """

    optimal: bool
    gap: float
    infeasibility: float
    objective: float
    lower_bound: float
    residual_norm: float
    dual: Array = field(repr=False)
    analysis_dual: Array | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return self.optimal


def judge(
    problem: Problem, x: Array, y: Array | None = None, tol: float = 0.0, u: Array | None = None, g: Array | None = None
) -> Certificate:
    """Judge x by the best feasible multiple of (y, u), or of the residual if y is None.

    It applies A twice, or once if it is given g = Aᴴy. With a free part, it first moves (y, u) to balance it.
    """
    free = free_part(problem)
    r = problem.b - problem.A(x) if free is None else free.residual(problem.b, x)
    y = r if y is None else y
    unit = peak(y) or 1  # only the direction matters, and this keeps the norms in range
    y = y / unit
    if free is not None:
        return _judge_with(free, problem, x, r, y, None if u is None else u / unit, tol)
    g = problem.A.H(y) if g is None else g / unit
    return _verdict(problem, x, r, y, g, dot(problem.b, y), norm(problem.b), tol)


def _judge_with(
    free: FreePart, problem: Problem, x: Array, r: Array, y: Array, u: Array | None, tol: float
) -> Certificate:
    A, D, b, balance = free.tame, free.D, problem.b, balance_of(free)
    if free.span is not None:
        y = free.span.outside(y)
    u = np.zeros(0 if D is None else D.shape[0], y.dtype) if u is None or D is None else u * free.priced
    y, u, g, cosines = balance.restored(x, y, u, A.H(y))
    if not balance.miss(cosines) <= balance.rounding:  # so this pair proves nothing
        y, u, g, cosines = (np.zeros_like(v) for v in (y, u, g, cosines))

    # Re⟨b, y⟩ = Re⟨r, y⟩ + Re⟨x, Aᴴy⟩. In this form, what is free adds nothing, and so no rounding either.
    slope = dot(r, y) + (dot(x * ~free.free, g) if D is None else dot(D(x), u))
    if problem.nonneg:
        slope += dot(x, np.minimum(balance.left(u, g).real, 0))
    if problem.analysis is not None and D is None:
        u = np.zeros(problem.analysis.shape[0], y.dtype)
    size = norm(b)
    if problem.lam is None and free.span is not None:  # an offset must not excuse a miss of the constraint
        size = np.clip(OFFSET * norm(free.span.outside(b)), 1e-6 * size, size)
    return _verdict(problem, x, r, y, g if problem.analysis is None else u, slope, size, tol)


def estimate(problem: Problem, x: Array, y: Array, u: Array | None = None) -> Certificate:
    """What `judge` would say if (y, u) balanced the free part. It is cheaper, and proves nothing."""
    A, b = problem.A, problem.b
    return _verdict(problem, x, b - A(x), y, A.H(y) if u is None else u, dot(b, y), norm(b), 0.0)


def _verdict(
    problem: Problem, x: Array, r: Array, y: Array, u: Array, slope: float, size: float, tol: float
) -> Certificate:
    """`u` is what the weights bound, which is Aᴴy if there is no D. `slope` is Re⟨b, y⟩, and `size` is that of b."""
    excess = 0.0 if problem.lam == 0 else problem.penalty.dual_norm(u)
    residual = norm(r)
    sizes = size, residual, cost(problem, x, residual), slope, norm(y)
    objective, bound, scale, gap, infeasibility = map(float, _compare(problem.lam, problem.eps, excess, *sizes))
    optimal = bool(gap <= tol and infeasibility <= tol)
    analysis_dual = None if problem.analysis is None else scale * u
    return Certificate(optimal, gap, infeasibility, objective, bound, residual, scale * y, analysis_dual)


def judge_rows(
    problem: Problem, B: Array, lams: Array | None, X: Array, R: Array, Y: Array, G: Array
) -> tuple[Array, ...]:
    """`judge` for a stack of real l1 problems, with R = B − XAᵀ and G = YA. Y must be orthogonal to any free columns.

    Returns the gaps, the infeasibilities, and the multiples of Y that are dual feasible.
    """
    b_norm, r_norm, y_norm = (np.sqrt(np.vecdot(V, V)) for V in (B, R, Y))
    sizes = b_norm, r_norm, problem.penalty.values(X), np.vecdot(R, Y) + np.vecdot(X, G), y_norm
    *_, scale, gap, infeasibility = _compare(lams, problem.eps, problem.penalty.dual_norm(G), *sizes)
    return gap, infeasibility, scale


def error_of(proof: Certificate) -> float:
    """The least tol that it would meet."""
    return max(proof.gap, proof.infeasibility)


def cost(problem: Problem, x: Array, residual: float) -> float:
    """The penalty at x. If the objective is otherwise 0, a Dx that is all rounding counts as 0 too."""
    D = problem.analysis
    if D is None:
        return problem.penalty(x)
    if problem.nonneg and breaks_sign(x):
        return np.inf
    z = D(x)
    if problem.lam is None or residual <= PERFECT * norm(problem.b):
        priced = z if problem.weights is None else z[problem.weights > 0]
        if norm(priced) <= PERFECT * norm(D.column_norms * x):
            return 0.0
    return problem.penalty(z)


def _compare(
    lam: Any, eps: float, excess: Any, b_norm: Any, residual: Any, penalty: Any, slope: Any, y_norm: Any
) -> Any:
    """The objective, the bound, the multiple of y behind it, the gap and the infeasibility.

    `excess` is the dual norm of Aᴴy, and `slope` is Re⟨b, y⟩. The arguments may be arrays, with an entry a problem.
    """
    with np.errstate(all="ignore"):
        if lam is None:
            objective, slope, perfect = penalty, slope - eps * y_norm, False
            is_tight = b_norm > eps * MARGIN  # or else x = 0 is feasible, and a positive slope is rounding
            scale = _pick(is_tight & (slope > 0) & (excess > 0), np.divide(1, excess), 0)
            bound = scale * slope
            infeasibility = _pick(b_norm > 0, np.maximum(residual - eps, 0) / b_norm, residual > eps)
        else:
            paid = _pick(penalty < np.inf, lam * penalty, np.inf)
            objective, infeasibility = residual**2 / 2 + paid, 0 * residual
            scale = _pick(slope > 0, np.fmin(np.divide(lam, excess), np.divide(slope, y_norm**2)), 0)
            bound = scale * slope - (scale * y_norm) ** 2 / 2
            perfect = (objective <= (PERFECT * b_norm) ** 2) & (paid == 0)  # all that is left is rounding
        gap = np.abs(objective - bound) / np.maximum(np.maximum(objective, bound), 1e-300)
    return objective, bound, scale, _pick(perfect, 0, _pick(objective < np.inf, gap, np.inf)), infeasibility


def _pick(condition: Any, yes: Any, no: Any) -> Any:
    """`np.where`, which on scalars would be most of the time that a small problem spends here."""
    return np.where(condition, yes, no) if isinstance(condition, np.ndarray) else yes if condition else no


def zero_is_optimal(problem: Problem) -> bool:
    """Whether x = 0 is seen to solve the problem, at no cost in operator applications."""
    if problem.lam is None:
        return norm(problem.b) <= problem.eps * MARGIN
    if problem.analysis is not None:
        return not problem.correlation.any()
    penalty = problem.penalty
    bound = problem.lam * MARGIN
    if penalty.weights is None:
        return bool(penalty.dual_norm(problem.correlation) <= bound)
    return bool((penalty.pull(problem.correlation) <= bound * np.minimum(penalty.weights, 1e200)).all())
