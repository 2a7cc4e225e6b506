"""method="auto" against planted optima and HiGHS, and its invariances."""

import awkward
import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from oracles import FORMS, complex_gaussian, error, highs, proves
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import l1lab
from l1lab.generators import gaussian_matrix, planted, random_dct, sparse_signal
from l1lab.operators import Counted, partial_dct, partial_fourier, wavelet
from l1lab.solve import _scheduler
from l1lab.solve._stages import interior_points, newton, splitting

KINDS = {"exact": {}, "noisy": {"eps": 0.3}, "lasso": {"lam": 0.05}}


def solve(A, b, lam=None, **options):
    return l1lab.basis_pursuit(A, b, **options) if lam is None else l1lab.lasso(A, b, lam, **options)


def only(monkeypatch, *stages):
    """Leave these stages alone on the route."""
    monkeypatch.setattr(_scheduler, "ROUTE", list(stages))


@pytest.fixture(params=["auto", "interior points", "splitting"])
def stage(request, monkeypatch):
    """Switch off the fast paths, so that each fallback has to solve the problem alone."""
    if request.param != "auto":
        only(monkeypatch, splitting if request.param == "splitting" else interior_points)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("kind", KINDS)
def test_finds_a_planted_optimum_with_exact_zeros(kind, matrix, form, stage):
    A, b, x, _ = planted(matrix(40, 100, 0), 8, 1, **KINDS[kind])
    result = solve(FORMS[form](A), b, **KINDS[kind])
    assert result.converged
    assert proves(A, b, result, **KINDS[kind])
    assert error(result.x, x) < 1e-6
    assert np.array_equal(result.x != 0, x != 0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(40, 100), (600, 8000)])
def test_newton_steps_alone_find_a_planted_optimum_with_exact_zeros(shape, kind, matrix, form, monkeypatch):
    if shape[0] > 40 and form != "operator":
        shape = 200, 300
    A, b, x, _ = planted(matrix(*shape, 0), 8, 1, **KINDS[kind])
    only(monkeypatch, newton)
    result = solve(FORMS[form](A), b, **KINDS[kind])
    assert error(result.x, x) < 1e-6
    assert np.array_equal(result.x != 0, x != 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_finds_a_planted_optimum_with_m_nonzeros(kind, seed):
    A, b, x, _ = planted(gaussian_matrix(40, 100, seed), 40, seed, **KINDS[kind])
    assert error(solve(A, b, **KINDS[kind]).x, x) < 1e-8


@pytest.mark.parametrize("signal", awkward.SIGNALS)
@pytest.mark.parametrize("matrix", awkward.MATRICES)
def test_solves_awkward_problems(matrix, signal):
    A, b, _ = awkward.problem(matrix, signal)
    noise = np.random.default_rng(9).standard_normal(len(b))
    noise *= 0.02 * np.linalg.norm(b) / np.linalg.norm(noise)
    top = np.abs(A.conj().T @ b).max()
    cases = [
        (b + noise, {"eps": 1.05 * np.linalg.norm(noise)}),
        (b + noise, {"lam": 1e-2 * top}),
        (b, {"lam": 1e-9 * top}),
    ]
    # An exact fit of a dense signal through a numerically singular A is at the edge of float64.
    if signal != "past recovery" or matrix not in ("wide blur", "imaging"):
        cases.append((b, {}))
    for data, options in cases:
        assert proves(A, data, solve(A, data, **options), **options), options


@pytest.mark.parametrize("signal", awkward.SIGNALS)
@pytest.mark.parametrize("matrix", ["gaussian", "repeated columns", "dependent rows", "signs", "uneven columns"])
def test_objective_agrees_with_highs(matrix, signal):
    A, b, _ = awkward.problem(matrix, signal, seed=1)
    assert np.abs(solve(A, b).x).sum() == pytest.approx(np.abs(highs(A, b)).sum(), rel=1e-7)


@pytest.mark.parametrize("rows", [np.repeat([1e6, 1e-6], 20), np.geomspace(1e-6, 1e6, 40)])
def test_small_equations_count_as_much_as_large_ones(rows):
    A, b, _ = awkward.problem("gaussian", "past recovery")
    assert error(solve(rows[:, None] * A, rows * b).x, highs(A, b)) < 1e-7


@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_weights_and_nonneg_agree_with_highs(seed, nonneg, stage):
    rng = np.random.default_rng(seed)
    A, x = gaussian_matrix(20, 50, rng), np.abs(sparse_signal(50, 12, rng))
    weights = rng.uniform(0.3, 3, 50)
    weights[:2], weights[np.flatnonzero(x == 0)[-6:]] = 0, np.inf
    result = solve(A, A @ x, weights=weights, nonneg=nonneg)
    assert error(result.x, highs(A, A @ x, weights, nonneg)) < 1e-6
    assert not result.x[np.isinf(weights)].any()


@pytest.mark.parametrize("kind", ["noisy", "lasso"])
def test_weights_are_a_scaling_of_the_columns(kind, stage):
    A, b, x, _ = planted(complex_gaussian(30, 70, 0), 6, 1, **KINDS[kind])
    weights = np.random.default_rng(2).uniform(0.5, 2, 70)
    assert error(solve(A * weights, b, weights=weights, **KINDS[kind]).x, x / weights) < 1e-6


def test_nonneg_with_complex_data_gives_a_real_x(stage):
    A, x = complex_gaussian(15, 60, 0), np.abs(sparse_signal(60, 7, 1))
    result = solve(A, A @ x, nonneg=True)
    assert result.x.dtype == float
    assert error(result.x, x) < 1e-7


def test_no_penalty_is_least_squares():
    A, b = gaussian_matrix(30, 10, 0), np.arange(30.0)
    for result in (solve(A, b, lam=0), solve(A, b, lam=1, weights=np.zeros(10))):
        assert error(result.x, np.linalg.lstsq(A, b)[0]) < 1e-10


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("a", "c"), [(1e-12, 1), (1e12, 1), (1, 1e-12), (1e-12, 1e12), (1e12, 1e-12), (1e12, 1e12)])
def test_units_scale_the_answer_and_nothing_else(a, c, kind, form):
    A, b, x, _ = planted(gaussian_matrix(30, 80, 0), 20, 1, **KINDS[kind])
    options = {name: value * (c if name == "eps" else a * c) for name, value in KINDS[kind].items()}
    result = solve(FORMS[form](a * A), c * b, **options)
    assert error(result.x * a / c, x) < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_permuting_rows_and_columns_permutes_the_answer(seed):
    rng = np.random.default_rng(seed)
    A, b = gaussian_matrix(25, 60, rng), rng.standard_normal(25)
    rows, columns = rng.permutation(25), rng.permutation(60)
    for options in KINDS.values():
        assert error(solve(A[rows][:, columns], b[rows], **options).x, solve(A, b, **options).x[columns]) < 1e-8


