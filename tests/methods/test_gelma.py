import cmath
import itertools
import math

import numpy as np
import pytest
from oracles import FORMS, complex_gaussian, error, highs
from scipy.linalg import expm

from l1lab import ConvergenceWarning, methods
from l1lab._core.certificate import judge
from l1lab._core.problem import checked
from l1lab.generators import array_imaging, gaussian_matrix, planted, sparse_signal
from l1lab.methods import _gelma_implicit, _gelma_ode
from l1lab.solve._named import METHODS

NAMES = ["gelma", "gelma_implicit", "gelma_ode"]
ACCURACY = {"gelma": 1e-7, "gelma_implicit": 1e-7, "gelma_ode": 1e-5}


def small():
    return planted(gaussian_matrix(12, 30, 0), 3, 1)


def iterates(method, *problem, **options):
    found = []
    method(*problem, tol=None, callback=found.append, **options)
    return np.array(found)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("name", "matrix"),
    [*itertools.product(NAMES[:2], [gaussian_matrix, complex_gaussian]), (NAMES[2], gaussian_matrix)],
)
def test_each_method_finds_a_planted_optimum_and_its_certificate(name, matrix, form):
    A, b, x, _ = planted(matrix(20, 50, 0), 3, 1)
    result = getattr(methods, name)(FORMS[form](A), b)
    assert result.converged
    assert error(result.x, x) < ACCURACY[name]
    assert result.gap < ACCURACY[name]


@pytest.mark.parametrize("name", NAMES)
def test_each_method_agrees_with_highs_past_the_recovery_limit(name):
    A, signal = gaussian_matrix(6, 14, 2), sparse_signal(14, 6, 3)
    exact = highs(A, A @ signal)
    assert error(signal, exact) > 0.1
    assert error(getattr(methods, name)(A, A @ signal).x, exact) < 10 * ACCURACY[name]


@pytest.mark.parametrize(("size_of_A", "size_of_b"), [(1e-9, 1e3), (1e7, 1e-6)])
@pytest.mark.parametrize("name", NAMES)
def test_the_defaults_suit_any_units(name, size_of_A, size_of_b):
    A, b, x, _ = small()
    result = getattr(methods, name)(size_of_A * A, size_of_b * b)
    assert error(result.x * size_of_A / size_of_b, x) < ACCURACY[name]


@pytest.mark.parametrize("alpha", [0.02, 1, 200])
def test_the_limit_ignores_tau_and_the_wait_at_zero_is_not_convergence(alpha):
    A, b, x, _ = small()
    assert error(methods.gelma(A, b, alpha * abs(A.T @ b).max()).x, x) < 1e-7


@pytest.mark.parametrize("name", NAMES)
def test_a_feasible_start_is_not_convergence_and_is_not_modified(name):
    A, b, x, _ = small()
    x0 = np.linalg.pinv(A) @ b
    kept = x0.copy(), b.copy()
    assert error(getattr(methods, name)(A, b, x0=x0).x, x) < ACCURACY[name]
    assert np.array_equal(x0, kept[0])
    assert np.array_equal(b, kept[1])


def test_three_steps_worked_by_hand():
    explicit = iterates(methods.gelma, [[1.0]], [2.0], 1.0, dt=0.5, rescale_to=None, max_iter=3)
    assert explicit.ravel() == pytest.approx([0.5, 1.25, 2.0])
    implicit = iterates(methods.gelma_implicit, [[1.0]], [2.0], 1.0, dt=1, rescale_to=None, max_iter=3)
    assert implicit.ravel() == pytest.approx([1, 5 / 3, 2])


@pytest.mark.parametrize("name", NAMES)
def test_rescaling_equals_multiplying_the_data(name):
    A, b, _, _ = small()
    c, method = 1.5 / np.linalg.norm(A, 2), getattr(methods, name)
    by_hand = iterates(method, c * A, c * b, c**2 * 0.4, dt=0.5, rescale_to=None, max_iter=20)
    assert error(iterates(method, A, b, 0.4, dt=0.5, rescale_to=1.5, max_iter=20), by_hand) < 1e-5


def test_the_ode_follows_the_matrix_exponential_while_it_is_linear():
    A, b, _, _ = small()
    (m, n), tau, smoothing = A.shape, 30.0, 100.0
    system = np.zeros((n + m + 1, n + m + 1))  # acts on (x, z, 1)
    system[:n] = np.column_stack([-A.T @ A - tau / smoothing * np.eye(n), A.T, A.T @ b])
    system[n:-1, :n], system[n:-1, -1] = -A, b
    exact = np.array([expm(0.5 * k * system)[:n, -1] for k in range(1, 9)])
    path = iterates(methods.gelma_ode, A, b, tau, smoothing=smoothing, dt=0.5, rescale_to=None, max_iter=8)
    assert error(path, exact) < 1e-7


def test_the_ode_ends_at_the_huber_minimizer():
    # Stationarity gives x₀/smoothing = 1/2, and the constraint gives x₁.
    assert methods.gelma_ode([[1.0, 2.0]], [4.0], smoothing=0.1, tol=1e-8).x == pytest.approx([0.05, 1.975])


