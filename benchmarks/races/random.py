"""The races on random problems: a certified answer against each peer's fastest way to within 1e-6 of it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.linalg import norm

from benchmarks.peers.random import peers
from benchmarks.problems.random import RANDOM
from benchmarks.referee import fastest, time_peers
from benchmarks.timing import seconds

ACCURACY = 1e-6
CAP = 60  # seconds for a peer
LAG = 3  # a peer is stopped once it has taken this many times as long as the fastest


def _race(kind: str, seed: int) -> Iterator[dict[str, Any]]:
    """A row for each peer and each layout of A."""
    w = RANDOM[kind](np.random.default_rng(seed))
    layouts = {"rows": w}
    if isinstance(w.A, np.ndarray):  # coordinate descent wants columns, and otherwise pays for a copy
        layouts = {"rows": w._replace(A=np.ascontiguousarray(w.A)), "columns": w._replace(A=np.asfortranarray(w.A))}
    result = w.solve()
    assert result.converged, (kind, seed, result.message)

    def good(x: np.ndarray, *_: np.ndarray) -> bool:
        return bool(norm(x - result.x) <= ACCURACY * norm(result.x))

    for layout, stored in layouts.items():
        ours = seconds(stored.solve)
        finishes = time_peers(kind, peers(stored), good, CAP, LAG if layout == "rows" else 1)
        for peer, finish in finishes.items():
            yield {
                **{"kind": kind, "layout": layout, "ours": ours, "applications": result.n_matvec, "peer": peer},
                **{"theirs": finish.seconds, "missed": not finish.reached, "fastest": peer == fastest(finishes)},
            }


def _median(runs: pd.DataFrame, column: str) -> str:
    """Over the seeds. After ">" it is a lower bound, because the peer did not get there on some of them."""
    return f"{'> ' if runs.missed.any() else ''}{runs[column].median():.3g}" if len(runs) else ""


def run(seeds: int, kinds: Sequence[str] = tuple(RANDOM)) -> dict[str, pd.DataFrame]:
    runs = pd.DataFrame(row for kind in kinds for seed in range(seeds) for row in _race(kind, seed))
    runs["ratio"] = runs.theirs / runs.ours
    summary, all_peers = [], []
    for kind, mine in runs.groupby("kind", sort=False):
        by_rows, by_columns = mine[mine.layout == "rows"], mine[mine.layout == "columns"]
        best = by_rows[by_rows.fastest]
        summary.append(
            {
                "kind": kind,
                "l1lab, s": best.ours.median(),
                "applications": int(best.applications.median()),
                "fastest peer": best.peer.mode()[0],
                "peer, s": _median(best, "theirs"),
                "ratio": _median(best, "ratio"),
                "range": f"{best.ratio.min():.1f} to {best.ratio.max():.1f}",
                "ratio, column-major A": _median(by_columns[by_columns.fastest], "ratio"),
            }
        )
        all_peers.append({"kind": kind} | {peer: _median(its, "theirs") for peer, its in by_rows.groupby("peer")})
    return {"random": pd.DataFrame(summary), "peers": pd.DataFrame(all_peers)}
