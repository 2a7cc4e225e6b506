import itertools

import numpy as np
import pytest
from oracles import FORMS, complex_gaussian, error, highs

from l1lab import ConvergenceWarning, methods
from l1lab._core.certificate import judge
from l1lab._core.problem import checked
from l1lab.generators import gaussian_matrix, planted, random_dct, sparse_signal
from l1lab.methods import _variants
from l1lab.operators import Counted

BOTH = [methods.proximity, methods.nesta]


def iterates(method, *problem, **options):
    found = []
    method(*problem, callback=found.append, **options)
    return np.array(found)


def orthonormal(matrix, m, n, seed):
    return np.linalg.qr(matrix(m, n, seed).T)[0].T


def planted_orthonormal(matrix, eps):
    """A, b and the optimum. One row-space vector is built to be a subgradient at x, and is rotated into A."""
    rng = np.random.default_rng(0)
    x, g = np.zeros(60, matrix(1, 1, 0).dtype), matrix(1, 60, 1)[0]
    g *= 0.8 / abs(g).max()
    g[:4] /= abs(g[:4])
    x[:4] = g[:4] * rng.uniform(1, 2, 4)
    A = np.linalg.qr(np.column_stack([g, matrix(60, 29, 2)]))[0].conj().T
    return A, A @ x + eps * (A @ g) / np.linalg.norm(g), x


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_proximity_finds_a_planted_optimum(algorithm, eps, matrix, form):
    A, b, x, _ = planted(matrix(30, 70, 0), 4, 1, eps=eps)
    result = methods.proximity(FORMS[form](A), b, eps=eps, algorithm=algorithm)
    assert result.converged
    assert error(result.x, x) < 1e-9
    assert result.gap < 1e-8


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("eps", [0, 0.3])
def test_nesta_finds_a_planted_optimum_to_within_its_smoothing(eps, matrix, form):
    A, b, x = planted_orthonormal(matrix, eps)
    result = methods.nesta(FORMS[form](3 * A), 3 * b, eps=3 * eps, mu=1e-5, tol=1e-12)
    assert result.converged
    assert abs(result.x - x).max() < 1e-3
    assert result.gap < 1e-3
    assert result.residual_norm == pytest.approx(3 * eps, abs=1e-11)


@pytest.mark.parametrize(("method", "accuracy"), [(methods.proximity, 1e-8), (methods.nesta, 1e-3)])
def test_agreement_with_highs_past_the_recovery_limit(method, accuracy):
    A = gaussian_matrix(12, 30, 2, orthonormal=True)
    b = A @ sparse_signal(30, 9, 3)
    assert error(method(A, b).x, highs(A, b)) < accuracy


@pytest.mark.parametrize("eps", [0, 0.5, 3])
def test_algorithms_1_and_2_have_the_same_iterates(eps):
    A, b, _, _ = planted(complex_gaussian(20, 50, 0), 4, 1, eps=eps)
    options = {"eps": eps, "x0": np.arange(50) / 50, "tol": None, "max_iter": 60}
    first, second = (iterates(methods.proximity, A, b, algorithm=k, **options) for k in (1, 2))
    assert abs(first - second).max() < 1e-12


def test_algorithm_3_raises_alpha_on_schedule():
    A, b = gaussian_matrix(10, 20, 0, orthonormal=True), np.arange(10.0)
    u, v, previous, expected = np.zeros(20), np.zeros(10), b, []
    for alpha in [0.5] * 3 + [1] * 3 + [2] * 6:
        moved = u - 0.9 * A.T @ (2 * v - previous)
        u = np.sign(moved) * np.maximum(abs(moved) - 1 / alpha, 0)
        v, previous = A @ u + v - b, v
        expected.append(u)
    found = iterates(methods.proximity, A, b, alpha=0.5, step=0.9, factor=2, period=3, updates=2, tol=None, max_iter=12)
    assert abs(found - expected).max() < 1e-12


def test_algorithm_3_reaches_rounding_level_over_five_decades():
    A, x = random_dct(512, 1024, 0), sparse_signal(1024, 50, 1, decades=5)
    result = methods.proximity(A, A @ x, tol=1e-15)
    assert error(result.x, x) < 1e-13
    assert result.n_iter < 400
    assert result.n_matvec <= 2 * result.n_iter + 3


