"""`lasso_cv`, against a plain loop, closed forms and disguises of one problem."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import l1lab
from l1lab import lasso_cv
from l1lab.compendium import example_file

BOTH = {"intercept": True, "standardize": True}


@pytest.fixture(autouse=True)
def sparse_stays_sparse(monkeypatch):
    """Small sparse matrices take the route of large ones here. The tests of the command leave them on their own."""
    monkeypatch.setattr("l1lab._regression.SMALL", 0)


def clinic(seed=0, m=120):
    """Age, body mass index, dose, height, income and salt. Columns 1, 2 and 5 make b."""
    rng = np.random.default_rng(seed)
    A = rng.normal([50, 26, 20, 170, 40_000, 8], [12, 4, 6, 9, 12_000, 2], (m, 6))
    return A, 90 + A @ [0, 1.2, -0.8, 0, 0, 1.5] + rng.normal(0, 2, m)


A, b = clinic()
LAMS = np.geomspace(300, 0.3, 7)
SPLITS = [(np.arange(k), np.arange(k, k + 30)) for k in (30, 60, 90)]  # each block is predicted from its past


def descend(A, b, lam, intercept, standardize):
    """The model by coordinate descent, with none of the library."""
    centres, level = A.mean(axis=0) * intercept, b.mean() * intercept
    bounds = lam * (A.std(axis=0) if standardize else np.ones(A.shape[1]))
    G, g, x = (A - centres).T @ (A - centres), (A - centres).T @ (b - level), np.zeros(A.shape[1])
    for j in np.tile(np.arange(len(x)), 200):
        pull = g[j] - G[j] @ x + G[j, j] * x[j]
        x[j] = np.sign(pull) * max(abs(pull) - bounds[j], 0) / G[j, j]
    return x, level - centres @ x


@pytest.mark.parametrize("store", [np.array, pd.DataFrame, sp.csr_array, sp.coo_matrix])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_it_is_the_plain_loop_that_centres_and_scales_within_each_fold(store, intercept, standardize):
    rng = np.random.default_rng(1)
    A = rng.normal(1, [1, 5, 0.2, 30], (120, 4)) * (rng.random((120, 4)) < 0.5)
    b = 3 + A @ [2, 0, 4, 0.1] + rng.normal(size=120)
    squares = np.empty((90, len(LAMS)))
    for train, test in SPLITS:
        for i, lam in enumerate(LAMS):
            x, level = descend(A[train], b[train], lam * len(train) / 120, intercept, standardize)
            squares[test - 30, i] = (A[test] @ x + level - b[test]) ** 2
    error, spread = squares.mean(axis=0), squares.std(axis=0, ddof=1) / 90**0.5

    cv = lasso_cv(store(A), b, LAMS[::-1], intercept=intercept, standardize=standardize, folds=iter(SPLITS), tol=1e-12)
    assert cv.converged
    assert cv.error == pytest.approx(error, rel=1e-5)
    assert cv.standard_error == pytest.approx(spread, rel=1e-5)
    assert (cv.lam, cv.lam_1se) == (LAMS[error.argmin()], LAMS[error <= error.min() + spread[error.argmin()]].max())
    for lam, x, level in [(cv.lam, cv.x, cv.intercept), (cv.lam_1se, cv.x_1se, cv.intercept_1se)]:
        assert np.r_[x, level] == pytest.approx(np.r_[descend(A, b, lam, intercept, standardize)], abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_in_its_own_units_gives_its_columns(seed):
    cv = lasso_cv(*clinic(seed), **BOTH)
    assert cv.converged
    assert cv.x[[1, 2, 5]] == pytest.approx([1.2, -0.8, 1.5], abs=0.3)
    assert set(np.argsort(-abs(cv.x_1se) * A.std(axis=0))[:3]) == {1, 2, 5}


def test_units_and_shifts_change_nothing():
    units = np.array([1e-8, 1, 1e6, 1e3, 1e-3, -1])
    plain, other = lasso_cv(A, b, **BOTH), lasso_cv((A + 1e6) * units, 1e3 * b - 7, **BOTH)
    assert other.error == pytest.approx(1e6 * plain.error, rel=1e-6)
    assert other.x * units == pytest.approx(1e3 * plain.x, rel=1e-6)


@pytest.mark.parametrize("store", [np.array, sp.csc_array])
@pytest.mark.parametrize("value", [0, 0.1, 1e9 / 7])
def test_a_constant_column_is_left_out(store, value):
    cv, plain = lasso_cv(store(np.c_[A, np.full(120, value)]), b, LAMS, **BOTH), lasso_cv(A, b, LAMS, **BOTH)
    assert cv.converged
    assert cv.x[-1] == 0
    assert cv.error == pytest.approx(plain.error, rel=1e-4)


def test_a_column_that_is_constant_in_one_fold_only():
    cv = lasso_cv(np.c_[A, np.eye(120, 1)], b, **BOTH)
    assert cv.converged
    assert cv.error.min() < 1.2 * lasso_cv(A, b, **BOTH).error.min()


def test_the_grid_goes_on_past_a_level_stretch():
    """Income, in cents, enters first and predicts nothing. The true columns enter four decades later."""
    cv = lasso_cv(A * [1, 1, 1, 1, 100, 1], b, intercept=True)
    assert cv.lam < 1e-4 * cv.lams[0]
    assert cv.error.min() < 6


def test_it_says_when_the_best_is_at_an_end():
    assert lasso_cv(A, b, **BOTH).inside
    exact = lasso_cv(A, A[:, 1] - A[:, 2], **BOTH)
    assert (exact.inside, exact.lam) == (False, pytest.approx(1e-8 * exact.lams[0]))
    given = lasso_cv(A, b, [500, 400, 300], **BOTH)
    assert (given.inside, given.lam, len(given.lams)) == (False, 300, 3)
    assert "end of the grid" in repr(given)


def test_the_seed_deals_the_rows():
    first, again, other = (lasso_cv(A, b, LAMS, seed=seed, **BOTH).error for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


rng = np.random.default_rng(2)
C = rng.normal(1, 1, (40, 6))
c = C @ [2, -1, 0, 0, 0, 0] - 9 + 0.3 * rng.normal(size=40)


@pytest.mark.parametrize(
    ("C", "c", "options"),
    [
        (C, c, {"nonneg": True}),
        (C, c, {"weights": [0, 1, np.inf, 2, 1, 1]}),
        (C, c, {"groups": list("aabbcc"), "weights": [1, 2, 3]}),
        (C, c, {"analysis": np.diff(np.eye(6), axis=0)}),
        (C, np.c_[c, 1 - 2 * c], {"joint": True}),
        (C + 1j * C[::-1], c + 2j, {}),
        (C + 1j * C[::-1], c + 2j, {"real": True}),
    ],
)
def test_the_options_of_the_path_on_a_matrix_and_on_an_operator(C, c, options):
    dense, operator = (lasso_cv(M, c, [9, 3, 1], intercept=True, folds=3, **options) for M in (C, aslinearoperator(C)))
    assert dense.converged
    assert operator.converged
    assert operator.error == pytest.approx(dense.error, rel=1e-3)
    for cv in (dense, operator):
        assert np.abs(np.mean(C @ cv.x + cv.intercept - c, axis=0)).max() < 1e-10
        assert l1lab.certify(C - C.mean(axis=0), c - c.mean(axis=0), cv.x, lam=cv.lam, tol=1e-8, **options)


def test_a_large_sparse_matrix_is_never_filled_in():
    S = sp.random_array((3000, 20_000), density=5e-4, random_state=0, format="csr")
    target = S[:, :50].sum(axis=1) + 5
    largest = np.abs(S.T @ (target - target.mean())).max()
    tracemalloc.start()
    cv = lasso_cv(S, target, [0.8 * largest, 0.6 * largest], intercept=True, folds=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cv.converged
    assert peak < 8 * 3000 * 20_000 / 4


def test_an_uncertified_solve_is_reported():
    with pytest.warns(l1lab.ConvergenceWarning):
        assert not lasso_cv(A, b, LAMS, max_iter=0, **BOTH).converged


def test_it_matches_scikit_learn_on_the_diabetes_table():
    pytest.importorskip("sklearn")
    from sklearn import linear_model, model_selection, pipeline, preprocessing

    table = pd.read_csv(example_file("diabetes.csv"))
    target, splitter = table.pop("progression"), model_selection.TimeSeriesSplit(3)
    cv = lasso_cv(table, target, [3000, 300, 30], folds=splitter.split(table), **BOTH)
    for lam, error in zip(cv.lams, cv.error, strict=True):
        lasso = linear_model.Lasso(lam / len(table), tol=1e-12, max_iter=10**6)
        model = pipeline.make_pipeline(preprocessing.StandardScaler(), lasso)
        scores = model_selection.cross_val_score(model, table, target, cv=splitter, scoring="neg_mean_squared_error")
        assert error == pytest.approx(-scores.mean(), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": A[:4], "b": b[:4]}, "5 folds need at least 5 rows, but A has 4"),
        ({"folds": 1}, "at least 2"),
        ({"b": np.full(120, 0.1)}, "b is constant"),
        ({"b": b[:-1]}, "119 entries"),
        ({"b": np.where(np.arange(120) == 7, np.nan, b)}, r"first at b\[7\]"),
        ({"A": np.where(A[9, 2] == A, np.nan, A)}, r"first at A\[9, 2\]"),
        ({"b": np.c_[b, b]}, "joint"),
        ({"A": aslinearoperator(A)}, "standardize needs a matrix"),
        ({"lams": [1, -1]}, "negative"),
        ({"folds": []}, "pairs"),
        ({"folds": np.arange(120) % 5}, "pairs"),
        ({"folds": [([0, 1, 2], [2, 3])]}, "disjoint"),
        ({"folds": [([0, 1, 2], [120])]}, "120 rows"),
        ({"folds": [(np.ones(120, bool), np.zeros(120, bool))]}, "pairs"),
        ({"folds": [(range(119), [119])]}, "two rows"),
        ({"intercept": "false"}, "True or False"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lasso_cv(**{"A": A, "b": b, **BOTH, **changes})
