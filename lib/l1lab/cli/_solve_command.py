"""`l1lab solve`: read a problem, solve it, write the answer and say how good it is."""

import argparse
import json
import math
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import l1lab
from l1lab._core.checks import Array
from l1lab._regression import Standardized
from l1lab.files import write_array
from l1lab.files._entry import excerpt, printable
from l1lab.files._open import locate
from l1lab.files._read import Found, find_problem, read_labels, read_vector
from l1lab.files._write import SUFFIXES, atomic, destination

QUIET_SECONDS = 2.0  # a shorter solve shows no progress
LISTED = 20  # the summary names so many nonzeros, the largest first
CHOICE = "held-out rms error {rms_error:.4g}; --lam {lam_1se:.4g} is the sparsest within one standard error"
AT_AN_END = "the least error is at an end of the grid: either no column helps, or no penalty does"


def solve(arguments: argparse.Namespace) -> bool:
    """Return whether the problem was solved. ValueError means bad input."""
    sources = (arguments.problem, arguments.b, arguments.weights, arguments.groups)
    inputs = [source for source in sources if source is not None]
    out = _output(arguments.out, SUFFIXES, inputs)
    plot = _output(arguments.plot, (".png", ".pdf", ".svg"), inputs)
    problem, form, dropped = _read(arguments)

    options = {"tol": arguments.tol, "max_iter": arguments.max_iter} | form
    units = {"intercept": arguments.intercept, "standardize": arguments.standardize}
    A, b, lam, cv = problem.A, problem.b, arguments.lam, None
    start = time.perf_counter()
    series = "" if arguments.joint or b.ndim == 1 else f"solving for {b.shape[1]} right-hand sides"
    with warnings.catch_warnings(), _progress("cross-validating" if lam == "cv" else series) as callback:
        warnings.simplefilter("ignore", l1lab.ConvergenceWarning)  # the summary says so
        try:
            if lam == "cv":
                cv = l1lab.lasso_cv(A, b, **units, **options)
                lam = cv.lam
            posed = Standardized(A, b, **units)
            options.update(method=arguments.method, callback=callback)
            if lam is None:
                result = l1lab.basis_pursuit(posed.A, posed.b, eps=arguments.eps, **options)
            else:
                result = l1lab.lasso(posed.A, posed.b, lam, **options)
        except MemoryError:
            raise ValueError("the problem does not fit in memory") from None
    x, intercept, _ = posed.model(result.x)
    report = _report(arguments, problem, replace(result, x=x), lam, time.perf_counter() - start)
    report.update(
        groups=len(np.unique(form["groups"])) if "groups" in form else None,
        dropped=dropped,
        intercept=_spell(intercept) if arguments.intercept else None,
        cv=cv and {"rms_error": cv.error.min() ** 0.5, "lam_1se": cv.lam_1se, "inside": cv.inside},
    )
    if cv and not cv.converged:
        report.update(status="stopped short", converged=False, message="the cross-validation has uncertified solves")
    if report["status"] == "infeasible" and A.shape[0] > A.shape[1]:
        report["message"] += ". For a regression on a table, give --lam cv --intercept --standardize"

    if out:
        write_array(out, x, rows=problem.names, columns=problem.targets if x.ndim > 1 else ())
    if plot:
        from l1lab.compendium._solution_plots import save_solution

        with atomic(plot) as file:
            title = problem.A_source + ", with standardized columns" * arguments.standardize
            shown = {"title": title, "names": problem.names, "targets": problem.targets, "cv": cv}
            save_solution(file, plot.suffix[1:].lower(), posed.A, posed.b, result, lam=lam, **form, **shown)
    text = json.dumps(_strict(report), indent=2, allow_nan=False) if arguments.json else _summary(report)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return report["converged"]


def _read(arguments: argparse.Namespace) -> tuple[Found, dict[str, Any], list[str]]:
    """The problem, the options given that change its form, and all that the readers dropped."""
    layout = {name: getattr(arguments, name) for name in ("header", "index", "decimal")}
    problem = find_problem(arguments.problem, arguments.b, target=arguments.target, **layout)
    form: dict[str, Any] = {name: True for name in ("nonneg", "real", "joint") if getattr(arguments, name)}
    n, dropped = problem.A.shape[1], list(problem.dropped)
    if arguments.weights is not None:
        form["weights"], more = read_vector(arguments.weights, n, **layout)
        dropped += more
    if arguments.groups is not None:
        form["groups"], more = read_labels(arguments.groups, n, problem.names, arguments.header)
        dropped += more
    return problem, form, dropped


def _output(name: str | None, suffixes: tuple[str, ...], inputs: list[str]) -> Path | None:
    """Check an output's place before the work starts."""
    if name is None:
        return None
    path = destination(name, suffixes)
    for file, _ in map(locate, inputs):
        if os.path.exists(path) and os.path.exists(file) and path.samefile(file):
            raise ValueError(f"cannot write {printable(path)}: it is an input; choose another name")
    return path


