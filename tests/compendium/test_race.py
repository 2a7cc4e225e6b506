"""The race: what the referee counts and certifies, and entrants that misbehave."""

import os
import sys
from functools import partial
from itertools import count, repeat

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import norm
from scipy.optimize import linprog
from test_cluster import cluster  # noqa: F401

from l1lab import generators, methods
from l1lab.compendium import race
from l1lab.compendium._entrants import NAMES
from l1lab.prox import shrink

SMALL = {"small": partial(generators.sparse_problem, m=32, n=64, k=4)}
NOISY = {"noisy": partial(generators.sparse_problem, m=32, n=64, k=4, sigma=0.01)}


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setenv("L1LAB_JOBS", "1")


def entrants():
    """One that works, and each way to misbehave. They are local, so they reach a worker as a notebook's would."""

    def admm(A, b, eps):  # for orthonormal rows
        z = u = np.zeros(A.shape[1])
        while True:
            r = b - A @ (z - u)
            x = z - u + A.H @ (max(0, 1 - eps / norm(r)) * r)
            z = shrink(x + u, 0.1)
            u = u + x - z
            yield z

    def raises(A, b, eps):
        yield A.H @ b
        raise KeyError("rho")

    def exits(A, b, eps):
        sys.exit(3)

    def overflows(A, b, eps):
        x = A.H @ b
        while True:
            x = x * 1e200
            yield x

    def writes(A, b, eps):
        b *= 0
        yield A.H @ b

    def stalls(A, b, eps):
        while True:
            yield A.H @ b

    def never_yields(A, b, eps):
        while True:
            try:
                A.H @ b
            except Exception:
                continue

    return {
        "raises": raises,
        "exits": exits,
        "overflows": overflows,
        "writes": writes,
        "NaN": lambda A, b, eps: np.full(A.shape[1], np.nan),
        "short": lambda A, b, eps: iter([b]),
        "pair": lambda A, b, eps: iter([(A.H @ b, A.H @ b)]),
        "nothing": lambda A, b, eps: None,
        "two arguments": lambda A, b: A.H @ b,
        "stalls": stalls,
        "never yields": never_yields,
        "never applies": lambda A, b, eps: repeat(np.zeros(A.shape[1])),
        "gives up": lambda A, b, eps: iter([A.H @ b]),
        "admm": admm,
    }


ADMM = {"admm": entrants()["admm"]}
WHY = {
    "raises": "failed: KeyError('rho')",
    "exits": "failed: SystemExit(3)",
    "overflows": "x contains NaN or infinity",
    "writes": "wrote into b",
    "NaN": "x contains NaN",
    "short": "x has 32 entries, but A has 64 columns",
    "pair": "has shape (2, 64)",
    "nothing": "not NoneType",
    "two arguments": "takes 2 positional arguments",
    "stalls": "out of budget",
    "never yields": "out of budget",
    "never applies": "too many iterates",
    "gives up": "stopped by itself",
}


def assert_same(rows, others):
    plain = [frame.drop(columns=["seconds", "path"]).reset_index(drop=True) for frame in (rows, others)]
    pd.testing.assert_frame_equal(*plain, check_exact=True)
    for path, other in zip(rows.path, others.path, strict=True):
        np.testing.assert_array_equal(path, other)


@pytest.mark.parametrize("name", WHY)
def test_an_entrant_that_misbehaves_costs_only_its_own_row(name):
    rows = race({name: entrants()[name], **ADMM}, SMALL, repeats=2, budget=300)
    for row in rows[rows.method == name].itertuples():
        assert WHY[name] in row.status
        assert not row.certified
        assert row.applications <= 300
        assert np.isnan(row.error) == row.status.startswith("failed")
    alone = race(ADMM, SMALL, repeats=2, budget=300)
    assert alone.certified.all()
    assert_same(rows[rows.method == "admm"], alone)


def test_an_interrupt_ends_the_race():
    def interrupted(A, b, eps):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        race({"interrupted": interrupted}, SMALL)


def assert_same_elsewhere(monkeypatch, variable, value):
    here = race(entrants() | {"omp": "omp"}, SMALL | {"bregman": "bregman"}, repeats=2, budget=300)
    monkeypatch.setenv(variable, value)
    assert_same(race(entrants() | {"omp": "omp"}, SMALL | {"bregman": "bregman"}, repeats=2, budget=300), here)

    def tells(A, b, eps):
        raise RuntimeError(os.getpid())

    assert race({"tells": tells}, SMALL).status.str.fullmatch(rf"failed: RuntimeError\((?!{os.getpid()}\))\d+\)").all()


@pytest.mark.slow
def test_a_race_is_the_same_in_parallel(monkeypatch):
    assert_same_elsewhere(monkeypatch, "L1LAB_JOBS", "2")


@pytest.mark.slow
def test_a_race_is_the_same_on_dask(monkeypatch, cluster):  # noqa: F811
    cluster.scheduler()
    cluster.worker()
    assert_same_elsewhere(monkeypatch, "L1LAB_SCHEDULER", cluster.address)


def test_every_product_is_counted_and_a_matrix_by_its_columns():
    def products(A, b, eps):
        n = A.shape[1]
        for product, v in [(A, np.ones(n)), (A.H, b), (A.T, b), (A, np.ones((n, 3))), (A.H @ A, np.ones((n, 2)))]:
            product @ v
            yield np.zeros(n)

    (path,) = race({"products": products}, SMALL, repeats=1).path
    assert path.tolist() == [[cost, 1] for cost in (0, 1, 2, 3, 6, 10)]