def test_a_step_that_obeys_the_printed_condition_can_diverge():
    A, b, _, _ = small()
    with pytest.warns(ConvergenceWarning, match="diverged"):
        result = methods.gelma(A, b, dt=0.9 / 0.1, rescale_to=0.1)
    assert not result.converged
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("name", NAMES)
def test_zero_data_return_at_once_and_inconsistent_data_never_converge(name):
    method = getattr(methods, name)
    zero = method(np.ones((2, 3)), [0, 0])
    assert (zero.converged, zero.n_iter, zero.x.any()) == (True, 0, False)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not method(np.ones((2, 3)), [1, 2], max_iter=100).converged


@pytest.mark.parametrize(("name", "module"), [("gelma_implicit", _gelma_implicit), ("gelma_ode", _gelma_ode)])
def test_an_unfinished_inner_loop_is_reported(name, module, monkeypatch):
    monkeypatch.setattr(module, "INNER_LIMIT", 3)
    with pytest.warns(ConvergenceWarning, match="smaller dt"):
        assert not getattr(methods, name)(*small()[:2]).converged


AT_THE_EDGE = {  # for each, x leaves 0 in the last subproblem, or barely does, if `edge` is max|Aᵀb|
    "gelma_implicit": lambda A, b, edge: methods.gelma_implicit(
        A, b, 2 * edge, dt=0.025, tol=None, rescale_to=None, max_iter=40
    ),
    **{
        form: lambda A, b, edge, form=form: methods.bregman(A, b, 2 * edge, form=form, xtol=1e-10, tol=None, max_iter=2)
        for form in ("subgradient", "lagrangian")
    },
    "ista": methods.ista,
    "fista": methods.fista,
}


@pytest.mark.parametrize("name", AT_THE_EDGE)
def test_a_relative_stop_rule_is_met_where_x_has_barely_left_zero(name):
    for seed, margin in itertools.product(range(25), [0, 1e-15, 1e-12, 1e-9]):
        A = gaussian_matrix(20, 50, seed)
        A /= np.linalg.norm(A, 2)
        b = A @ sparse_signal(50, 3, seed + 1)
        assert AT_THE_EDGE[name](A, b, (1 - margin) * np.abs(b @ A).max()).n_matvec < 2000


@pytest.mark.parametrize("option", ["tau", "dt", "rescale_to"])
@pytest.mark.parametrize("name", NAMES)
def test_options_must_be_positive(name, option):
    with pytest.raises(ValueError, match=f"{option} must be greater than 0"):
        getattr(methods, name)([[1.0, 2.0]], [4.0], **{option: 0})


def test_the_ode_refuses_complex_and_large_problems():
    with pytest.raises(ValueError, match="real data only"):
        methods.gelma_ode([[1j, 2.0]], [4.0])
    with pytest.raises(ValueError, match="use gelma"):
        methods.gelma_ode(np.ones((1, 5000)), [4.0])


@pytest.mark.parametrize("nonneg", [False, True])
def test_the_named_method_certifies_a_weighted_problem(nonneg):
    A = gaussian_matrix(12, 30, 0)
    b = A @ abs(sparse_signal(30, 3, 1))
    weights = 1e4 * np.random.default_rng(2).uniform(0.5, 2, 30)
    weights[:2] = 0, np.inf
    problem = checked(A, b, weights=weights, nonneg=nonneg)
    for step in itertools.islice(METHODS["gelma"].steps(problem), 0, 50_000, 100):
        if judge(problem, step.x, step.dual, 1e-9):
            break
    assert judge(problem, step.x, step.dual, 1e-9)
    assert error(step.x, highs(A, b, weights, nonneg)) < 1e-7


def test_the_default_array_is_the_papers():
    model = array_imaging()
    assert model.A.shape == (100, 1681)
    assert np.linalg.norm(model.A, axis=0) == pytest.approx(1)
    assert (model.source, model.extent) == (0.5, (-20.5, 20.5, 99.5, 140.5))


def test_echoes_follow_the_born_formula_in_another_geometry():
    model = array_imaging(
        n_transducers=3, spacing=2, source=-5, distance=30, n_pixels=(3, 5), pixel_size=(4, 0.5), wavelength=0.7
    )
    scatterers = [(34, -1, 2.0), (26, 0.5, 1j)]

    def green(p, q):
        return cmath.exp(-2j * math.pi * math.dist(p, q) / 0.7) / (4 * math.pi * math.dist(p, q))

    echoes = [sum(rho * green((0, r), y) * green(y, (0, -5)) for *y, rho in scatterers) for r in (-2, 0, 2)]
    x = model.scene(scatterers)
    assert error(model.A * model.column_norms @ x, np.array(echoes)) < 1e-12
    assert model.image(x).tolist() == [[0, 0, 0, 1j, 0], [0] * 5, [2, 0, 0, 0, 0]]


def test_scatterers_in_one_pixel_add_up():
    model = array_imaging(n_transducers=2, n_pixels=3)
    assert model.scene([(119.8, 1.4, 1), (120.3, 0.7, 2)]).tolist() == [0, 0, 0, 0, 0, 3, 0, 0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: array_imaging(distance=20), "reaches the array"),
        (lambda: array_imaging(wavelength=0), "wavelength"),
        (lambda: array_imaging(n_pixels=(1, 2, 3)), "n_pixels must be one number or a pair"),
        (lambda: array_imaging(n_pixels=3).scene([(1, 1, 1)]), "outside the window"),
        (lambda: array_imaging(n_pixels=3).scene([(120, 0)]), "rows of"),
        (lambda: array_imaging(n_pixels=3).image([1, 2]), "9 columns"),
    ],
)
def test_bad_geometry_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