@pytest.mark.filterwarnings("ignore::l1lab.ConvergenceWarning")
@pytest.mark.parametrize("form", ["dense", "operator"])
@pytest.mark.parametrize("kind", KINDS)
def test_never_converged_with_a_wrong_answer(kind, form):
    A, b, x, _ = planted(gaussian_matrix(40, 100, 3), 18, 4, **KINDS[kind])
    results = [solve(FORMS[form](A), b, max_iter=limit, **KINDS[kind]) for limit in (0, 1, 2, 4, 8, 16, 32, 64, 2000)]
    assert not results[0].converged
    assert results[-1].converged
    for result in results:
        assert result.converged == proves(A, b, result, **KINDS[kind])
        assert not result.converged or error(result.x, x) < 1e-6


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("nonneg", [False, True])
def test_an_infeasible_problem_suggests_an_eps_that_works(form, nonneg, stage, monkeypatch):
    A, b = gaussian_matrix(60, 20, 0), np.random.default_rng(1).standard_normal(60)
    with pytest.warns(l1lab.ConvergenceWarning, match="infeasible"):
        result = solve(FORMS[form](A), b, nonneg=nonneg)
    assert not result.converged
    assert result.n_iter < 1000
    monkeypatch.undo()
    eps = float(result.message.split()[-1])
    assert solve(A, b, eps=eps, nonneg=nonneg).converged
    with pytest.warns(l1lab.ConvergenceWarning, match="infeasible"):
        solve(A, b, eps=0.999 * eps, nonneg=nonneg)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("transform", ["dct", "fourier"])
