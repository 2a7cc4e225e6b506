"""The rule of every race.

l1lab is timed to a certificate at the race's `tol`. A peer is timed until its objective is as good as ours, to the
same accuracy, with no certificate. It is stopped once it has lost to another peer, or at a cap. If no peer
gets there, the shortest attempt counts: it is a lower bound on the time of every peer.
"""

import json
import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems.forms import TOL
from benchmarks.timing import SHORT, clocked, forked, interrupted, seconds

HINTS = Path(__file__).resolve().parents[1] / ".l1lab" / "bench.json"  # where a search starts; safe to delete

Good = Callable[..., bool]  # whether x is accurate enough; it takes Ax too, from a peer that has it
Watch = Callable[..., None]  # takes the same arguments


class Finish(NamedTuple):
    """If the peer has not `reached` the accuracy, `seconds` is what it spent trying."""

    seconds: float
    reached: bool
    setting: int | None = None


class _Stop(BaseException):
    """Ends a watched run from inside."""


class _Watcher:
    """Judges a peer's iterates with the clock stopped.

    To save time it looks only after each further 2% of the run. The peer is charged up to the first iterate after the
    last one that failed, so skipping never counts against it.
    """

    def __init__(self, good: Good, limit: float) -> None:
        self.good, self.limit = good, limit
        self.spent = self.due = 0.0
        self.earliest: float | None = None
        self.reached = False
        self.resumed = time.perf_counter()

    def __call__(self, *iterate: np.ndarray) -> None:
        self.spent += time.perf_counter() - self.resumed
        self.earliest = self.earliest or self.spent
        if self.spent >= min(self.due, self.limit):
            self.reached = self.good(*iterate)
            if self.reached or self.spent >= self.limit:
                raise _Stop
            self.due, self.earliest = 1.02 * self.spent, None
        self.resumed = time.perf_counter()


class Watched(NamedTuple):
    """A peer that shows its iterates to a `Watch`, so that one run finds its time."""

    run: Callable[[Watch], object]

    def _once(self, good: Good, limit: float) -> Finish:
        watcher = _Watcher(good, limit)
        try:
            self.run(watcher)
        except _Stop:
            return Finish(watcher.earliest or watcher.spent, watcher.reached)
        return Finish(watcher.spent, False)

    def finish(self, good: Good, limit: float, hint: int | None) -> Finish:
        runs = [self._once(good, limit)]
        while runs[-1].reached and sum(run.seconds for run in runs) < SHORT:
            runs.append(self._once(good, limit))
        return runs[-1]._replace(seconds=median(run.seconds for run in runs))


