import itertools

import numpy as np
import pytest
from oracles import FORMS, complex_gaussian, error, highs
from scipy.linalg import hadamard
from scipy.optimize import minimize_scalar, nnls

from l1lab import ConvergenceWarning, methods
from l1lab._core.problem import checked
from l1lab.generators import gaussian_matrix, planted, random_dct, sparse_signal
from l1lab.operators import Counted, partial_fourier
from l1lab.solve._named import METHODS

SOLVERS = ["omp", "rescaled_descent", "entropic_newton", "entropic_dual_descent"]


def uneven(m, n, k, seed=0):
    rng = np.random.default_rng(seed)
    A = gaussian_matrix(m, n, rng) * 10 ** rng.uniform(-1, 1, n)
    x = sparse_signal(n, k, rng)
    return A, A @ x, x


def textbook_omp(A, b, k):
    chosen, r, norms = [], b, np.linalg.norm(A, axis=0)
    for _ in range(k):
        chosen.append(np.argmax(np.abs(r.conj() @ A) / norms))
        v = np.linalg.lstsq(A[:, chosen], b)[0]
        r = b - A[:, chosen] @ v
    x = np.zeros(A.shape[1], v.dtype)
    x[chosen] = v
    return x


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("matrix", "data"), [(gaussian_matrix,) * 2, (complex_gaussian,) * 2, (gaussian_matrix, complex_gaussian)]
)
def test_omp_matches_the_textbook_on_data_that_are_not_sparse(matrix, data, form):
    A, b = matrix(30, 70, 0) * np.logspace(-2, 2, 70), data(30, 1, 1)[:, 0]
    result = methods.omp(FORMS[form](A), b, n_nonzero=20)
    assert (result.converged, result.n_iter) == (True, 20)
    assert error(result.x, textbook_omp(A, b, 20)) < 1e-10


@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
def test_omp_tells_apart_columns_that_differ_in_the_eighth_digit(matrix):
    half = matrix(256, 512, 0)
    A, b = np.hstack([half, half + 1e-8 * matrix(256, 512, 1)]) * 1e60, matrix(256, 1, 2)[:, 0]
    assert error(methods.omp(A, b, n_nonzero=30).x, textbook_omp(A, b, 30)) < 1e-10


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["omp", "rescaled_descent"])
def test_greedy_methods_survive_zero_repeated_and_badly_scaled_columns(name, form):
    B, x = gaussian_matrix(40, 60, 0), sparse_signal(60, 4, 1)
    scales = 10 ** np.random.default_rng(2).uniform(-10, 10, 123)
    A = np.hstack([B, -B, np.zeros((40, 3))]) * scales
    result = getattr(methods, name)(FORMS[form](A), B @ x)
    folded = result.x * scales
    assert result.n_iter == np.count_nonzero(result.x) == 4
    assert error(folded[:60] - folded[60:120], x) < 1e-12


def test_omp_stops_at_the_noise_level():
    A, x = gaussian_matrix(60, 120, 0), sparse_signal(120, 5, 1, decades=0)
    noise = 0.01 * gaussian_matrix(60, 1, 2)[:, 0]
    b = A @ x + noise
    found = methods.omp(A, b, tol=np.linalg.norm(noise) / np.linalg.norm(b)).x
    assert np.array_equal(found != 0, x != 0)


def test_omp_with_no_tolerance_adds_no_columns_to_fit_rounding():
    A, b, _ = uneven(40, 100, 3)
    assert methods.omp(A, b, tol=0).n_iter == 3


def test_omp_proves_the_least_l1_norm_when_the_coherence_test_holds():
    A = np.hstack([np.eye(64), hadamard(64) / 8])
    assert methods.omp(A, A @ sparse_signal(128, 4, 0)).gap < 1e-12


def test_partial_fourier_of_an_image_is_the_masked_unitary_fft():
    rng = np.random.default_rng(0)
    mask, image = rng.random((128, 128)) < 0.2, rng.standard_normal((128, 128))
    A, y = partial_fourier((128, 128), mask), complex_gaussian(mask.sum(), 1, 1)[:, 0]
    F = np.exp(-2j * np.pi * np.outer(np.arange(128), np.arange(128)) / 128)
    assert error(A @ image.ravel(), (F @ image @ F)[mask] / 128) < 1e-12
    assert np.vdot(y, A @ image.ravel()) == pytest.approx(np.vdot(A.H @ y, image.ravel()))
    assert error(A @ (A.H @ y), y) < 1e-14


def test_omp_recovers_an_image_without_visiting_every_row_or_column():
    A = Counted(partial_fourier((128, 128), np.random.default_rng(0).random((128, 128)) < 0.2))
    x = sparse_signal(128**2, 20, 1)
    result = methods.omp(A, A @ x)
    assert error(result.x, x) < 1e-12
    assert result.n_matvec == A.count - 1 < 200


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("gamma", [0, "adaptive"])
def test_greedy_and_adaptive_descent_are_omp_even_where_it_fails(gamma, form):
    A, b, x = uneven(20, 50, 15)
    result = methods.rescaled_descent(FORMS[form](A), b, gamma=gamma)
    assert error(result.x, textbook_omp(A, b, 20)) < 1e-10
    assert np.count_nonzero(result.x) > np.count_nonzero(x)


