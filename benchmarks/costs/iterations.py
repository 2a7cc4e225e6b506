"""What one iteration of each paper's method costs, over the bare transforms that it makes."""

from collections.abc import Callable
from functools import partial
from statistics import median
from time import perf_counter

import numpy as np
import pandas as pd

import l1lab
from benchmarks.problems.forms import Workload
from benchmarks.problems.random import dct
from l1lab import methods

LAM = 0.1
METHODS: dict[str, Callable[..., l1lab.Result]] = {
    "fpc": partial(methods.fpc, lam=LAM, xtol=1e-30, gtol=1e9),  # pays for both stop tests, and never stops
    "ista": partial(methods.ista, lam=LAM, tol=0),
    "fista": partial(methods.fista, lam=LAM, tol=0),
    "gpsr_basic": partial(methods.gpsr_basic, lam=LAM, tol=0),
    "gpsr_bb": partial(methods.gpsr_bb, lam=LAM, tol=0),
    "linearized_bregman": partial(methods.linearized_bregman, tol=0),
    "gelma": partial(methods.gelma, tol=0),
    **{f"proximity, Algorithm {k}": partial(methods.proximity, algorithm=k, tol=0) for k in (1, 2, 3)},
    "nesta": partial(methods.nesta, tol=1e-30),
}
WHOLE_RUNS: dict[str, Callable[..., l1lab.Result]] = {  # their iterations are few, or each is a solve
    "bregman": partial(methods.bregman, tol=0, max_iter=1),
    "hrss": partial(methods.hrss, tol=0, max_iter=6),
    "debias": lambda A, b: methods.debias(A, b, np.arange(A.shape[1]) % 50 == 0),
    "minimum_norm": methods.minimum_norm,
}


def _cost(method: Callable[..., l1lab.Result], w: Workload, rounds: int = 3) -> tuple[float, float]:
    """Seconds per application, and that over a bare transform. The two take turns, so that drift cancels."""
    x, pairs = w.A.rmatvec(w.b), []
    for _ in range(rounds):
        start = perf_counter()
        count = method(w.A, w.b).n_matvec
        middle = perf_counter()
        for _ in range(20):
            w.A.matvec(x), w.A.rmatvec(w.b)
        pairs.append(((middle - start) / count, (perf_counter() - middle) / 40))
    return median(ours for ours, _ in pairs), median(ours / bare for ours, bare in pairs)


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for n in (2**17, 2**20):
        w = dct(np.random.default_rng(0), n, decades=1)
        runs = {name: partial(method, max_iter=60) for name, method in METHODS.items()} | WHOLE_RUNS
        for name in runs if n == 2**17 else ["fpc"]:
            cost, ratio = _cost(runs[name], w)
            rows.append({"method": name, "n": n, "ms per application": 1e3 * cost, "over the bare transform": ratio})
    return {"iterations": pd.DataFrame(rows)}