def test_the_feasibility_test_outlasts_a_plateau():
    problem, options = (np.eye(2), [1.0, 1e-3]), {"algorithm": 2, "alpha": 1}
    assert methods.proximity(*problem, require_feasible=False, **options).x[1] == 0
    assert methods.proximity(*problem, **options).x[1] == pytest.approx(1e-3)


def test_proximity_does_not_call_an_infeasible_problem_solved():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not methods.proximity([[1.0], [1.0]], [1.0, 2.0], max_iter=500).converged


def test_proximity_reports_an_unstable_step():
    A = gaussian_matrix(10, 20, 0, orthonormal=True)
    with pytest.warns(ConvergenceWarning, match="diverged"):
        assert np.isfinite(methods.proximity(A, np.ones(10), step=3).x).all()


@pytest.mark.parametrize("eps", [0, 0.5])
def test_nesta_equals_its_two_projection_form_at_half_the_cost(eps):
    A, b, mu = orthonormal(complex_gaussian, 15, 40, 0), np.arange(15.0) / 5, 0.05

    def project(q):
        r = b - A @ q
        return q + max(1 - eps / np.linalg.norm(r), 0) * (A.conj().T @ r)

    x = start = np.ones(40)
    total, expected = 0, []
    for k in range(50):
        g = x / np.maximum(abs(x), mu)
        total = total + (k + 1) / 2 * g
        x = (2 * project(start - mu * total) + (k + 1) * project(x - mu * g)) / (k + 3)
        expected.append(x)
    counted = Counted(A)
    found = iterates(methods.nesta, counted, b, eps=eps, mu=mu, x0=start, tol=None, max_iter=50)
    assert abs(found - expected).max() < 1e-11
    assert counted.count <= 2 * 50 + 8


def test_continuation_speeds_up_nesta():
    A = random_dct(128, 256, 0)
    b = A @ sparse_signal(256, 12, 1, decades=3)
    assert methods.nesta(A, b, mu=1e-2).n_iter < methods.nesta(A, b, mu=1e-2, stages=1).n_iter / 3


def test_nesta_refuses_rows_that_are_not_orthonormal():
    A = gaussian_matrix(10, 20, 0)
    with pytest.raises(ValueError, match="orthonormal rows"):
        methods.nesta(A, np.ones(10))
    with pytest.raises(ValueError, match="orthonormal rows"):
        next(_variants.nesta(checked(A, np.ones(10))))


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(("a", "s"), [(1e-8, 1), (1e8, 1), (1, 1e-10), (1, 1e10)])
def test_defaults_suit_any_units(method, a, s):
    A, x = gaussian_matrix(30, 60, 0, orthonormal=True), s * sparse_signal(60, 4, 1)
    assert error(method(a * A, a * A @ x).x, x) < 1e-4


@pytest.mark.parametrize("method", BOTH)
def test_data_within_eps_of_zero_give_zero(method):
    for b, eps in [([0.0, 0.0], 0), ([3.0, 4.0], 5)]:
        result = method(np.eye(2), b, eps=eps)
        assert result.converged
        assert not result.x.any()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *[(methods.proximity, {name: 0}) for name in ("algorithm", "alpha", "step", "factor", "period")],
        *[(methods.nesta, {name: 0}) for name in ("mu", "tol", "stages")],
        (methods.proximity, {"algorithm": 4}),
        (methods.proximity, {"updates": 2, "algorithm": 2}),
    ],
)
def test_a_bad_option_is_named(method, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        method(np.eye(2), np.ones(2), **options)


def certified(variant, problem):
    for step in itertools.islice(variant(problem), 24, 5000, 25):
        if judge(problem, step.x, step.dual, 1e-9):
            return step.x
    pytest.fail("no certificate in 5000 iterations")


@pytest.mark.parametrize("variant", [_variants.proximity, _variants.nesta])
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("eps", [0, 0.3])
def test_our_variants_earn_a_certificate(variant, matrix, eps):
    A, b, x = planted_orthonormal(matrix, eps)
    assert error(certified(variant, checked(A, b, eps=eps, x0=np.ones(60))), x) < 1e-7


@pytest.mark.parametrize("nonneg", [False, True])
def test_our_variant_of_proximity_takes_weights_and_signs(nonneg):
    A = gaussian_matrix(15, 40, 0)
    b, weights = A @ abs(sparse_signal(40, 8, 1)), np.r_[0, np.inf, np.linspace(0.5, 2, 38)]
    found = certified(_variants.proximity, checked(A, b, weights=weights, nonneg=nonneg))
    assert error(found, highs(A, b, weights, nonneg)) < 1e-6
