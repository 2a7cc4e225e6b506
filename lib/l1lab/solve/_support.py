"""Making an answer with a penalty on Dx show its support.

At the optimum, each group of Dx is zero or its multiplier u is at its bound. Iterative methods leave both a little
off, so we take the smaller of the two for zero, and project x onto D_Z x = 0 for those rows Z. The certificate then
says whether the choice was right.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr, splu, spsolve_triangular

from l1lab._core.certificate import judge
from l1lab._core.checks import Array
from l1lab._core.driver import Step
from l1lab._core.linear_map import LinearMap, peak
from l1lab._core.problem import Problem
from l1lab._core.span import power_of_two
from l1lab.operators import _Gradient
from l1lab.solve._stage import TINY
from l1lab.solve._structure import sparse_form

ROUNDING = 1e-14  # relative to x and to a column of D
SOFTNESS = 1e-14  # of the equations D_Z x = 0, which may depend on each other; refinement removes its effect
BALANCE = 1e-7  # its root, with which the system has the condition number of D_Z and not its square
REFINEMENTS = 5
ITERATIONS = 2000  # of least squares, where D is not sparse
DEGENERATE = 1e-5  # a relative size under which a group counts as zero even without slack
BOLDNESS = (1, 1e-2, 1e-4)  # how large a group may be against its slack, and still count as zero


def on_its_support(problem: Problem, step: Step, tol: float) -> Step | None:
    """A certified step near this one in which Dx is zero off its support, if one can be found."""
    D, proof = problem.analysis, step.proof
    if D is None or proof is None or proof.analysis_dual is None or problem.lam == 0 or _is_isotropic_image(problem, D):
        return step
    for boldness in BOLDNESS:
        zero, free = _face(problem, D, step.x, proof.dual, proof.analysis_dual, boldness)
        x = _projected(D, step.x, zero, free)
        x = np.maximum(x, 0) if problem.nonneg else x
        for candidate in _with_exact_zeros(D, x, zero):
            new = judge(problem, candidate, proof.dual, tol, proof.analysis_dual)
            if new.optimal:
                return Step(candidate, new.dual, True, new)
    return None


def _is_isotropic_image(problem: Problem, D: LinearMap) -> bool:
    """Its gradient has lengths of every size down to 0, so no support stands out."""
    source = (D.block or D).source
    return isinstance(source, _Gradient) and len(source.grid) > 1 and problem.groups is not None


def _face(problem: Problem, D: LinearMap, x: Array, y: Array, u: Array, boldness: float) -> tuple[Array, Array]:
    """Masks of the rows of D that are off the support, and of the entries of x that are not held at x ≥ 0."""
    penalty = problem.penalty
    bounds = (problem.lam or 1) * penalty.weight
    sizes = penalty.sizes(D(x))
    slack = 1 - penalty.sizes(u) / np.maximum(bounds, TINY) + DEGENERATE
    scale = max(sizes.max(), DEGENERATE * D.gain * peak(x))  # all of Dx may be zero
    zero = penalty.spread((sizes <= boldness * slack * scale) & (bounds > 0))
    if not problem.nonneg:
        return zero, np.ones(len(x), bool)
    push = D.H(u) - problem.A.H(y)  # the multiplier of x ≥ 0
    return zero, x > boldness * peak(x) * (push / (D.gain * peak(u) or 1) + DEGENERATE)


def _with_exact_zeros(D: LinearMap, x: Array, zero: Array) -> Iterator[Array]:
    """x, and then an x nearby whose differences on these rows are not even rounding, which a large lam would charge.

    Each row of a difference matrix determines its last entry from earlier ones. So we round the differences and the
    first entries to multiples of one power of two, and add them up again, which is exact.
    """
    yield x
    matrix = sparse_form(D)
    if matrix is None:
        return
    entries = matrix.tocoo()
    last = np.zeros(len(zero), int)
    np.maximum.at(last, entries.row, entries.col * (entries.data != 0))
    places, rows = np.unique(last, return_index=True)
    T = sp.eye_array(len(x), format="csr")[places].T @ matrix.tocsr()[rows]
    has_row = T.diagonal() != 0
    T = T + sp.diags_array(1.0 * ~has_row)
    T = sp.csr_array(T / T.diagonal()[:, None])
    grid = 2.0**-52 * power_of_two(peak(abs(T) @ np.abs(x)))
    z = np.round(T @ x / grid) * grid
    z[places[zero[rows] & has_row[places]]] = 0
    summed = spsolve_triangular(T, z)
    if peak(summed - x) < DEGENERATE * peak(x):
        yield summed


def _projected(D: LinearMap, x: Array, zero: Array, free: Array) -> Array:
    """The nearest x with Dx = 0 on these rows. An entry that one of them picks out alone becomes exactly 0."""
    matrix: Any = sparse_form(D) if D.matrix is None else D.matrix
    if matrix is not None:
        entries = matrix[zero] != 0
        free &= entries[entries.sum(axis=1) == 1].sum(axis=0) == 0
    x = x * free
    rounding = ROUNDING * D.gain * peak(x)
    if peak(zero * D(x)) <= rounding:
        return x
    if sp.issparse(matrix):
        rows = matrix[zero][:, free] / D.gain
        k, n = rows.shape
        blocks = [[BALANCE * sp.eye_array(n), rows.conj().T], [rows, -SOFTNESS * sp.eye_array(k)]]
        solve = splu(sp.block_array(blocks, format="csc", dtype=x.dtype)).solve
        for _ in range(REFINEMENTS):
            x[free] -= solve(np.r_[np.zeros(n), rows @ x[free]])[:n]
    else:
        rows = LinearOperator(D.shape, lambda v: zero * D(free * v), lambda z: free * D.H(zero * z), dtype=x.dtype)
        miss = zero * D(x)
        x = x - lsqr(rows, miss, atol=0, btol=rounding / peak(miss) / 10, conlim=0, iter_lim=ITERATIONS)[0]
    return x
