"""A series of problems that share A: the columns of a matrix b, or a path of lam.

Real l1 problems are first pivoted on one Gram matrix, and judged together. The scheduler takes any that this leaves
uncertified, and all others, one by one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from l1lab._core.certificate import judge_rows
from l1lab._core.checks import Array
from l1lab._core.driver import finish
from l1lab._core.free import free_part
from l1lab._core.linear_map import norm
from l1lab._core.problem import Problem
from l1lab._core.threads import multiply
from l1lab.result import Result
from l1lab.solve._gram import LARGEST, Gram
from l1lab.solve._simplify import SPARE, Change, simplified
from l1lab.solve._stage import weights_of
from l1lab.solve._stages import coordinate_descent, pivoting

BLOCK = 2**22  # entries of the stacks that are judged at once
AHEAD = 96  # columns taken before a stretch, at least: one that is missing means doing the stretch again
STRETCH = 0.5  # the share of lam to which a path goes on before it looks for missing columns
HANDOVER = 200  # active columns of a large sparse matrix from which coordinate descent is cheaper than pivoting
COLUMNS_USED = 100  # by one problem, roughly: the whole Gram matrix pays if all together may use every column


class Series:
    """The answers so far, with a row or an entry for each problem."""

    def __init__(self, problem: Problem, B: Array, lams: Array | None, is_path: bool) -> None:
        count, D = len(B), problem.analysis
        self.problem = replace(problem, repeats=count)
        self.B, self.lams = B, lams
        self.is_path = is_path
        self.x = np.zeros((count, problem.A.shape[1]), B.dtype)
        self.dual = np.zeros(B.shape, B.dtype)
        self.analysis_dual = None if D is None else np.zeros((count, D.shape[0]), B.dtype)
        self.converged = np.zeros(count, bool)
        self.gap = np.ones(count)
        self.residual_norm = np.zeros(count)
        self.n_iter = 0
        self.messages: dict[int, str] = {}
        self._block = max(BLOCK // sum(problem.A.shape), 1)

    def _problem(self, i: int, x0: Array | None = None) -> Problem:
        b = self.problem.b if self.is_path or not i else self.B[i]
        return replace(self.problem, b=b, lam=None if self.lams is None else float(self.lams[i]), x0=x0)

    def solve(self, solve: Callable[[Problem, int], Result], starts: Array | None) -> None:
        """Solve those that are not yet certified. On a path, each starts from the one before."""
        for i in np.flatnonzero(~self.converged).tolist():
            if self.x[i].any():
                x0 = self.x[i]
            elif self.is_path and i:
                x0 = self.x[i - 1]
            else:
                x0 = None if starts is None else starts[i]
            self._keep(i, solve(self._problem(i, x0), i))

    def _keep(self, i: int, result: Result) -> None:
        for name in ("x", "dual", "analysis_dual", "converged", "gap", "residual_norm"):
            if getattr(self, name) is not None:
                getattr(self, name)[i] = getattr(result, name)
        self.n_iter += result.n_iter
        self.messages[i] = result.message

    def solve_together(self, tol: float) -> None:
        """Certify as many as pivoting can, if it applies."""
        problem = self.problem
        if problem.is_exact or (self.lams is not None and not self.lams.all()):
            return
        if change := simplified(problem):
            if self.is_path or change.simpler.b is problem.b:  # or else each b needs a change of its own
                self._through(change, tol)
            return
        if problem.A.matrix is None or not pivoting.applies(problem, 0):
            return
        if self.is_path:
            self._follow_path(tol)
        elif problem.A.shape[1] <= min(LARGEST, COLUMNS_USED * len(self.B)):
            gram = Gram(problem.A)
            gram.admit_all()
            for start in range(0, len(self.B), self._block):
                rows = slice(start, start + self._block)
                self._pivot_each(gram, rows)
                self._judge(rows, tol)

    def _through(self, change: Change, tol: float) -> None:
        B = np.broadcast_to(change.simpler.b, self.B.shape) if self.is_path else self.B
        simpler = Series(change.simpler, B, self.lams, self.is_path)
        simpler.solve_together(SPARE * tol)
        for i in np.flatnonzero(simpler.converged).tolist():
            step = change._replace(original=self._problem(i)).judged(simpler.x[i], simpler.dual[i], None, tol)
            self._keep(i, finish(self.problem, step, 1, "", quiet=True, tol=tol))

    def _pivot_each(self, gram: Gram, rows: slice) -> None:
        lasso = pivoting.Lasso(self.problem, gram)
        correlations = np.ascontiguousarray(self.problem.A.each(self.B[rows].T, adjoint=True).T)
        squares = np.vecdot(self.B[rows], self.B[rows]).tolist()
        for x, g, square in zip(self.x[rows], correlations, squares, strict=True):
            lasso.solve_afresh(x, g, square)

    def _follow_path(self, tol: float) -> None:
        """Walk down the path in stretches. After each, one product shows which columns it was missing."""
        problem, lams = self.problem, self.lams
        assert lams is not None
        gram = Gram(problem.A)
        if pivoting.wants_whole_gram(problem, lams[-1]):
            gram.admit_all()
        lasso = pivoting.Lasso(problem, gram)
        g, residual = problem.correlation, norm(problem.b)
        start = 0
        most = HANDOVER if not len(gram) and coordinate_descent.applies(problem, 0) else np.inf
        while start < len(lams) and lasso.size < most and not lasso.is_full:
            gram.admit(lasso.newcomers(g, STRETCH**0.5 * lams[start], AHEAD))
            lasso.refresh(g, residual)
            lowest = STRETCH * lams[start] if len(gram) < len(g) else 0
            rows = slice(start, min(int((lams >= lowest).sum()), start + self._block))
            for i in range(rows.start, rows.stop):
                lasso.solve(lams[i])
                self.x[i, gram.known] = lasso.x
            G = self._judge(rows, tol)
            g, residual = G[-1], self.residual_norm[rows][-1]

            missing = problem.pull(G) > lams[rows, None] * weights_of(problem) * (1 + pivoting.MARGIN)
            missing[:, gram.known] = False
            failed = np.flatnonzero(missing.any(axis=1) & ~self.converged[rows])
            if failed.size:
                gram.admit(np.flatnonzero(missing[failed[0]])[: max(lasso.size, pivoting.NARROW)])
            start = start + failed[0] if failed.size else rows.stop

    def _judge(self, rows: slice, tol: float) -> Array:
        """Returns Aᵀr for each. Without a basis of the free part, they are left to be judged one by one."""
        problem, B, X = self.problem, self.B[rows], self.x[rows]
        used = np.flatnonzero(X.any(axis=0))
        if 4 * len(used) < X.shape[1]:  # or else copying the columns would cost more than it saves
            R = B - X[:, used] @ problem.A.matrix[:, used].T
        else:
            R = B - multiply(problem.A.matrix, X.T).T
        free = free_part(problem)
        Y = free.span.outside(R.T).T if free and free.span else R
        G = problem.A.each(Y.T, adjoint=True).T
        if free is None or free.span:
            lams = None if self.lams is None else self.lams[rows]
            self.gap[rows], infeasibility, scale = judge_rows(problem, B, lams, X, R, Y, G)
            self.converged[rows] = np.maximum(self.gap[rows], infeasibility) <= tol
            self.residual_norm[rows] = np.sqrt(np.vecdot(R, R))
            self.n_iter += len(R)
            np.multiply(Y, scale[:, None], out=self.dual[rows])
        return G