def test_the_referee_certifies_the_optimum_of_highs_and_not_the_signal():
    A, b, signal, _ = generators.sparse_problem(0, m=10, n=40, k=9, matrix=generators.gaussian_matrix)
    parts = linprog(np.ones(80), A_eq=np.hstack([A, -A]), b_eq=b).x
    optimum = parts[:40] - parts[40:]
    answers = {"optimum": optimum, "signal": signal, "infeasible": -optimum, "near": (1 + 1e-5) * optimum}
    field = {name: lambda A, b, eps, x=x: x for name, x in answers.items()}
    rows = race(field, {"dense": lambda rng: (A, b, signal)}, repeats=1).set_index("method")
    assert rows.certified.tolist() == [True, False, False, False]
    assert rows.error["signal"] == 0
    assert rows.error["optimum"] == pytest.approx(norm(optimum - signal) / norm(signal))
    assert race(field, {"dense": lambda rng: (A, b, signal)}, repeats=1, tol=1e-4).certified.iloc[-1]


def test_an_entrant_is_stopped_at_its_first_certified_iterate():
    (row,) = race(ADMM, SMALL, repeats=1).itertuples()
    assert race(ADMM, SMALL, repeats=1, budget=row.applications).certified.all()
    assert not race(ADMM, SMALL, repeats=1, budget=row.applications - 1).certified.any()


def test_all_meet_the_same_draws_whatever_else_is_in_the_race():
    seen = {"first": [], "second": []}
    field = {name: lambda A, b, eps, kept=kept: kept.append(tuple(b)) for name, kept in seen.items()}
    race(field, SMALL, repeats=3)
    assert seen["first"] == seen["second"]
    race({"first": field["first"]}, NOISY | SMALL, repeats=2)
    race({"first": field["first"]}, SMALL, repeats=1, seed=1)
    assert seen["first"][5:7] == seen["second"][:2]
    assert len(set(seen["first"])) == 6


def test_a_solver_with_a_callback_enters_with_settings_of_the_users():
    def gelma(A, b, eps, callback):
        return methods.gelma(A, b, dt=0.3, tol=None, callback=callback)

    (row,) = race({"gelma": gelma}, SMALL, repeats=1).itertuples()
    assert row.certified
    assert set(np.diff(row.path[1:, 0])) == {2}


def test_the_librarys_methods_enter_by_name_and_say_what_they_cannot_take():
    rows = race(NAMES, SMALL | NOISY, repeats=1, tol=1e-4).set_index("method")
    exact, noisy = rows[rows.problem == "small"], rows[rows.problem == "noisy"]
    lassos = {"ista", "fista", "fpc", "gpsr_basic", "gpsr_bb"}
    assert set(exact.index[~exact.certified]) == lassos
    assert exact.status[list(lassos)].str.contains("cannot take lam = 0").all()
    assert set(noisy.index[noisy.certified]) == {"auto", "proximity", "nesta", *lassos}
    assert "cannot take eps > 0" in noisy.status["gelma"]
    assert race(ADMM, NOISY, repeats=1).certified.all()


def test_gelma_enters_with_the_settings_that_its_paper_needs():
    errors = race(["gelma"], ["gelma"], repeats=3, budget=1200).groupby("method").error.median()
    assert errors["gelma (paper)"] < 0.05 < 0.2 < errors["gelma"]


def test_each_papers_method_does_on_its_problem_what_the_paper_reports():
    rows = race([], ["hierarchical", "entropic", "bregman", "proximity"], repeats=1).set_index("method")
    layers = rows.path["hierarchical (paper)"][1:5, 1]
    np.testing.assert_allclose(layers, [0.98, 0.74, 0.39, 0.2], atol=0.05)  # the errors of the notebook's example
    assert rows.certified[["entropic (paper)", "bregman (paper)", "proximity (paper)"]].all()
    assert 70 <= len(rows.path["entropic (paper)"]) - 1 <= 75  # about an iteration for each nonzero
    assert len(rows.path["bregman (paper)"]) - 1 <= 6  # a few solves
    assert len(rows.path["proximity (paper)"]) - 1 <= 200


def test_a_papers_method_follows_its_problem_to_another_size():
    rows = race([], {"bregman": partial(generators.bregman_problem, m=32, n=64, k=3)}, repeats=1)
    assert rows[["method", "certified"]].values.tolist() == [["bregman (paper)", True]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"entrants": ["omq"]}, "unknown method 'omq'; choose one of: auto"),
        ({"entrants": {"mine": count()}}, "unknown method count"),
        ({"problems": ["bergman"]}, "unknown problem 'bergman'; choose one of: gelma"),
        ({"problems": {"mine": lambda rng: (np.eye(2), np.ones(2), np.ones(3))}}, "signal has 3 entries"),
        ({"problems": {"mine": lambda rng: (np.eye(2), np.ones(3), np.ones(2))}}, "b has 3 entries"),
        ({"repeats": 0}, "repeats must be at least 1"),
        ({"budget": 0}, "budget must be at least 1"),
        ({"tol": 0}, "tol must be greater than 0"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_a_mistake_in_the_call_is_an_error(arguments, message):
    with pytest.raises(ValueError, match=message):
        race(**{"entrants": ADMM, "problems": SMALL, **arguments})
