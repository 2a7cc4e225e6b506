"""The races on repeated solves: paths, many right-hand sides, and joint recovery."""

from functools import partial

from benchmarks.peers import l1
from benchmarks.problems.forms import Sweep, Workload
from benchmarks.races.l1 import judge, lasso_objective
from benchmarks.referee import Race, as_good


def race(kind: str, w: Workload | Sweep) -> Race:
    """On a path, a peer must match the objective at each value."""
    if isinstance(w, Sweep):
        return Race(w.solve, as_good(partial(lasso_objective, w.A, w.b[:, None], w.lams)), l1.path_peers(w))
    if w.penalty.get("joint"):
        return Race(w.solve, judge(w), {"spgl1": l1.spectral_gradient(w)})
    return Race(w.solve, judge(w), l1.homotopy(l1.by_columns(w)))
