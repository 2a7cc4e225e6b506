"""python -m benchmarks.against REV [SUITE or KIND ...] [--cpu] [--instance I] [--cap SECONDS]

Time this checkout beside an earlier commit, with no peers. Each version has a process of its own, and the two take
turns, so that drift cancels. A ratio is this checkout's time over the earlier one's: above 1, we have become slower.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import pandas as pd

from benchmarks import page
from benchmarks.problems.random import RANDOM
from benchmarks.problems.suites import INSTANCES, KINDS, SELECTS, instances
from l1lab.compendium import show

ROOT = Path(__file__).resolve().parents[2]
SUITES = {suite: list(problems) for suite, problems in KINDS.items()} | {"random": list(RANDOM)}
NAMES = SELECTS | {"random": list(RANDOM)} | {name: [name] for name in RANDOM}
ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
TURNS = 3  # for each version, at most
ENOUGH = 2.0  # seconds; no further turn begins once the two versions have been timed for this long
NOTICEABLE = 0.01  # seconds; the worst ratio is among the solves that now take longer than this


class Version:
    """The near end of a worker."""

    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdin and process.stdout
        self.requests, self.replies = process.stdin, process.stdout

    def send(self, *request: Any) -> None:
        print(json.dumps(request), file=self.requests, flush=True)

    def receive(self) -> Any:
        if line := self.replies.readline():
            return json.loads(line)
        raise ChildProcessError("a worker crashed")

    def ask(self, *request: Any) -> Any:
        self.send(*request)
        return self.receive()


@contextmanager
def _version(lib: Path, cpu: bool) -> Iterator[Version]:
    environment = os.environ | {"PYTHONPATH": str(lib)} | (ONE_THREAD if cpu else {})
    command, pipe = [sys.executable, "-m", "benchmarks.against.worker"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=ROOT, env=environment) as process:
        try:
            version = Version(process)
            if not Path(imported := version.ask("start", cpu)).is_relative_to(lib):
                raise ImportError(f"the worker for {lib} imported {imported}")
            yield version
        finally:
            process.kill()


@contextmanager
def _exported(commit: str) -> Iterator[Path]:
    """The folder lib, as it was at this commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "lib"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder) / "lib"


def _compare(versions: Sequence[Version], suite: str, kind: str, instance: int, cap: float) -> dict[str, Any]:
    """Each version's best turn. One that does not certify takes no turns, and shows the time of its only solve."""
    for version in versions:
        version.send("build", suite, kind, instance)
    for version in versions:
        version.receive()
    cold, verdicts = zip(*(version.ask("first_solve", cap) for version in versions), strict=True)
    times: list[list[float]] = [[], []]
    order = [side for side in (0, 1) if verdicts[side] == "yes"]
    for _ in range(TURNS):
        for side in order:
            times[side].append(versions[side].ask("turn"))
        if sum(map(sum, times)) > ENOUGH:
            break
        order.reverse()
    before, now = (min(times[side], default=cold[side]) for side in (0, 1))
    return {
        **{"kind": kind, "instance": instance, "before, s": before, "now, s": now},
        "now / before": now / before if all(times) else None,
        **{"certified before": verdicts[0], "certified now": verdicts[1]},
    }


def _summary(rows: pd.DataFrame) -> dict[str, Any]:
    """The ratios are those of the problems that both versions certified."""
    both = rows.dropna(subset="now / before")
    noticeable = both[both["now, s"] > NOTICEABLE].sort_values("now / before").to_dict("records")
    return {
        "now / before, geometric mean": geometric_mean(both["now / before"]) if len(both) else None,
        "worst over 10 ms": "{now / before:.3g}, {kind}".format_map(noticeable[-1]) if noticeable else None,
        **{title: f"{(rows[title] == 'yes').sum()} of {len(rows)}" for title in ("certified before", "certified now")},
    }


def _table(versions: Sequence[Version], suite: str, kinds: list[str], arguments: argparse.Namespace) -> pd.DataFrame:
    print(f"\n{suite}\n", flush=True)
    rows = []
    for kind in kinds:
        for instance in instances(suite, arguments.instance):
            rows.append(_compare(versions, suite, kind, instance, arguments.cap))
            page.print_latest(rows)
    return pd.DataFrame(rows)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against")
    parser.add_argument("commit", metavar="REV", help="the earlier commit")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)} (default: all suites but structured)")
    parser.add_argument("--cpu", action="store_true", help="use CPU time on one BLAS thread, for a busy machine")
    parser.add_argument("--instance", type=int, choices=INSTANCES, help="only this one of each kind")
    parser.add_argument("--cap", type=float, default=30, help="seconds for a first solve, with compiling (default: 30)")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown suite or kind: {', '.join(unknown)}")
    if not 0 < arguments.cap <= 3600:
        parser.error("--cap must be above 0, and at most 3600")
    lookup = ["git", "rev-parse", "--quiet", "--verify", "--short", f"{arguments.commit}^{{commit}}"]
    found = subprocess.run(lookup, cwd=ROOT, capture_output=True, text=True)
    if found.returncode:
        parser.error(f"no such commit: {arguments.commit}")
    arguments.commit = found.stdout.strip()
    return arguments


def main() -> None:
    arguments = _parse()
    names = arguments.names or [suite for suite in SUITES if suite != "structured"]
    chosen, means = {kind for name in names for kind in NAMES[name]}, []
    with (
        _exported(arguments.commit) as earlier,
        _version(earlier, arguments.cpu) as before,
        _version(ROOT / "lib", arguments.cpu) as now,
    ):
        for suite, every in SUITES.items():
            if kinds := [kind for kind in every if kind in chosen]:
                rows = _table([before, now], suite, kinds, arguments)
                means.append({"suite": suite, "before": arguments.commit} | _summary(rows))
    print(f"\n{show(pd.DataFrame(means))}")


if __name__ == "__main__":
    main()