class Tuned(NamedTuple):
    """A peer that returns only its answer. It is timed at the loosest of its settings that is accurate enough."""

    solve: Callable[[Any], np.ndarray]
    settings: Sequence[Any] = (None,)  # loosest first
    warm_up: Callable[[], object] = lambda: None

    def finish(self, good: Good, limit: float, hint: int | None) -> Finish:
        @cache
        def attempt(index: int) -> Finish | None:
            run = forked(partial(clocked, partial(self.solve, self.settings[index])), 1.2 * limit + 0.05)
            return Finish(run[0], good(run[1]), index) if run else None

        def tight(index: int) -> bool:
            finish = attempt(index)
            return finish is None or finish.reached

        self.warm_up()
        count = len(self.settings)
        index = min(first(tight, count, count // 3 if hint is None else hint), count - 1)
        finish = attempt(index) or Finish(limit, False, index)
        if finish.reached and finish.seconds < SHORT:  # the first call in a fork pays for copying pages
            again = forked(partial(seconds, partial(self.solve, self.settings[index]), SHORT))
            return finish._replace(seconds=again or finish.seconds)
        return finish


def first(holds: Callable[[int], bool], count: int, guess: int) -> int:
    """The first index under `count` from which `holds` is true, else `count`. A right guess takes two calls.

    >>> [first(lambda index: index >= 5, 9, guess) for guess in (0, 5, 8)], first(lambda index: False, 9, 3)
    ([5, 5, 5], 9)
    """
    low, high, step = -1, count, 1
    probe = min(guess, count - 1)
    while high - low > 1:
        if holds(probe):
            high, probe = probe, probe - step
        else:
            low, probe = probe, probe + step
        step *= 2
        if not low < probe < high:
            probe = (low + high) // 2
    return high


class Race(NamedTuple):
    solve: Callable[..., Any]  # ours: from `tol=` to a result with `x` and `converged`
    judge: Callable[[np.ndarray], Good]  # from our x to the test of a peer's
    peers: Mapping[str, Watched | Tuned]  # the likely winner first
    extras: Mapping[str, Callable[[], Any]] = {}  # other solves of ours, by the heading of their column
    tol: float = TOL


def as_good(objective: Callable[..., Any], accuracy: float = TOL) -> Callable[[np.ndarray], Good]:
    """The judge who compares objectives. If there are several, a peer must match each."""

    def judge(ours: np.ndarray) -> Good:
        bound = (1 + accuracy) * objective(ours)
        return lambda *iterate: bool(np.all(objective(*iterate) <= bound))

    return judge


def fastest(finishes: Mapping[str, Finish]) -> str:
    """The fastest peer that got there. If none did, the one whose attempt was the shortest."""
    return min(finishes, key=lambda label: (not finishes[label].reached, finishes[label].seconds))


def time_peers(
    name: str, peers: Mapping[str, Watched | Tuned], good: Good, cap: float, lag: float = 1
) -> dict[str, Finish]:
    """Run each peer until it is good, or has taken `lag` times as long as the fastest so far."""
    hints = json.loads(HINTS.read_text("utf-8")) if HINTS.exists() else {}
    winner, settings = hints.get(name, (None, {}))
    finishes: dict[str, Finish] = {}
    for label in sorted(peers, key=lambda label: label != winner):
        limit = min([cap, *(lag * finish.seconds for finish in finishes.values() if finish.reached)])
        with warnings.catch_warnings(action="ignore"):
            finishes[label] = peers[label].finish(good, limit, settings.get(label))
    hints[name] = fastest(finishes), {label: finish.setting for label, finish in finishes.items()}
    HINTS.parent.mkdir(exist_ok=True)
    HINTS.write_text(json.dumps(hints), "utf-8")
    return finishes


def _certified(solve: Callable[[], Any], limit: float, cold: bool = False) -> tuple[float | str, Any]:
    """Our time and result, or why there is no time. A `cold` call may compile code, and is not timed."""
    run = interrupted(partial(clocked, solve), limit)
    if run is None:
        return f"not certified in {limit:.0f} s", None
    spent, result = run
    if not np.all(result.converged):
        return f"not certified, gap {np.max(result.gap):.0e}", None
    return seconds(solve, SHORT) if cold or spent < SHORT else spent, result


def run(kind: str, instance: int, race: Race, cap: float) -> dict[str, Any]:
    """One row of a table. A time or ratio after ">" is a lower bound, because no peer got there."""
    ours, result = _certified(partial(race.solve, tol=race.tol), 3 * cap, cold=True)
    cells = {"kind": kind, "instance": instance, "l1lab, s": ours, "applications": getattr(result, "n_matvec", None)}
    if isinstance(ours, str):
        return cells | dict.fromkeys([*race.extras, "fastest peer", "peer, s", "ratio"])
    cells |= {title: _certified(solve, max(cap, 4 * ours))[0] for title, solve in race.extras.items()}
    finishes = time_peers(f"{kind} {instance}", race.peers, race.judge(result.x), max(cap, 1.5 * ours))
    peer = fastest(finishes)
    finish = finishes[peer]
    mark = "" if finish.reached else "> "
    times = {"peer, s": finish.seconds, "ratio": finish.seconds / ours}
    return cells | {"fastest peer": peer} | {title: f"{mark}{value:.3g}" for title, value in times.items()}


def mean_ratio(ratios: Sequence[str | None]) -> str:
    """The geometric mean of the ratios that `run` returns. An empty one is a problem that we did not certify.

    >>> mean_ratio(["2", "8"]), mean_ratio(["> 2", "8", ""])
    ('4', '> 4, without 1 not certified')
    """
    logs = [math.log(float(ratio.removeprefix("> "))) for ratio in ratios if ratio]
    if not logs:
        return "none certified"
    mark = "> " * any(ratio.startswith(">") for ratio in ratios if ratio)
    missing = len(ratios) - len(logs)
    return f"{mark}{math.exp(sum(logs) / len(logs)):.3g}" + f", without {missing} not certified" * bool(missing)
