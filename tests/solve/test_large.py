"""Large problems take the memory and the work that their structure allows, however they are posed."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from oracles import clarabel, proves
from scipy.linalg import hadamard
from test_solve import solve

import l1lab
from l1lab import operators
from l1lab._core import balance
from l1lab.solve import _simplify
from l1lab.solve._stages import pivoting
from l1lab.solve._stages.splitting import _normal


def with_peak(A, b, **options):
    """The result, and the most megabytes that arrays took."""
    solve(A, b, **options)  # Numba loads
    tracemalloc.start()
    result = solve(A, b, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak / 1e6


@pytest.mark.parametrize("options", [{"lam": 0.1}, {"eps": 3.0}])
def test_a_wide_sparse_matrix_with_uneven_columns_stays_sparse(options):
    rng, m, n = np.random.default_rng(0), 2000, 100_000
    places = rng.integers(m, size=60_000), (n * rng.random(60_000) ** 5).astype(int)
    A = sp.coo_array((rng.exponential(size=60_000), places), (m, n))
    b = A @ np.pad(rng.standard_normal(100), (0, n - 100)) + 0.1 * rng.standard_normal(m)
    result, peak = with_peak(A, b, **options)
    assert proves(A, b, result, **options)
    assert peak < 0.1 * 8 * m * n / 1e6


def test_a_sparse_table_stays_sparse():
    levels = np.random.default_rng(0).integers(500, size=8000)
    table, b = pd.get_dummies(levels, sparse=True).assign(trend=0.0), 1.0 * (levels < 5)
    result, peak = with_peak(table, b, lam=0.5)
    assert np.allclose(result.x[:6], np.append(1 - 0.5 / np.bincount(levels)[:5], 0))
    assert peak < 0.2 * 8 * table.size / 1e6


def differences(n, order):
    return sp.eye_array(n, format="csr") if not order else (D := differences(n, order - 1))[1:] - D[:-1]


def test_a_tall_infeasible_problem_makes_no_square_array_of_its_rows():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20_000, 50)), rng.standard_normal(20_000)
    least = np.linalg.lstsq(A, b)[1][0] ** 0.5
    with pytest.warns(l1lab.ConvergenceWarning, match="infeasible"):
        result, peak = with_peak(A, b, eps=0.9 * least)
    assert result.residual_norm == pytest.approx(least) and peak < 100


def test_a_few_large_groups_of_differences_are_not_factored():
    n, rng = 20_000, np.random.default_rng(0)
    b = np.repeat(rng.standard_normal(4), n // 4) + 0.1 * rng.standard_normal(n)
    result, peak = with_peak(sp.eye_array(n), b, lam=5, analysis=differences(n, 1), groups=np.arange(n - 1) // 5000)
    assert result.converged and peak < 100


def test_a_trend_with_covariates_shows_its_kinks():
    n, rng = 3000, np.random.default_rng(0)
    C, trend = rng.standard_normal((n, 2)), np.abs(np.linspace(-3, 6, n))
    A, D = sp.hstack([sp.eye_array(n), C]), sp.hstack([differences(n, 2), sp.csr_array((n - 2, 2))])
    result = solve(A, trend + C @ [1, -2] + 0.1 * rng.standard_normal(n), lam=500, analysis=D)
    kinks = np.flatnonzero(np.abs(D @ result.x) > 1e-12)
    assert result.converged and result.n_iter < 100
    assert len(kinks) < 10 and np.abs(kinks - 1000).min() < 10
    assert result.x[n:] == pytest.approx([1, -2], abs=0.01)


def test_a_random_graph_is_not_factored(monkeypatch):
    n, rng = 5000, np.random.default_rng(0)
    identity = sp.eye_array(n, format="csr")
    D = identity[rng.integers(n, size=3 * n)] - identity[rng.integers(n, size=3 * n)]
    monkeypatch.setattr(_normal, "splu", None)
    assert solve(identity, rng.standard_normal(n), lam=0.2, analysis=D).converged


def test_an_orthonormal_analysis_costs_what_its_synthesis_does():
    W, rng = operators.wavelet((32, 32)), np.random.default_rng(0)
    A = operators.partial_fourier((32, 32), rng.choice(1024, 300, replace=False))
    b = A @ (W @ (rng.random(1024) < 0.05)) + 0.01 * rng.standard_normal(300)
    analysis, synthesis = solve(A, b, lam=0.01, analysis=W.H), solve(A @ W, b, lam=0.01)
    assert analysis.converged and analysis.n_iter < 1.5 * synthesis.n_iter
    assert np.allclose(analysis.x, W @ synthesis.x, atol=1e-5)


@pytest.mark.parametrize("storage", [np.diag, sp.diags_array])
def test_a_diagonal_analysis_costs_what_its_weights_do(storage):
    rng = np.random.default_rng(0)
    A, b, weights = rng.standard_normal((40, 100)), rng.standard_normal(40), rng.uniform(0.5, 2, 100)
    analysis, weighted = solve(A, b, lam=1.0, analysis=storage(weights)), solve(A, b, lam=1.0, weights=weights)
    assert analysis.converged and analysis.n_iter <= 2 * weighted.n_iter
    assert np.allclose(analysis.x, weighted.x) and np.array_equal(analysis.x != 0, weighted.x != 0)


@pytest.mark.parametrize("basis", [np.eye(64), hadamard(64) / 8], ids=["diagonal", "orthogonal rows"])
def test_the_proof_factors_nothing_for_an_analysis_with_orthogonal_rows(basis, monkeypatch):
    rng = np.random.default_rng(0)
    A, b, D = rng.standard_normal((200, 64)), rng.standard_normal(200), rng.uniform(0.1, 10, (64, 1)) * basis
    monkeypatch.setattr(balance, "Span", None)
    result = l1lab.lasso(A, b, 1.0, analysis=D)
    best = clarabel(A, b, lam=1.0, analysis=D)
    for y in result.dual, b:  # u follows from y, so a wrong one does no harm
        proof = l1lab.certify(A, b, result.x, y, lam=1.0, analysis=D, analysis_dual=rng.standard_normal(64))
        u = np.linalg.solve(D.T, A.T @ proof.dual)
        assert np.allclose(proof.analysis_dual, u) and np.abs(u).max() <= 1 + 1e-12
        assert proof.lower_bound <= best * (1 + 1e-7) and proof.optimal == (y is result.dual)


@pytest.mark.parametrize("fit", [{"lam": 0.5}, {"eps": 2.0}], ids=["lam", "eps"])
def test_many_right_hand_sides_share_one_change_of_variables(fit, monkeypatch):
    rng = np.random.default_rng(0)
    A, B, D = rng.standard_normal((30, 64)), rng.standard_normal((30, 6)), rng.uniform(0.5, 2, (64, 1)) * hadamard(64)
    B[:, 0] = 0
    products, wrap = [], _simplify.from_matrix
    monkeypatch.setattr(_simplify, "from_matrix", lambda M, parent: products.append(M) or wrap(M, parent))
    result = solve(A, B, analysis=D, **fit)
    assert result.converged and len(products) == 1
    for b, x in zip(B.T, result.x.T, strict=True):
        objective = np.abs(D @ x).sum()
        if "lam" in fit:
            objective = fit["lam"] * objective + np.sum((A @ x - b) ** 2) / 2
        assert objective == pytest.approx(clarabel(A, b, analysis=D, **fit), rel=1e-6, abs=1e-7)


def test_a_default_that_is_spelled_out_changes_nothing():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((50, 200)), rng.standard_normal(50)
    assert l1lab.lasso_path(A, b, max_iter=20_000).n_matvec == l1lab.lasso_path(A, b).n_matvec


def test_rows_that_are_equal_up_to_rounding_get_an_eps_that_works():
    rows, rng = np.r_[1:21, 397, 395], np.random.default_rng(0)
    A, b = np.cos(2 * np.pi * np.outer(rows, np.arange(400)) / 400), rng.uniform(0, 255, 22)
    with pytest.warns(l1lab.ConvergenceWarning, match="infeasible"):
        advised = float(solve(A, b).message.split()[-1])
    assert advised == pytest.approx(np.hypot(b[2] - b[20], b[4] - b[21]) / 2**0.5, rel=1e-4)
    assert solve(A, b, eps=advised).converged


def test_a_long_sparse_path_leaves_large_supports_to_coordinate_descent(monkeypatch):
    pytest.importorskip("numba")
    rng, sizes, pivot = np.random.default_rng(0), [], pivoting.Lasso.solve
    A = sp.coo_array((rng.standard_normal(50_000), (rng.integers(1500, size=50_000), np.arange(50_000) // 10)))
    b = rng.standard_normal(1500)
    monkeypatch.setattr(pivoting.Lasso, "solve", lambda self, lam: (pivot(self, lam), sizes.append(self.size)))
    path = l1lab.lasso_path(A, b, np.abs(A.T @ b).max() * np.geomspace(1, 0.03, 30))
    assert path.converged.all() and 0 < max(sizes) < 0.7 * np.count_nonzero(path.x[:, -1])
