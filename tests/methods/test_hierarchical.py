import dataclasses
from itertools import islice

import numpy as np
import pytest
from numpy.linalg import norm
from oracles import FORMS, complex_gaussian, error

from l1lab import ConvergenceWarning, Result, methods
from l1lab._core.problem import checked
from l1lab.generators import gaussian_matrix, hierarchical_problem, planted, random_dct, sparse_signal
from l1lab.methods._gpsr import gpsr_steps
from l1lab.prox import shrink

GPSR = [methods.gpsr_basic, methods.gpsr_bb]
INNER = ["gpsr_basic", "gpsr_bb", "fpc"]
LASSO = planted(gaussian_matrix(30, 70, 0), 5, 1, lam=0.1)


def path(method, *problem, **options):
    found = []
    method(*problem, callback=found.append, **options)
    return np.array(found)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("stop", ["relative_gap", "gap", "lcp", "step"])
@pytest.mark.parametrize("gpsr", GPSR)
def test_gpsr_finds_a_planted_optimum(gpsr, stop, form):
    result = gpsr(FORMS[form](LASSO.A), LASSO.b, 0.1, stop=stop, tol=1e-11)
    assert result.converged
    assert error(result.x, LASSO.x) < 1e-8
    assert result.gap < 1e-8


@pytest.mark.parametrize("stop", ["relative_gap", "gap", "lcp", "step", "support"])
def test_each_stop_rule_ends_the_run_when_its_formula_first_holds(stop):
    A, b = 3 * LASSO.A, LASSO.b
    step = (norm(A.T @ b) / norm(A @ A.T @ b)) ** 2
    before, values = np.zeros(140), []
    for x in path(methods.gpsr_basic, A, b, 0.3, stop=stop, tol=1e-5):
        r = b - A @ x
        z, gradient = np.maximum(np.r_[x, -x], 0), 0.3 - np.r_[A.T @ r, -A.T @ r]
        objective, s = r @ r / 2 + 0.3 * norm(x, 1), -0.3 * r / abs(A.T @ r).max()
        rules = {
            "relative_gap": abs(objective + s @ s / 2 + b @ s) / objective,
            "gap": abs(objective + s @ s / 2 + b @ s),
            "lcp": norm(np.minimum(z, gradient)),
            "step": norm(z - np.maximum(z - step * gradient, 0)),
            "support": np.sum((z > 0) != (before > 0)) / np.sum(z > 0),
        }
        before = z
        values.append(rules[stop])
    assert values[-1] <= 1e-5 < min(values[:-1])


@pytest.mark.parametrize("gpsr", GPSR)
def test_gpsr_follows_the_printed_algorithm_with_its_matrix_B(gpsr):
    A, b = LASSO.A, LASSO.b
    B, c = np.kron([[1, -1], [-1, 1]], A.T @ A), 0.1 + np.r_[-A.T @ b, A.T @ b]
    z, alpha = np.zeros(140), (norm(A.T @ b) / norm(A @ A.T @ b)) ** 2

    def F(z):
        return c @ z + z @ B @ z / 2

    for x in path(gpsr, A, b, 0.1, tol=None, max_iter=15):
        g = c + B @ z
        if gpsr is methods.gpsr_bb:
            d = np.maximum(z - alpha * g, 0) - z
            z, alpha = z + np.clip(-(d @ g) / (d @ B @ d), 0, 1) * d, d @ d / (d @ B @ d)
        else:
            G = np.where((z > 0) | (g < 0), g, 0)
            trials = (np.maximum(z - 0.5**k * (G @ G) / (G @ B @ G) * g, 0) for k in range(50))
            z = next(new for new in trials if F(new) <= F(z) - 0.1 * g @ (z - new))
        assert error(x, z[:70] - z[70:]) < 1e-9


@pytest.mark.parametrize("size_A, size_b", [(1e-20, 1), (1e20, 1), (1, 1e-20), (1e-10, 1e20)])
def test_defaults_do_not_depend_on_units(size_A, size_b):
    A, b, unit = size_A * LASSO.A, size_b * LASSO.b, size_b / size_A
    for gpsr in GPSR:
        assert error(gpsr(A, b, 0.1 * size_A * size_b).x / unit, LASSO.x) < 1e-4
    for solver in INNER:
        scaled, plain = (methods.hrss(*pair, solver=solver, tol=0.1).x for pair in [(A, b), LASSO[:2]])
        assert error(scaled / unit, plain) < 1e-2
    assert error(methods.minimum_norm(A, b).x / unit, np.linalg.pinv(LASSO.A) @ LASSO.b) < 1e-9


