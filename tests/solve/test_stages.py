"""Stages on their own, against planted optima and independent solvers."""

import awkward
import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from awkward import deblurring
from oracles import FORMS, bound_of, error, highs, objective_of, proves
from scipy.sparse.linalg import aslinearoperator
from test_solve import KINDS, only, solve

import l1lab
from l1lab import operators
from l1lab.generators import gaussian_matrix, planted, sparse_signal
from l1lab.solve import _compile
from l1lab.solve._stages import coordinate_descent, pivoting, quasi_newton, windows


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [10, 100])
def test_pivoting_finds_a_planted_optimum(k, kind, form, monkeypatch):
    A, b, x, _ = planted(gaussian_matrix(100, 700, 0), k, 1, **KINDS[kind])
    only(monkeypatch, pivoting)
    result = solve(FORMS[form](A), b, **KINDS[kind])
    assert error(result.x, x) < 1e-6
    assert np.array_equal(result.x != 0, x != 0)


@pytest.mark.parametrize("nonneg", [False, True])
def test_pivoting_agrees_with_highs_on_free_barred_and_repeated_columns(nonneg, monkeypatch):
    rng = np.random.default_rng(0)
    A, weights = gaussian_matrix(60, 900, rng)[:, rng.integers(900, size=1200)], rng.uniform(0.5, 2, 1200)
    weights[:3], weights[3:50] = 0, np.inf
    b = A[:, 50:90] @ rng.random(40)
    only(monkeypatch, pivoting)
    assert error(solve(A, b, weights=weights, nonneg=nonneg).x, highs(A, b, weights, nonneg)) < 1e-6


@pytest.mark.parametrize("matrix", awkward.MATRICES)
def test_awkward_problems_before_numba_is_loaded(matrix, monkeypatch):
    monkeypatch.setattr(_compile, "_work", -np.inf)
    A, b, _ = awkward.problem(matrix, "five decades", seed=2)
    for options in ({"eps": 0.02 * np.linalg.norm(b)}, {"lam": 1e-5 * np.abs(A.conj().T @ b).max()}):
        assert proves(A, b, solve(A, b, **options), **options), options


def narrow_lasso(seed):
    """Smooth, repeated or 0/1 columns, which give near ties and exact ones."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((40, 20))
    A = [A, A.cumsum(1).cumsum(1), A[:, np.arange(20) % 17], 1.0 * (A > 0.8)][seed % 4]
    b = A @ (rng.random(20) < 0.3) + rng.choice([0, 0.1]) * rng.standard_normal(40)
    options = {"nonneg": seed % 3 == 0, "weights": rng.uniform(0.5, 2, 20) if seed % 5 == 0 else None}
    return A, b, options | {"lam": 10 ** rng.uniform(-5, -1) * np.abs(A.T @ b).max()}


@pytest.mark.parametrize("work", [-np.inf, np.inf], ids=["in Python", "compiled"])
def test_pivoting_alone_solves_small_lassos_with_ties(work, monkeypatch):
    monkeypatch.setattr(_compile, "_work", work)
    only(monkeypatch, pivoting)
    for A, b, options in map(narrow_lasso, range(100)):
        result = solve(A, b, tol=1e-6, **options)
        assert objective_of(A, b, result.x, **options) <= (1 + 2e-6) * bound_of(A, b, result, 1e-6, **options)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if KINDS[kind]])
@pytest.mark.parametrize("complex_", [False, True])
def test_freezing_ends_at_a_planted_optimum(complex_, kind, monkeypatch):
    A = gaussian_matrix(120, 300, 0) + (1j * gaussian_matrix(120, 300, 1) if complex_ else 0)
    A, b, x, _ = planted(A, 40, 1, **KINDS[kind])
    only(monkeypatch, quasi_newton)
    assert error(solve(aslinearoperator(A), b, **KINDS[kind]).x, x) < 1e-6


def test_freezing_brings_the_proof_sooner_and_never_raises_the_objective(monkeypatch):
    K, W, b = deblurring(64)
    A, values = K @ W, []
    only(monkeypatch, quasi_newton)

    def watch(x):
        values.append(np.linalg.norm(A @ x - b) ** 2 / 2 + 3e-3 * np.abs(x).sum())

    frozen = solve(A, b, lam=3e-3, tol=1e-6, callback=watch)
    monkeypatch.setattr(quasi_newton, "FREEZE_AT", 0)
    assert proves(A, b, frozen, lam=3e-3, tol=1.01e-6)
    assert frozen.n_iter < solve(A, b, lam=3e-3, tol=1e-6).n_iter
    assert np.diff(values).max() < 1e-12 * values[-1]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if KINDS[kind]])
def test_working_sets_take_free_and_barred_columns_and_a_warm_start(kind, monkeypatch):
    rng = np.random.default_rng(0)
    A = sp.random_array((600, 5000), density=0.02, random_state=0, data_sampler=rng.standard_normal)
    weights = np.r_[np.zeros(3), np.full(40, np.inf), rng.uniform(0.5, 2, 4957)]
    b, options = A @ (rng.random(5000) < 0.01) / 5, {**KINDS[kind], "weights": weights}
    reference = solve(A.toarray(), b, **options)
    only(monkeypatch, coordinate_descent)
    for x0 in (None, reference.x + (rng.random(5000) < 0.01)):
        assert error(solve(A, b, x0=x0, **options).x, reference.x) < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_working_sets_find_the_lam_of_an_eps_that_is_nearly_all_of_b(seed):
    rng = np.random.default_rng(seed)
    A = (1 + 1j) * sp.random_array((1500, 20_000), density=0.001, random_state=seed)
    noise = 0.1 * rng.standard_normal(1500)
    b, eps = A @ (rng.random(20_000) < 0.001) / 2 + noise, 1.1 * np.linalg.norm(noise)
    result = solve(A, b, eps=eps)
    assert proves(A, b, result, eps=eps)
    assert result.n_matvec < 40


def test_quasi_newton_steps_do_not_depend_on_the_units(monkeypatch):
    A, b, x, _ = planted(gaussian_matrix(120, 300, 0) + 1j * gaussian_matrix(120, 300, 1), 40, 1, lam=0.05)
    only(monkeypatch, quasi_newton)
    plain, scaled = solve(A, b, lam=0.05), solve(2.0**70 * A, 2.0**100 * b, lam=2.0**170 * 0.05)
    assert error(scaled.x, 2.0**30 * x) < 1e-6
    assert scaled.n_iter == plain.n_iter


@pytest.mark.parametrize("options", [{"lam": 0.05}, {"eps": 1.0}, {"lam": 0.05, "nonneg": True}])
@pytest.mark.parametrize("form", ["periodic", "borders", "sparse"])
def test_a_long_deconvolution_is_solved_window_by_window(form, options, monkeypatch):
    n, rng, phase = 5000, np.random.default_rng(0), (np.arange(-20, 21) / 4) ** 2
    taps = (1 - 2 * phase) * np.exp(-phase)
    A = {
        "periodic": operators.convolution(n, taps),
        "borders": pylops.signalprocessing.Convolve1D(n, taps, offset=20),
        "sparse": sp.diags_array(taps, offsets=range(-20, 21), shape=(n, n)) @ sp.diags_array(np.linspace(1, 3, n)),
    }[form]
    b = A @ np.abs(sparse_signal(n, 150, rng)) + 0.01 * rng.standard_normal(n)
    only(monkeypatch, windows)
    result = solve(A, b, **options)
    assert l1lab.certify(A, b, result.x, result.dual, tol=2e-9, **options)
    assert result.n_iter < 60