@pytest.mark.parametrize("seed", range(5))
def test_descent_with_gamma_one_is_weighted_basis_pursuit(seed):
    A, b, _ = uneven(20, 50, 12, seed)
    result = methods.rescaled_descent(A, b, gamma=1)
    assert error(result.x, highs(A, b, np.linalg.norm(A, axis=0))) < 1e-9
    assert result.gap < 1e-12


@pytest.mark.parametrize("gamma", [0, 0.5, 1, "adaptive"])
def test_descent_stays_feasible_and_on_its_faces(gamma):
    A, b, _ = uneven(20, 50, 12)
    states = []
    assert methods.rescaled_descent(A, b, gamma=gamma, monitor=states.append).n_iter == len(states) >= 12
    for state in states:
        u, on = A.T @ state.y, state.signs != 0
        assert (np.abs(u) <= state.weights + 1e-11).all()
        assert u[on] == pytest.approx((state.signs * state.weights)[on], abs=1e-11)
        assert (state.x * state.signs * state.weights >= 0).all()


def test_each_iteration_solves_its_whole_cone_projection():
    for seed in range(30):  # in a few of these, a column that was dropped on the way has to come back
        A, b, _ = uneven(20, 50, 14, seed)
        states = []
        methods.rescaled_descent(A, b, gamma=1, monitor=states.append)
        for state in states:
            rays = (A * state.signs)[:, state.signs != 0]
            assert error(A @ state.x, rays @ nnls(rays, b)[0]) < 1e-9
            assert state.step > 0


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("option", ["plain", "weights", "nonneg"])
def test_the_named_method_ends_with_the_exact_dual_on_problems_full_of_ties(option, seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 2, (10, 40)).astype(float)
    A[-1] = A[0]
    b = A @ rng.integers(0, 2, 40)
    weights = rng.choice([0, 1, 2, np.inf], 40, p=[0.1, 0.4, 0.4, 0.1]) if option == "weights" else np.ones(40)
    problem = checked(A, b, weights=weights if option == "weights" else None, nonneg=option == "nonneg")
    x, y, _ = next(step for step in itertools.islice(METHODS["rescaled_descent"].steps(problem), 200) if step.done)[:3]
    best = highs(A, b, weights, problem.nonneg)
    assert error(A @ x, b) < 1e-12
    assert problem.penalty(x) == pytest.approx(np.where(best != 0, weights, 0) @ np.abs(best))
    assert b @ y == pytest.approx(problem.penalty(x))
    assert (problem.pull(A.T @ y) <= weights + 1e-12).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["normal_equations", "raar", "alternating"])
def test_cone_projection_agrees_with_nonnegative_least_squares(method, form):
    A, b = 3 * gaussian_matrix(30, 60, 0, orthonormal=True), gaussian_matrix(30, 1, 1)[:, 0]
    positive, negative = np.arange(60) < 10, (np.arange(60) >= 7) & (np.arange(60) < 16)
    rays = np.hstack([np.eye(60)[:, positive], -np.eye(60)[:, negative]])
    exact = rays @ nnls(A @ rays, b)[0]
    result = methods.cone_projection(FORMS[form](A), b, positive=positive, negative=negative, method=method)
    assert 3 < np.count_nonzero(exact) < 16
    assert error(result.x, exact) < 1e-9
    assert error(result.dual, b - A @ exact) < 1e-9


def test_cone_projection_with_dependent_columns_or_none():
    A, b = np.array([[1.0, 2, 0], [0, 0, 0]]), [3.0, 4]
    assert A @ methods.cone_projection(A, b).x == pytest.approx([3, 0])
    assert methods.cone_projection(A, b, positive=False).residual_norm == 5


@pytest.mark.parametrize(("smoothing", "L"), [(0.3, 1), (2, 0.5), (1, 3)])
@pytest.mark.parametrize("x", [-1.2, 0, 0.1, 0.8])
def test_the_conjugate_is_the_supremum_that_defines_it(x, smoothing, L):
    def loss(y):
        return methods.fermi_dirac(y, smoothing, weights=L) - x * y

    best = minimize_scalar(loss, bounds=(-L, L), options={"xatol": 1e-12})
    assert methods.fermi_dirac_conjugate(x, smoothing, weights=L) == pytest.approx(-best.fun, abs=1e-9)


def test_the_entropy_and_its_conjugate_at_the_extremes():
    assert list(methods.fermi_dirac_conjugate([-1e300, 1e300, np.inf], 1e-300)) == [1e300, 1e300, np.inf]
    assert methods.fermi_dirac_conjugate(1e-20, 1) == pytest.approx(np.log(2) / 2 * 1e-40, rel=1e-12, abs=0)
    assert list(methods.fermi_dirac([-1e-200, 0, 1e300], 3, weights=1e-200)) == [3, 0, np.inf]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["entropic_newton", "entropic_dual_descent"])
