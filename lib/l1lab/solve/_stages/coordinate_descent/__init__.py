"""Block coordinate descent on working sets: for a large sparse matrix, and for groups, joint or complex unknowns.

Each round takes the groups that are in use and those nearest to entering, and solves roughly on them, one at a time:

    x_g ← prox(x_g + A_gᴴr/‖A_g‖²).

Every few sweeps are extrapolated. Bertrand, Klopfenstein, Bannier, Gidel and Massias, "Beyond L1: faster and better
sparse models with skglm", describe the scheme.
"""

import numpy as np
import scipy.sparse as sp

from l1lab._core.checks import Array
from l1lab._core.linear_map import dot, norm, probe
from l1lab._core.problem import Problem
from l1lab.prox import shrink
from l1lab.solve._anderson import extrapolate
from l1lab.solve._compile import compiled, worth_compiling
from l1lab.solve._gram import strongest
from l1lab.solve._level import Level
from l1lab.solve._stage import Guess, Guesses, feasible_start, is_penalized, residual_at, weights_of
from l1lab.solve._stages.coordinate_descent._sparse_group import sparse_group
from l1lab.solve._stages.coordinate_descent._sweeps import Blocks, find_curvatures, sweeps

LARGE_SPARSE = 2**20  # entries, zeros included, from which this is faster than pivoting
FEWEST_SPARSE, FEWEST_DENSE = 3000, 30  # groups that a round adds: fewer would cost less than the look at the rest
NEAR = 0.8  # the share of its bound from which a group is likely to be needed soon
ROUGH, FINE = 0.1, 1e-4  # by how much a round cuts the error: while groups are missing, and when none seems to be
SEEKING = 0.003  # and while lam is sought for an eps, since the secant rule needs true residuals
DEPTH = 8  # sweeps behind one extrapolation
EXTRAPOLATIONS = 15  # in one round, at most


def applies(problem: Problem, spent: float) -> bool:
    A = problem.A.block or problem.A
    if A.matrix is None or problem.is_exact or not is_penalized(problem):
        return False
    if problem.analysis is not None and sparse_group(problem) is None:
        return False
    if problem.is_l1 and not problem.is_complex and not (sp.issparse(A.matrix) and np.prod(A.shape) >= LARGE_SPARSE):
        return False
    return worth_compiling(problem)


def guesses(problem: Problem, tol: float) -> Guesses:
    split = sparse_group(problem)
    if split is None:
        yield from _rounds(problem, None, tol)
        return
    for guess in _rounds(split.plain, split.single_weights, tol):
        yield guess._replace(analysis_dual=split.multiplier(guess.analysis_dual), shows_support=True)


def _rounds(problem: Problem, single_weights: Array | None, tol: float) -> Guesses:
    """`single_weights` are those of an l1 norm that is added to the penalty."""
    penalty = problem.penalty
    descent = _Descent(problem, single_weights)
    weights = np.maximum(penalty.weight, 1e-100)
    fewest = FEWEST_SPARSE if sp.issparse(descent.matrix) else FEWEST_DENSE
    x = feasible_start(problem)
    r, g = residual_at(problem, x)
    level = Level(problem, norm(r), g, flattest=SEEKING)
    work = 0.0
    while True:
        # Measure the gap. With an eps, that may move lam.
        rest, parts = g, None
        if single_weights is not None:  # the l1 norm takes what it can of g, and the groups the rest
            rest = shrink(g, level.lam * single_weights)
            parts = np.append(g - rest, np.maximum(rest, 0) if problem.nonneg else rest)
        error = level.error(x, norm(r), rest)
        yield Guess(x, r, error, norm(r), work, parts, gradient=g)

        # Choose the working set, and how closely to solve on it.
        used = (penalty.sizes(x) > 0).nonzero()[0]
        excess = penalty.pull(rest) / weights - NEAR * level.lam
        excess[used] = 0
        chosen = np.sort(np.append(used, strongest(excess, max(2 * len(used), fewest))))
        if problem.lam is None:
            goal = SEEKING * error
        elif error <= tol:  # the estimate was too rosy
            goal = ROUGH * error
        else:
            none_is_missing = excess.max() <= (1 - NEAR) * level.lam
            goal = max((FINE if none_is_missing else ROUGH) * error, 0.7 * tol)
        r, work = descent.solve(chosen, x, r, level.lam, goal)
        g = problem.A.H(r)