def test_a_large_operator_takes_few_applications(transform, kind, scale):
    n, rng = 2**13, np.random.default_rng(0)
    A = random_dct(n // 4, n, rng) if transform == "dct" else partial_fourier(n, rng.choice(n, n // 4, replace=False))
    x, counted = sparse_signal(n, 150, rng, decades=3), Counted(scale * A)
    options = {name: value * (scale if name == "lam" else 1) for name, value in KINDS[kind].items()}
    result = solve(counted, A @ x, **options)
    assert result.n_matvec == counted.count < 200
    assert proves(scale * A, A @ x, result, **options)
    if kind == "exact":
        assert np.array_equal(result.x != 0, x != 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_blur_is_solved_without_its_matrix(kind):
    n, x = 4096, np.zeros(4096)
    x[20::200] = np.linspace(-3, 4, 21)

    def blur(v):
        return gaussian_filter1d(v, 2.0, mode="wrap")

    A = LinearOperator((n, n), blur, blur, dtype=float)
    result = solve(A, A @ x, **KINDS[kind])
    assert proves(A, A @ x, result, **KINDS[kind])
    assert result.n_matvec < n / 2


def test_a_large_support_through_a_low_pass_filter_is_not_held_up_by_active_sets():
    n = 8192
    A = partial_dct(n, np.arange(n // 2)) @ wavelet(n)
    b = A @ np.random.default_rng(0).standard_normal(n)
    result = solve(A, b, lam=0.05, tol=1e-3)
    assert proves(A, b, result, lam=0.05, tol=1e-3)
    assert result.n_matvec < 4000


@pytest.mark.parametrize("k", [60, 700])
def test_a_large_sparse_matrix(k):
    rng = np.random.default_rng(0)
    A, x = (
        sp.random_array((4000, 9000), density=0.005, random_state=rng, data_sampler=rng.standard_normal),
        sparse_signal(9000, k, rng),
    )
    assert error(solve(A, A @ x).x, x) < 1e-7


@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("options", [{"lam": 0.01}, {"lam": 0.5}, {"eps": 0.1}, {}])
def test_a_dense_matrix_with_a_crowded_support(matrix, options):
    A, b, x, _ = planted(matrix(700, 2000, 0), 400, 1, **options)
    assert error(solve(A, b, **options).x, x) < 1e-7


def test_a_pylops_operator():
    rows = np.random.default_rng(0).choice(512, 200, replace=False)
    A, x = pylops.Restriction(512, rows) @ pylops.signalprocessing.DCT(512), sparse_signal(512, 15, 1)
    assert error(solve(A, A @ x).x, x) < 1e-8


def test_an_operator_that_refuses_float32():
    inner = random_dct(1024, 4096, 0)

    def strict(function):
        def apply(v):
            assert v.dtype == float
            return function(v)

        return apply

    A, x = (
        LinearOperator(inner.shape, strict(inner.matvec), strict(inner.rmatvec), dtype=float),
        sparse_signal(4096, 50, 1),
    )
    assert error(solve(A, inner @ x).x, x) < 1e-8


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("kind", KINDS)
def test_a_warm_start_saves_iterations(kind, form):
    A, b, x, _ = planted(gaussian_matrix(200, 500, 0), 25, 1, **KINDS[kind])
    cold, warm = solve(form(A), b, **KINDS[kind]), solve(form(A), b, x0=x, **KINDS[kind])
    assert error(warm.x, x) < 1e-7
    assert warm.n_iter < cold.n_iter


def test_the_callback_sees_every_iterate_and_can_stop():
    A, b, _, _ = planted(gaussian_matrix(40, 400, 0), 15, 1, eps=0.01)
    seen = []
    result = solve(A, b, eps=0.01, callback=seen.append)
    assert len(seen) == result.n_iter
    assert np.array_equal(seen[-1], result.x)
    stopped = solve(A, b, eps=0.01, callback=lambda x: True)
    assert (stopped.n_iter, stopped.converged) == (1, False)


def test_a_large_ill_conditioned_matrix_is_found_infeasible():
    rng = np.random.default_rng(0)
    A, b = awkward.conditioned(rng, 1e6, 43_000, 100), rng.standard_normal(43_000)
    least = np.linalg.norm(b - A @ np.linalg.lstsq(A, b)[0])
    with pytest.warns(l1lab.ConvergenceWarning, match="infeasible") as caught:
        l1lab.basis_pursuit(A, b, eps=1, max_iter=1000)
    assert float(str(caught[0].message).split()[-1]) == pytest.approx(least, rel=1e-4)


@pytest.mark.filterwarnings("ignore::l1lab.ConvergenceWarning")
def test_status_tells_the_three_endings_apart():
    A = np.array([[1.0, 2.0], [1.0, 2.0]])
    assert l1lab.basis_pursuit(A, [1, 1]).status == "solved"
    assert l1lab.basis_pursuit(A, [1, 1], max_iter=0).status == "stopped short"
    assert l1lab.basis_pursuit(A, [1, 2]).status == "infeasible"
    assert l1lab.basis_pursuit(A, [[1, 1], [1, 2]]).status == "infeasible"
