"""The races on penalties with structure."""

from functools import partial

import numpy as np
from numpy.linalg import norm

from benchmarks.peers import structured as peers
from benchmarks.problems.forms import Picture, Problem, Sweep, Workload
from benchmarks.races import variation
from benchmarks.referee import Race, as_good


def _objective(w: Workload, x: np.ndarray) -> float:
    assert w.lam is not None
    z = w.penalty["analysis"] @ x if "analysis" in w.penalty else x
    squares = (z**2).reshape(len(z), -1).sum(axis=1)
    if "groups" in w.penalty:
        squares = np.bincount(w.penalty["groups"], squares)
    return float(0.5 * norm(w.A @ x - w.b) ** 2 + w.lam * np.sqrt(squares).sum())


def _group_size(labels: np.ndarray) -> int:
    return int(np.bincount(labels).max())


def _path(w: Sweep) -> Race:
    """A peer must match the objective at each value."""
    assert w.groups is not None
    size = _group_size(w.groups)

    def objectives(x: np.ndarray) -> np.ndarray:
        penalties = norm(x.reshape(-1, size, len(w.lams)), axis=1).sum(axis=0)
        return 0.5 * norm(w.A @ x - w.b[:, None], axis=0) ** 2 + w.lams * penalties

    return Race(w.solve, as_good(objectives), peers.group_path(w, size))


def race(kind: str, w: Problem) -> Race:
    if isinstance(w, Picture):
        return variation.race(kind, w)
    if isinstance(w, Sweep):
        return _path(w)
    if kind == "steps":
        rivals = peers.fused(w)
    elif kind == "joint-correlated":
        rivals = peers.multitask(w)
    elif kind == "sparse-group":
        rivals = peers.sparse_group(w, _group_size(w.penalty["groups"]))
    else:
        rivals = peers.interior_point(w)
    return Race(w.solve, as_good(partial(_objective, w)), rivals)
