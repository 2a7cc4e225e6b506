"""Running a checked `Form`: one plain problem, each of its right-hand sides, or a path."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from l1lab._core import checks as check
from l1lab._core.checks import Array
from l1lab._core.driver import BY_CALLBACK, Callback, drive, finish, warn
from l1lab._core.problem import Problem
from l1lab._core.threads import on_all_threads
from l1lab.result import INFEASIBLE, LassoPath, Result
from l1lab.solve._forms import Form
from l1lab.solve._many import Series
from l1lab.solve._named import METHODS, named_steps
from l1lab.solve._scheduler import auto_steps
from l1lab.solve._simplify import SPARE, Change, simplified

MAX_ITER = 20_000
PLENTY = 100  # a max_iter that leaves room for solving a series together, which counts one iteration for each problem
TOO_COARSE = "the free part of x is so large that float64 cannot hold it closely enough; centre the data, or loosen tol"


class Runner:
    def __init__(self, form: Form, method: str, tol: float, max_iter: int | None) -> None:
        self.form, self.method = form, method
        self.tol = check.number("tol", tol, above=0)
        default = MAX_ITER if method == "auto" else METHODS[method].max_iter
        self.max_iter = check.count("max_iter", default if max_iter is None else max_iter, at_least=0)
        self._together = method == "auto" and self.max_iter >= PLENTY

    def one(self, problem: Problem, callback: Callback | None = None, tol: float | None = None) -> Result:
        """Solve a plain problem, with no warning."""
        tol = tol or self.tol
        if self.method != "auto":
            steps = named_steps(problem, self.method, tol)
        elif change := simplified(problem):
            return self._through(change, callback, tol)
        else:
            steps = auto_steps(problem, tol, self.max_iter, watched=callback is not None)
        return drive(problem, steps, max_iter=self.max_iter, callback=callback, tol=tol, quiet=True)

    def _through(self, change: Change, callback: Callback | None, tol: float) -> Result:
        found = self.one(change.simpler, callback and (lambda z: callback(change.back(z))), SPARE * tol)
        step = change.judged(found.x, found.dual, found.analysis_dual, tol)
        message = TOO_COARSE if found.converged and not step.done else found.message.partition(" (gap")[0]
        return finish(change.original, step, found.n_iter or int(step.x.any()), message, quiet=True, tol=tol)

    def all(self, callback: Callback | None) -> Result:
        """Solve for each right-hand side. The callback sees the whole of x, and stops them all."""
        form, lam = self.form, self.form.problem.lam
        callback = check.callback(callback)
        if len(form.B) == 1:
            return self._single(callback)
        series = Series(form.problem, form.B, None if lam is None else np.full(len(form.B), lam), is_path=False)

        was_stopped = False

        def solve(problem: Problem, row: int) -> Result:
            def watch(x: Array) -> object:
                nonlocal was_stopped
                series.x[row] = x
                answer = self._show(series.x, callback)
                was_stopped = isinstance(answer, bool | np.bool_) and bool(answer)
                return answer

            if was_stopped:  # so this column stays at its start
                return replace(drive(problem, (), max_iter=0, tol=self.tol, quiet=True), message=BY_CALLBACK)
            return self.one(problem, callback and watch)

        if self._together and callback is None:
            series.solve_together(self.tol)
        series.solve(solve, form.X0)
        return Result(
            form.outward(series.x, "x"),
            form.outward(series.dual, "b"),
            bool(series.converged.all()),
            float(series.gap.max()),
            float(np.linalg.norm(series.residual_norm)),
            series.n_iter,
            form.user.count,
            self._report(series, "right-hand sides", "column {}".format),
            analysis_dual=None if series.analysis_dual is None else form.outward(series.analysis_dual, "u"),
        )

    def _single(self, callback: Callback | None) -> Result:
        form = self.form
        found = self.one(form.problem, callback and (lambda x: self._show(x[None], callback)))
        if not found.converged and found.message != BY_CALLBACK:
            warn(found.message)
        x = form.outward(found.x[None], "x")
        y = form.outward(found.dual[None], "b")
        u = None if found.analysis_dual is None else form.outward(found.analysis_dual[None], "u")
        return replace(found, x=x, dual=y, n_matvec=form.user.count, analysis_dual=u)

    def _show(self, rows: Array, callback: Callback | None) -> object:
        return callback and on_all_threads(callback, self.form.outward(rows, "x").copy())

    def path(self, lams: Array, start: Array | None) -> LassoPath:
        """Solve from the largest lam down, and return the answers in the order of `lams`."""
        form = self.form
        order = np.argsort(-lams, kind="stable")
        series = Series(form.problem, np.broadcast_to(form.B, (len(lams), form.B.shape[1])), lams[order], is_path=True)
        if self._together:
            series.solve_together(self.tol)
        series.solve(lambda problem, _: self.one(problem), None if start is None else start[None])
        self._report(series, "values of lam", lambda row: f"lam = {lams[order[row]]:.3g}")
        back = np.argsort(order)

        def stack(rows: Array, like: str) -> Array:
            return form.outward(rows if (np.diff(back) > 0).all() else rows[back], like, series=True)

        u = None if series.analysis_dual is None else stack(series.analysis_dual, "u")
        measures = series.converged[back], series.gap[back], series.residual_norm[back]
        return LassoPath(lams, stack(series.x, "x"), stack(series.dual, "b"), *measures, form.user.count, u)

    def _report(self, series: Series, kind: str, name: Callable[[int], str]) -> str:
        """The message of the whole series. Warns if any stopped short, unless the callback asked for that."""
        failed = np.flatnonzero(~series.converged).tolist()
        if not failed:
            return f"certified optimal to {self.tol:g}"
        if BY_CALLBACK in series.messages.values():
            return BY_CALLBACK
        worst = max(failed, key=lambda row: INFEASIBLE in series.messages[row])
        message = f"{len(failed)} of {len(series.B)} {kind} are not certified; at {name(worst)}: "
        message += series.messages[worst]
        warn(message)
        return message