class _Descent:
    """The columns of A, sorted into their groups."""

    def __init__(self, problem: Problem, single_weights: Array | None) -> None:
        self.problem, self.single_weights = problem, single_weights
        self.matrix = (problem.A.block or problem.A).matrix
        self.sides = problem.A.shape[1] // self.matrix.shape[1]  # right-hand sides
        if problem.groups is not None:
            labels = problem.groups[:: self.sides]
            self.order = np.argsort(labels, kind="stable")
            self.sizes = np.bincount(labels)
            self.firsts = np.cumsum(self.sizes) - self.sizes
        self.curvatures = np.zeros(self.matrix.shape[1])  # of each group, once it has been needed

    def _members(self, chosen: Array) -> tuple[Array, Array]:
        """The columns of these groups, and where each group starts among them."""
        if self.problem.groups is None:
            return chosen, np.arange(len(chosen) + 1)
        edges = np.append(0, np.cumsum(self.sizes[chosen]))
        return self.order[np.arange(edges[-1]) + np.repeat(self.firsts[chosen] - edges[:-1], np.diff(edges))], edges

    def solve(self, chosen: Array, x: Array, r: Array, lam: float, goal: float) -> tuple[Array, float]:
        """Descend on these groups, changing x. Returns the new residual, and the work in applications of A."""
        problem, (columns, edges) = self.problem, self._members(chosen)
        M = self.matrix[:, columns]
        if sp.issparse(M):
            data, rows, starts = M.data, M.indices.astype(np.uint32), M.indptr
        else:
            data, rows, starts = M.ravel(order="F"), None, np.arange(len(columns) + 1) * len(M)
        bounds = lam * weights_of(problem)[columns[edges[:-1]] * self.sides]
        single_bounds = np.zeros(len(columns)) if self.single_weights is None else lam * self.single_weights[columns]
        blocks = Blocks(data, starts.astype(np.uint64), edges, self.curvatures[chosen], bounds, single_bounds)
        X = x.reshape(-1, self.sides)[columns]
        R = r.reshape(-1, self.sides).T.copy()
        if not blocks.curvatures.all():
            compiled(find_curvatures)(blocks, rows, probe(len(X)).astype(X.dtype), np.zeros_like(R[0]))
            self.curvatures[chosen] = blocks.curvatures

        def sizes(X: Array) -> Array:
            return np.sqrt(np.add.reduceat((np.abs(X) ** 2).sum(axis=1), edges[:-1]))

        iterates, work = np.empty((DEPTH + 1, *X.shape), X.dtype), 0.0
        for _ in range(EXTRAPOLATIONS):
            count = compiled(sweeps)(blocks, rows, problem.nonneg, float(goal), X, R, iterates)
            work += (count + 1) * data.size / self.matrix.size
            if count == 0:
                break
            if count <= DEPTH:
                continue
            # Extrapolate, and keep the leap if it lowers the objective.
            leap = extrapolate(iterates.reshape(DEPTH + 1, -1))[0].reshape(X.shape)
            leap[(leap.conj() * X).real <= 0] = 0  # no entry changes its sign
            change = (M @ (leap - X)).T
            growth = dot(bounds, sizes(leap) - sizes(X)) + dot(single_bounds, np.abs(leap[:, 0]) - np.abs(X[:, 0]))
            if dot(change, change) / 2 - dot(change, R) + growth < 0:
                X[:] = leap
                R -= change
        x.reshape(-1, self.sides)[columns] = X
        return R.T.ravel(), work