@pytest.mark.parametrize("gpsr", GPSR)
def test_gpsr_stays_at_the_optimum(gpsr):
    assert gpsr(LASSO.A, LASSO.b, 0.1, x0=LASSO.x).n_iter == 1
    assert error(gpsr(LASSO.A, LASSO.b, 0.1, tol=None, max_iter=1500).x, LASSO.x) < 1e-12
    assert gpsr(np.eye(2), [3, 0.5], 1, tol=None, max_iter=5).x.tolist() == pytest.approx([2, 0])


@pytest.mark.parametrize("bb", [False, True])
@pytest.mark.parametrize("nonneg", [False, True])
def test_gpsr_steps_take_weights_a_sign_constraint_and_a_start(bb, nonneg):
    Q = gaussian_matrix(6, 6, 0, orthonormal=True)
    c, weights = np.array([3, -3, 2, -2, 0.1, 1]), np.array([1, 2, np.inf, 0, 1, 0])
    problem = checked(Q, Q @ c, lam=0.5, weights=weights, nonneg=nonneg, x0=[1, -1, 1, -1, 1, -1])
    *_, last = islice(gpsr_steps(problem, bb), 100)
    assert error(last.x, np.array([2.5, 0, 0, 0, 0, 1] if nonneg else [2.5, -2, 0, -2, 0, 1])) < 1e-12


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", [2, 3.5])
@pytest.mark.parametrize("solver", INNER)
def test_hrss_on_an_orthogonal_matrix_peels_off_shrinkages(solver, factor, form):
    Q, c = gaussian_matrix(20, 20, 0, orthonormal=True), sparse_signal(20, 12, 1, decades=2)
    options = {"factor": factor, "solver": solver, "inner_tol": 1e-10, "tol": None, "max_iter": 5}
    result = methods.hrss(FORMS[form](Q), Q @ c, lam0=30, **options)
    assert result.lams == pytest.approx(30 / factor ** np.arange(5))
    assert error(result.layers.cumsum(axis=0), np.array([shrink(c, lam) for lam in result.lams])) < 1e-8
    assert error(result.x, result.layers.sum(axis=0)) < 1e-14


@pytest.mark.parametrize("solver, matrix", [*((name, gaussian_matrix) for name in INNER), ("fpc", complex_gaussian)])
def test_each_layer_meets_the_optimality_conditions_of_its_lasso(solver, matrix):
    A, b, x, _ = planted(matrix(30, 70, 0), 5, 1, lam=0.1)
    result = methods.hrss(A, b, lam0=0.1, solver=solver, inner_tol=1e-9, tol=None, max_iter=3)
    assert error(result.layers[0], x) < 1e-6
    for layer, total, lam in zip(result.layers, result.layers.cumsum(axis=0), result.lams, strict=True):
        g = A.conj().T @ (b - A @ total)
        assert abs(g).max() == pytest.approx(lam, rel=1e-6)
        assert np.vdot(layer, g).real == pytest.approx(lam * norm(layer, 1), rel=1e-6)


@pytest.mark.parametrize("options, level", [({"eps": 0.3, "tol": None}, 0.3), ({"eps": 0.3}, 0.3), ({}, 3e-3)])
def test_hrss_stops_at_the_first_layer_under_the_level(options, level):
    A = random_dct(40, 80, 0)
    b = A @ sparse_signal(80, 5, 1)
    b *= 3 / norm(b)
    result = methods.hrss(A, b, **options)
    assert result.converged
    assert result.n_iter == len(result.layers)
    assert result.residual_norm <= level < norm(b - A @ result.layers[:-1].sum(axis=0))


def test_hrss_returns_a_frozen_result_even_with_no_layers():
    result = methods.hrss(LASSO.A, LASSO.b, eps=100)
    assert isinstance(result, Result)
    assert result.layers.shape == (0, 70)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.layers = None


