"""How stages take turns, and what a run returns when it ends early."""

import itertools

import numpy as np
import pylops
import pytest
from awkward import deblurring, opaque
from oracles import error
from test_solve import KINDS, only, solve

import l1lab
from l1lab import operators
from l1lab.generators import gaussian_matrix, planted, sparse_signal
from l1lab.solve import _scheduler
from l1lab.solve._stage import Guess


@pytest.mark.filterwarnings("ignore::l1lab.ConvergenceWarning")
@pytest.mark.parametrize("hide", [opaque, lambda A: A])
def test_a_run_that_is_cut_short_returns_its_best_iterate(hide):
    K, W, b = deblurring()
    A, values = hide(K @ W), []

    def value(x):
        return np.linalg.norm(A @ x - b) ** 2 / 2 + 1e-4 * np.abs(x).sum()

    for stop in (3, 12, 200):
        values.clear()
        result = solve(A, b, lam=1e-4, callback=lambda x: values.append(value(x)) or len(values) == stop)  # noqa: B023
        assert value(result.x) == pytest.approx(min(values), rel=1e-12)
        assert value(solve(A, b, lam=1e-4, max_iter=stop).x) <= min(values) * (1 + 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [256, 8192])
def test_a_single_precision_operator_stops_at_its_precision(n, kind):
    rows = np.random.default_rng(0).choice(n, n // 4, replace=False)
    A = pylops.Restriction(n, rows, dtype="float32") @ pylops.signalprocessing.DCT(n, dtype="float32")
    x = sparse_signal(n, n // 50, 1)
    with pytest.warns(l1lab.ConvergenceWarning, match=r"single precision .* allows tol = 1e-0[3-6]"):
        result = solve(A, A @ x, **KINDS[kind])
    assert result.n_iter < 300
    assert error(result.x, solve(operators.partial_dct(n, rows), A @ x, **KINDS[kind]).x) < 1e-3
    assert solve(A, A @ x, tol=float(result.message.split("tol = ")[1].split()[0]), **KINDS[kind]).converged


class Scripted:
    """A stage that yields the same x for ever, at 10 applications each, and notes each start and each guess."""

    def __init__(self, name, log, x, error):
        self.name, self.log, self.x, self.error = name, log, x, error

    def applies(self, problem, spent):
        return True

    def guesses(self, problem, tol):
        self.log.append(f"{self.name} starts")
        while True:
            self.log.append(self.name)
            yield Guess(self.x, problem.b - problem.A(self.x), self.error, work=10)


def turns(monkeypatch, *scripts):
    """Who acts in which order, given each stage's name and its distance from the optimum; and the result's error."""
    A, b, x, _ = planted(gaussian_matrix(20, 50, 0), 3, 1, lam=0.05)
    log = []
    stages = [Scripted(name, log, x * (1 + distance), distance) for name, distance in scripts]
    only(monkeypatch, *stages)
    monkeypatch.setattr(_scheduler, "GRADUAL", stages)
    with pytest.warns(l1lab.ConvergenceWarning, match="max_iter"):
        result = solve(A, b, lam=0.05, max_iter=300)
    return [name for name, _ in itertools.groupby(log)], error(result.x, x)


def test_a_stage_that_stalls_is_paused_and_then_goes_on(monkeypatch):
    order, _ = turns(monkeypatch, ("a", 0.5), ("b", 0.4))
    assert order[:6] == ["a starts", "a", "b starts", "b", "a", "b"]


def test_a_stage_that_is_far_behind_starts_again(monkeypatch):
    order, _ = turns(monkeypatch, ("a", 0.5), ("b", 1e-4))
    assert order[:6] == ["a starts", "a", "b starts", "b", "a starts", "a"]


def test_a_stage_that_diverges_is_dropped_and_leaves_no_trace(monkeypatch):
    order, distance = turns(monkeypatch, ("wild", 1e40), ("tame", 0.1))
    assert order == ["wild starts", "wild", "tame starts", "tame"]
    assert distance == pytest.approx(0.1)
