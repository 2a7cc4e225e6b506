"""What one factorization of the interior-point method costs, in multiplications within a product of matrices."""

import numpy as np
import scipy.sparse as sp

from l1lab._core.linear_map import LinearMap
from l1lab._core.problem import Problem
from l1lab.solve._scaling import membership
from l1lab.solve._stage import SMALL, groups_of
from l1lab.solve._stages.interior_points._mehrotra import DENSE_BLOCK
from l1lab.solve._stages.interior_points._systems import DENSE
from l1lab.solve._structure import remembered, separator, sparse_form

SPARSE_COST = 100  # of one multiplication in a sparse factorization
NARROW = 32  # a band, or a row, of up to this many entries costs a factorization almost nothing
ROOM = 2e7  # entries of a factor's band; with its fill and its indices, that takes up to 2 GB


@remembered
def sparse_work(A: LinearMap, problem: Problem) -> float:
    """A column of the factor spans the band of A and of D's groups, and all rows and columns too long for a band."""
    n, D = A.shape[1], problem.analysis
    of_A, of_D = sparse_form(A), sp.eye_array(n) if D is None else sparse_form(D)
    dense = [M for M, form in ((A, of_A), (D, of_D)) if M and form is None]
    if any(M.matrix is None and M.shape[0] * n > 4 * SMALL for M in dense):
        return np.inf
    none = sp.csr_array((0, n))
    of_groups = none if of_D is None else membership(groups_of(problem)) @ abs(of_D)
    rows = sp.vstack([none if of_A is None else abs(of_A), of_groups], "csr")
    is_short = np.diff(rows.indptr) <= NARROW
    short = rows[is_short]
    is_long = np.bincount(short.indices, minlength=n) > DENSE * sum(rows.shape) ** 0.5
    links = short[:, ~is_long].T @ short[:, ~is_long]
    width = separator(links) + np.count_nonzero(~is_short) + is_long.sum() + sum(M.shape[0] for M in dense)
    sizes = 1.0 * np.bincount(groups_of(problem))  # each group has a dense block
    entries = n * float(min(width, n)) + (sizes**2).sum()
    work = SPARSE_COST * (n * float(min(width, n)) ** 2 + (sizes**3).sum()) if entries < ROOM else np.inf
    is_eliminated = dense == [A] and A.shape[0] * n > DENSE_BLOCK and not problem.is_exact
    return min(work, n**3) if is_eliminated else work