def test_smooth_solvers_find_a_planted_smooth_optimum(name, form):
    A, L = gaussian_matrix(15, 40, 0), np.linspace(0.5, 2, 40)
    t = A.T @ gaussian_matrix(15, 1, 1)[:, 0] / L
    x = 0.3 / (L * np.log(2)) * np.arctanh(0.95 * t / np.abs(t).max())  # its gradient is in the range of Aᵀ
    assert error(getattr(methods, name)(FORMS[form](A), A @ x, 0.3, weights=L).x, x) < 1e-7


@pytest.mark.parametrize("smoothing", [1e-3, 1e-6, 1e-8])
def test_newton_nears_the_l1_optimum_in_step_with_the_smoothing(smoothing):
    A, b, x, _ = planted(gaussian_matrix(30, 70, 0), 4, 1)
    assert error(methods.entropic_newton(A, b, smoothing).x, x) < 20 * smoothing


def test_newton_is_matrix_free():
    A, x = random_dct(512, 2048, 0), sparse_signal(2048, 20, 1)
    assert error(methods.entropic_newton(A, A @ x, 1e-5).x, x) < 1e-3


def test_dual_descent_says_when_the_smoothing_is_too_small_for_it():
    with pytest.warns(ConvergenceWarning, match="raise smoothing"):
        assert methods.entropic_dual_descent([[1.0, 2.0]], [4.0], 1e-3).x.max() < 1


@pytest.mark.parametrize("name", [*SOLVERS, "cone_projection"])
@pytest.mark.parametrize(("a", "c"), [(1e-30, 1e20), (1e25, 1e-25)])
def test_defaults_do_not_depend_on_units(name, a, c):
    A = gaussian_matrix(20, 15 if name == "cone_projection" else 50, 0)
    b, solve = A @ sparse_signal(A.shape[1], 3, 1), getattr(methods, name)
    assert error(solve(a * A, c * b).x * a / c, solve(A, b).x) < 1e-7
    assert not solve(A, 0 * b).x.any()


@pytest.mark.parametrize("name", SOLVERS)
def test_an_inconsistent_system_ends_at_least_squares_with_a_warning(name):
    A, b = gaussian_matrix(20, 5, 0), gaussian_matrix(20, 1, 1)[:, 0]
    with pytest.warns(ConvergenceWarning, match="that would work"):
        result = getattr(methods, name)(A, b)
    assert not result.converged
    assert error(result.x, np.linalg.lstsq(A, b)[0]) < 1e-5


@pytest.mark.parametrize("form", FORMS)
def test_coherence_against_the_whole_gram_matrix(form):
    A = complex_gaussian(8, 300, 0)
    A /= np.linalg.norm(A, axis=0)
    exact = np.abs(A.conj().T @ A - np.eye(300)).max()
    assert methods.mutual_coherence(FORMS[form](A * np.logspace(-9, 9, 300))) == pytest.approx(exact)


def test_coherence_of_opposite_zero_and_orthogonal_columns():
    matrices = [[[1, 0, -1], [0, 1, 0]], [[1, 0], [0, 0]], np.eye(3)]
    assert [methods.mutual_coherence(A) for A in matrices] == [1, 1, 0]


def test_the_coherence_test_is_strict():
    A = np.hstack([np.eye(9), np.fft.fft(np.eye(9))])  # coherence 1/3, so the bound is exactly 2
    assert [methods.passes_coherence_test(A, np.arange(18) < k) for k in (0, 1, 2)] == [True, True, False]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("omp", {"n_nonzero": 4}, "at most the 3 columns"),
        ("omp", {"n_nonzero": 1.5}, "whole number"),
        ("omp", {"tol": -1}, "tol"),
        ("rescaled_descent", {"gamma": 2}, "at most 1"),
        ("rescaled_descent", {"gamma": "greedy"}, "adaptive"),
        ("rescaled_descent", {"monitor": []}, "monitor"),
        ("rescaled_descent", {"b": [1j, 0]}, "real data"),
        ("cone_projection", {"method": "raar"}, "orthogonal rows"),
        ("cone_projection", {"positive": [0, 1]}, "boolean mask"),
        ("cone_projection", {"beta": 1}, "beta"),
        ("entropic_newton", {"smoothing": 0}, "smoothing"),
        ("entropic_dual_descent", {"weights": [1, 0, 1]}, "positive"),
    ],
)
def test_bad_input_names_its_cause(name, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        getattr(methods, name)(**{"A": [[1.0, 0, 1], [0, 1, 1]], "b": [1.0, 2], **options})


@pytest.mark.parametrize("seed", range(3))
def test_the_cost_of_rescaled_descent_does_not_hang_on_the_last_bit(seed):
    rng = np.random.default_rng(seed)
    A = gaussian_matrix(64, 256, rng)
    b = A @ sparse_signal(256, 10, rng)
    counts = {
        methods.rescaled_descent(Counted(A), b * (1 + 2e-16 * rng.integers(-1, 2, 64)), gamma=1).n_matvec
        for _ in range(6)
    }
    assert len(counts) == 1