@pytest.mark.parametrize("solver", INNER)
def test_hrss_warns_when_no_x_fits_and_ends_at_least_squares(solver):
    A, b = gaussian_matrix(12, 3, 0), np.arange(12.0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = methods.hrss(A, b, solver=solver, max_iter=30)
    assert error(result.x, np.linalg.lstsq(A, b)[0]) < 1e-6


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
def test_debias_is_least_squares_on_the_support(matrix, form):
    A, b, x, _ = planted(matrix(30, 70, 0), 5, 1, lam=0.1)
    start = x + 1e-14
    result = methods.debias(FORMS[form](A), b, start)
    assert result.converged
    assert error(result.x[x != 0], np.linalg.lstsq(A[:, x != 0], b)[0]) < 1e-10
    assert not result.x[x == 0].any()
    assert np.array_equal(start, x + 1e-14)


def test_least_squares_never_forms_the_columns_of_an_operator():
    A, b, signal, _ = hierarchical_problem(0, m=256, n=1024, k=10)
    assert methods.debias(A, b, np.abs(signal)).n_matvec < 60
    assert methods.minimum_norm(A, b).n_matvec < 20


def test_debias_with_nothing_to_do():
    A, x = LASSO.A, LASSO.x
    assert error(methods.debias(A, A @ x, x).x, x) < 1e-14
    assert not methods.debias(A, LASSO.b, np.zeros(70)).x.any()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("m, rank, n", [(10, 10, 25), (25, 10, 10), (15, 6, 20)])
def test_minimum_norm_is_the_pseudo_inverse(m, rank, n, matrix, form):
    A, b = matrix(m, rank, 0) @ matrix(rank, n, 1), np.arange(m) - 2.0
    exact = np.linalg.pinv(A, 1e-10) @ b
    assert error(methods.minimum_norm(FORMS[form](A), b).x, exact) < 1e-7
    assert error(methods.minimum_norm(FORMS[form](A), b, tol=None, max_iter=300).x, exact) < 1e-7


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("mixing", [gaussian_matrix, complex_gaussian])
def test_whitening_gives_generalized_least_squares(mixing, matrix, form):
    A, b, C = matrix(12, 4, 0), np.arange(12.0), mixing(12, 30, 1)
    R = C @ C.conj().T
    weighted = A.conj().T @ np.linalg.inv(R)
    WA, Wb = methods.whiten(FORMS[form](A), b, R)
    assert error(methods.minimum_norm(WA, Wb).x, np.linalg.solve(weighted @ A, weighted @ b)) < 1e-9
    assert norm(Wb) ** 2 == pytest.approx((b @ np.linalg.solve(R, b)).real)


def test_zero_data_give_zero_at_once():
    A, b = LASSO.A, np.zeros(30)
    results = [methods.hrss(A, b), methods.minimum_norm(A, b), methods.debias(A, b, LASSO.x)]
    for result in results + [gpsr(A, b, 1) for gpsr in GPSR]:
        assert (result.converged, result.n_iter, result.x.any()) == (True, 0, False)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda A, b: methods.gpsr_bb(1j * A, b, 1), "real data only"),
        (lambda A, b: methods.gpsr_bb(A, b, 1, stop="never"), "unknown stop"),
        (lambda A, b: methods.gpsr_basic(A, b, 1, backtrack=1), "backtrack must be less than 1"),
        (lambda A, b: methods.gpsr_basic(A, b, 1, armijo=0.5), "armijo must be less than 0.5"),
        (lambda A, b: methods.hrss(A, 1j * b), "solver='fpc'"),
        (lambda A, b: methods.hrss(A, b, factor=1), "factor must be greater than 1"),
        (lambda A, b: methods.hrss(A, b, solver="ista"), "unknown solver"),
        (lambda A, b: methods.debias(A, b, [1, 2, 3]), "x has 3 entries"),
        (lambda A, b: methods.debias(A, b, [1j, 2]), "x is complex"),
        (lambda A, b: methods.whiten(A, b, np.eye(3)), "must have shape"),
        (lambda A, b: methods.whiten(A, b, [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda A, b: methods.whiten(A, b, [[1, 2], [2, 1]]), "positive definite"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.eye(2), np.ones(2))
