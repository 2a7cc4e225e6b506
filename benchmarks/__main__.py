"""python -m benchmarks [SUITE or KIND ...] [--seeds N] [--instance I] [--cap S] [--extras] [--store]"""

import argparse
import logging
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from benchmarks import page, referee
from benchmarks.costs import busy, iterations, new_process, omp, reading, regression, scaling
from benchmarks.problems.random import RANDOM
from benchmarks.problems.suites import INSTANCES, KINDS, SELECTS, instances
from benchmarks.races import l1, random, repeated, structured, variation
from benchmarks.timing import warm_up
from l1lab import ConvergenceWarning
from l1lab.compendium import show

SUITES: dict[str, Callable[[int], dict[str, pd.DataFrame]]] = {  # from the number of seeds to named tables
    "random": random.run,
    "new-process": lambda _: new_process.run(),
    "busy": lambda _: busy.run(),
    "scaling": lambda _: scaling.run(),
    "iterations": lambda _: iterations.run(),
    "omp": omp.run,
    "regression": regression.run,
    "reading": lambda _: reading.run(),
}
RACES: dict[str, Callable[[str, Any], referee.Race]] = {  # for each suite of `KINDS`: from a kind and its problem
    "field-operators": l1.race,
    "field-matrices": l1.race,
    "repeated": repeated.race,
    "variation": variation.race,
    "structured": structured.race,
    "untuned": l1.race,
}


def _parse() -> argparse.Namespace:
    known = [*SUITES, *SELECTS, *RANDOM]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all suites)")
    parser.add_argument("--seeds", type=int, default=3, help="problems for each random kind (default: 3)")
    parser.add_argument("--instance", type=int, choices=INSTANCES, help="only this one of each kind")
    parser.add_argument("--cap", type=float, default=10, help="seconds for a peer on a kind (default: 10)")
    parser.add_argument("--extras", action="store_true", help="also time us to 1e-9, and on opaque operators")
    parser.add_argument("--store", action="store_true", help="write the figures into docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*known}:
        parser.error(f"unknown suite or kind: {', '.join(unknown)}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    if not 0 < arguments.cap <= 3600:
        parser.error("--cap must be above 0, and at most 3600")
    return arguments


def _run_races(suite: str, kinds: list[str], arguments: argparse.Namespace) -> None:
    """Each row is printed and stored as soon as it is known."""
    print(f"\nRunning {suite}\n", flush=True)
    rows = []
    for kind in kinds:
        for instance in instances(suite, arguments.instance):
            race = RACES[suite](kind, KINDS[suite][kind](instance))
            if not arguments.extras:
                race = race._replace(extras={})
            rows.append(referee.run(kind, instance, race, arguments.cap))
            page.print_latest(rows)
            if arguments.store:
                page.store_rows(suite, pd.DataFrame(rows[-1:]), list(KINDS[suite]))
    print(f"\nGeometric mean of the ratios: {referee.mean_ratio([row['ratio'] for row in rows])}", flush=True)


def main() -> None:
    arguments = _parse()
    names = arguments.names or [*SUITES, *RACES]
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", ConvergenceWarning)  # the timed methods stop at max_iter on purpose
    warm_up()
    for name in (name for name in names if name not in SELECTS):
        print(f"\nRunning {name}", flush=True)
        tables = SUITES[name](arguments.seeds) if name in SUITES else random.run(arguments.seeds, [name])
        for title, frame in tables.items():
            print(f"\n{show(frame)}", flush=True)
            if arguments.store and name in SUITES:
                page.store(title, frame)
    chosen = {kind for name in names for kind in SELECTS.get(name, [])}
    for suite in RACES:
        if kinds := [kind for kind in KINDS[suite] if kind in chosen]:
            _run_races(suite, kinds, arguments)


main()