@contextmanager
def _progress(series: str) -> Iterator[Callable[[Array], None] | None]:
    """Keep one status line up to date on a terminal; in a log, add a line now and then.

    One problem reports through the callback that this yields. A `series` of them, which this text describes, gets a
    clock instead: a callback would make the solver take them one at a time, which can be a hundred times slower.
    """
    terminal, start = sys.stderr.isatty(), time.monotonic()
    due, iteration, done = QUIET_SECONDS, 0, threading.Event()

    def say(status: str) -> None:
        nonlocal due
        elapsed = time.monotonic() - start
        due, line = elapsed + (0.25 if terminal else 10), f"{elapsed:.0f} s, {status}"
        print(f"\r\x1b[K{line}" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    def callback(x: Array) -> None:
        nonlocal iteration
        iteration += 1
        if time.monotonic() - start >= due:
            say(f"iteration {iteration}: {np.count_nonzero(x)} nonzeros, l1 norm {np.abs(x).sum():.6g}")

    def tick() -> None:
        while not done.wait(start + due - time.monotonic()):
            say(series)

    clock = threading.Thread(target=tick, daemon=True)
    if series:
        clock.start()
    try:
        yield None if series else callback
    finally:
        done.set()
        if clock.is_alive():
            clock.join()
        if terminal and due > QUIET_SECONDS:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _report(
    arguments: argparse.Namespace, problem: Found, result: l1lab.Result, lam: float | None, seconds: float
) -> dict[str, Any]:
    sizes = np.linalg.norm(result.x.reshape(len(result.x), -1), axis=1)
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    return {
        "status": result.status,
        "converged": result.converged,
        "message": result.message,
        "A": problem.A_source,
        "b": problem.b_source,
        "shape": problem.A.shape,
        "right_hand_sides": problem.b[0].size,
        "names": problem.names or None,
        "targets": problem.targets or None,
        "selected": [{"name": problem.names[j], "x": _spell(result.x[j])} for j in ranked] if problem.names else None,
        "eps": arguments.eps if lam is None else None,
        "lam": lam,
        "standardize": arguments.standardize,
        "joint": arguments.joint,
        "real": arguments.real,
        "method": arguments.method,
        "nonzeros": int(np.count_nonzero(result.x)),
        "l1_norm": np.abs(result.x).sum(),
        "residual_norm": result.residual_norm,
        "gap": result.gap,
        "n_iter": int(result.n_iter),
        "n_matvec": int(result.n_matvec),
        "seconds": seconds,
        "out": arguments.out,
        "plot": arguments.plot,
    }


def _spell(x: Array) -> Any:
    """Entries of x for JSON, which has no complex numbers and no infinity."""
    if x.ndim:
        return [_spell(value) for value in x]
    return float(x.real) if not x.imag and np.isfinite(x) else str(x).strip("()")


def _strict(report: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in report.items()}


def _summary(report: dict[str, Any]) -> str:
    (m, n), k, status, message = report["shape"], report["right_hand_sides"], report["status"], report["message"]
    posed = "basis pursuit, eps = {eps:g}" if report["lam"] is None else "lasso, lam = {lam:g}"
    forms = {"groups": "{groups} groups", "joint": "joint", "real": "real x", "standardize": "standardized columns"}
    cv, intercept = report["cv"], report["intercept"]
    selected = [f"{entry['name']} = {_rounded(entry['x'])}" for entry in report["selected"] or []]
    more = [f"and {len(selected) - LISTED} smaller; --out x.csv has them all"] * (len(selected) > LISTED)
    rows = {
        "A": f"{report['A']}, {m} x {n}",
        "b": report["b"] + f", {m} x {k}" * (k > 1),
        "dropped": report["dropped"],
        "problem": ", ".join([posed, *(text for name, text in forms.items() if report[name])]).format(**report),
        "cv": cv and [CHOICE.format(**cv)] + [AT_AN_END] * (not cv["inside"]),
        "status": message if message.startswith(status) else f"{status}: {message}",
        "nonzeros": f"{report['nonzeros']} of {n}{f' x {k}' * (k > 1)}, l1 norm {report['l1_norm']:.6g}",
        "selected": selected[:LISTED] + more,
        "constant": intercept is not None and f"intercept = {_rounded(intercept)}",
        "residual": f"{report['residual_norm']:.6g}",
        "gap": f"{report['gap']:.2g}",
        "time": f"{report['seconds']:.3g} s, {report['n_iter']} iterations",
        "x": report["out"] or "not saved; give --out x.npy, x.mat or x.csv",
        "plot": report["plot"],
    }
    lines = {name: [text] if isinstance(text, str) else text for name, text in rows.items() if text}
    return "\n".join(f"{name:>8}: " + f"\n{'':10}".join(map(printable, texts)) for name, texts in lines.items())


def _rounded(x: Any) -> str:
    if isinstance(x, list):
        return excerpt([_rounded(value) for value in x], 6)
    return f"{complex(x) if isinstance(x, str) else x:.6g}"
