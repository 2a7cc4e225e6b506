"""Groups, analysis, real unknowns and joint recovery: against closed forms, planted optima and Clarabel."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from oracles import FORMS, bound_of, clarabel, complex_gaussian, error, objective_of
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from test_solve import KINDS, only, solve

import l1lab
from l1lab import operators
from l1lab.generators import gaussian_matrix, random_dct, sparse_signal
from l1lab.solve._stages import coordinate_descent, quasi_newton, splitting

M, N = 14, 24
LABELS = np.random.default_rng(0).permutation(np.repeat([7, -2, 3, 11, 0, 5, 9], [1, 2, 3, 3, 4, 5, 6]))
STEPS = np.diff(np.eye(N), axis=0)
FRAME = gaussian_matrix(30, N, 5)
OPTIONS = {
    "groups": {"groups": LABELS},
    "groups, weights": {
        "groups": LABELS,
        "weights": np.select([LABELS == -2, LABELS == 7], [0, np.inf], LABELS / 4 + 1),
    },
    "groups, nonneg": {"groups": LABELS, "nonneg": True},
    "groups, real": {"groups": LABELS, "real": True},
    "real": {"real": True},
    "differences": {"analysis": STEPS},
    "second differences, nonneg": {"analysis": np.diff(STEPS, axis=0), "nonneg": True},
    "frame, groups": {"analysis": FRAME, "groups": np.arange(30) % 12},
    "frame, weights": {"analysis": FRAME, "weights": np.arange(30) % 5 / 2},
    "complex frame, real": {"analysis": complex_gaussian(16, N, 6), "real": True},
    "joint": {"joint": True},
    "joint, groups, nonneg": {"joint": True, "groups": LABELS, "nonneg": True},
    "joint, differences, real": {"joint": True, "analysis": STEPS, "real": True},
}


def instance(options, matrix, seed=0):
    rng = np.random.default_rng(seed)
    A = matrix(M // (1 + (matrix is complex_gaussian)), N, rng)
    x = rng.random((N, 3)) * np.isin(LABELS, [3, 0, 9])[:, None]
    return A, A @ (x if options.get("joint") else x[:, 0])


def check(A, b, result, tol=1e-9, **options):
    value = objective_of(A, b, result.x, **options)
    assert result.converged
    assert value == pytest.approx(bound_of(A, b, result, tol, **options), rel=1.5 * tol, abs=1e-12)
    assert "lam" in options or np.linalg.norm(A @ result.x - b) <= options.get("eps", 0) + tol * np.linalg.norm(b)
    assert not options.get("nonneg") or result.x.min() >= 0
    assert not options.get("real") or result.x.dtype == float
    return value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("matrix", [gaussian_matrix, complex_gaussian])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", OPTIONS)
def test_agrees_with_clarabel_and_proves_it(name, kind, matrix):
    options = OPTIONS[name] | KINDS[kind]
    A, b = instance(options, matrix)
    optimum = clarabel(A, b, **options)
    for form in FORMS.values():
        given = options | ({"analysis": form(options["analysis"])} if "analysis" in options else {})
        result = solve(form(A), b, **given)
        assert check(A, b, result, **options) == pytest.approx(optimum, rel=1e-6, abs=1e-7)
    assert l1lab.certify(A, b, result.x, result.dual, analysis_dual=result.analysis_dual, tol=2e-9, **options)
    assert l1lab.certify(A, b, result.x, tol=1e-8, **options)
    wrong = result.x + 0.01 * np.random.default_rng(1).random(result.x.shape)
    assert not l1lab.certify(A, b, wrong, result.dual, analysis_dual=result.analysis_dual, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", OPTIONS)
def test_the_matrix_free_stages_solve_every_form_alone(name, kind, monkeypatch):
    options = OPTIONS[name] | KINDS[kind]
    A, b = instance(options, complex_gaussian if "real" in options else gaussian_matrix, seed=1)
    given = options | ({"analysis": aslinearoperator(options["analysis"])} if "analysis" in options else {})
    only(monkeypatch, splitting, quasi_newton)
    check(A, b, solve(aslinearoperator(A), b, tol=1e-6, **given), 1e-6, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["groups", "differences", "joint", "frame, groups"])
@pytest.mark.parametrize(("a", "c"), [(1e-9, 1), (1e9, 1e-9), (1, 1e9)])
def test_units_scale_the_answer_and_nothing_else(a, c, name, kind):
    A, b = instance(OPTIONS[name], gaussian_matrix)
    scaled = {key: value * (c if key == "eps" else a * c) for key, value in KINDS[kind].items()}
    expected = solve(A, b, **OPTIONS[name], **KINDS[kind]).x
    assert error(solve(a * A, c * b, **OPTIONS[name], **scaled).x * a / c, expected) < 1e-4


@pytest.mark.filterwarnings("ignore::l1lab.ConvergenceWarning")
@pytest.mark.parametrize("name", OPTIONS)
def test_an_early_stop_still_gives_a_true_bound(name):
    options = OPTIONS[name] | {"lam": 0.05}
    A, b = instance(options, gaussian_matrix)
    optimum = objective_of(A, b, solve(A, b, **options).x, **options)
    for limit in (0, 1, 3, 8, 30):
        result = solve(A, b, max_iter=limit, **options)
        proof = l1lab.certify(A, b, result.x, result.dual, analysis_dual=result.analysis_dual, **options)
        assert proof.optimal == result.converged
        assert proof.infeasibility > 1e-9 or proof.lower_bound <= optimum * (1 + 1e-8)


def test_the_group_lasso_of_the_identity_shrinks_each_group():
    result = solve(np.eye(5), np.array([3, 0.5, 4, -0.5, -2]), lam=1, groups=["a", "b", "a", "b", "c"])
    assert np.allclose(result.x, [2.4, 0, 3.2, 0, -1], atol=1e-7)
    assert not result.x[[1, 3]].any()


def test_weights_may_be_given_for_each_group():
    A, b = instance({}, gaussian_matrix)
    each = solve(A, b, lam=0.1, groups=LABELS, weights=np.unique(LABELS) + 3.0)
    assert np.array_equal(each.x, solve(A, b, lam=0.1, groups=LABELS, weights=LABELS + 3.0).x)


def planted_groups(A, size, used, rng, lam):
    """A group lasso with a known optimum: the columns of each group are scaled to meet its optimality condition."""
    y = rng.standard_normal(len(A))
    g = (A.T @ y).reshape(-1, size)
    on = np.arange(len(g)) < used
    A = A * np.repeat(np.where(on, 1, rng.uniform(0.3, 0.9, len(g))) / np.linalg.norm(g, axis=1), size)
    x = (A.T @ y) * np.repeat(on * rng.uniform(1, 2, len(g)), size)
    return A, A @ x + lam * y, x


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("m", "n"), [(30, 80), (400, 3000)])
def test_finds_a_planted_group_optimum_with_exact_zeros(m, n, form):
    rng = np.random.default_rng(0)
    A, b, x = planted_groups(gaussian_matrix(m, n, rng), 4, m // 15, rng, 0.05)
    order = rng.permutation(n)
    result = solve(FORMS[form](A[:, order]), b, lam=0.05, groups=order // 4)
    assert error(result.x, x[order]) < 1e-5
    assert np.array_equal(result.x != 0, x[order] != 0)


@pytest.mark.parametrize("kind", KINDS)
def test_joint_recovery_through_a_large_operator(kind):
    rng = np.random.default_rng(0)
    A, X = random_dct(512, 2048, rng), rng.standard_normal((2048, 4)) * (rng.random((2048, 1)) < 0.04)
    counted = operators.Counted(A)
    result = solve(counted, A @ X, joint=True, **KINDS[kind])
    assert result.n_matvec == counted.count
    assert error(result.x, X) < (1e-7 if kind == "exact" else 0.2)
    assert l1lab.certify(A, A @ X, result.x, result.dual, joint=True, tol=2e-9, **KINDS[kind])


@pytest.mark.parametrize("stage", [splitting, coordinate_descent])
@pytest.mark.parametrize("kind", ["noisy", "lasso"])
@pytest.mark.parametrize(
    "extra", [{}, {"nonneg": True}, {"groups": np.arange(2048) // 4}, {"weights": np.arange(2048) % 200 / 99}]
)
def test_the_fast_stages_take_every_penalty(extra, kind, stage, monkeypatch):
    A = random_dct(512, 2048, 0)
    b = A @ np.abs(sparse_signal(2048, 30, 1))
    A = A if stage is splitting else sp.csr_array(A @ np.eye(2048))
    only(monkeypatch, stage)
    result = solve(A, b, **extra, **KINDS[kind])
    assert l1lab.certify(A, b, result.x, result.dual, tol=2e-9, **extra, **KINDS[kind])


def test_a_dual_pair_that_ignores_the_null_space_proves_nothing():
    """With A = I, the pair (y, 0) has a large bound and tiny u, but Aᴴy is not Dᴴu."""
    b, D = np.array([1.0, 2.0, 4.0]), np.diff(np.eye(3), axis=0)
    proof = l1lab.certify(np.eye(3), b, np.zeros(3), b, lam=1, analysis=D, analysis_dual=np.zeros(2))
    x = l1lab.lasso(np.eye(3), b, 1, analysis=D).x
    assert proof.lower_bound <= ((x - b) ** 2).sum() / 2 + np.abs(D @ x).sum() < proof.objective
    assert not proof.optimal


def test_a_real_fft_is_linear_over_the_reals():
    A = pylops.Restriction(9, [1, 2, 5], dtype=complex) @ pylops.signalprocessing.FFT(16, real=True)
    result = solve(A, A @ np.eye(16)[3])
    assert result.x.dtype == float
    assert np.abs(result.x).sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="linear over the reals"):
        l1lab.methods.fista(A, A @ np.eye(16)[3], 0.1)


def test_other_operators_that_are_linear_over_the_reals():
    C, x = complex_gaussian(30, 40, 0), sparse_signal(40, 3, 1)
    numpy_fft = LinearOperator((30, 40), lambda v: C @ np.float64(v), lambda y: (C.conj().T @ y).real, dtype=complex)
    assert error(solve(numpy_fft, C @ x).x, x) < 1e-8
    for forward, adjoint in [
        (lambda v: C @ v.conj(), lambda y: C.T @ y.conj()),
        (lambda v: (C @ v).real, lambda y: C.conj().T @ y.real),
    ]:
        A = LinearOperator((30, 40), forward, adjoint, dtype=complex)
        assert error(solve(A, forward((1 + 2j) * x)).x, (1 + 2j) * x) < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": LABELS[1:]}, "one label for each of A's 24 columns"),
        ({"groups": LABELS, "analysis": STEPS}, "analysis's 23 rows"),
        ({"groups": LABELS * np.nan}, "groups contains NaN"),
        ({"groups": [None, *LABELS[1:]]}, "all numbers or all text"),
        ({"groups": LABELS, "weights": np.arange(N)}, "equal within groups"),
        ({"analysis": STEPS.T}, "analysis has 23 columns"),
        ({"analysis": STEPS * np.nan}, "analysis contains NaN"),
        ({"analysis": 0 * STEPS}, "analysis is zero"),
        ({"analysis": STEPS, "weights": np.full(23, np.inf)}, "infinite weights cannot go with analysis"),
        ({"analysis": LinearOperator(STEPS.shape, STEPS.dot, lambda u: -STEPS.T @ u)}, "analysis.rmatvec is not"),
        ({"groups": LABELS, "method": "gelma"}, "cannot take groups"),
        ({"analysis": STEPS, "method": "nesta"}, "cannot take analysis"),
        ({"real": True, "x0": np.full(N, 1j)}, "x0 is complex"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        solve(*instance({}, gaussian_matrix), callback=pytest.fail, **options)


def test_a_complex_x_is_not_optimal_where_x_must_be_real():
    assert l1lab.certify([[1, 1j]], [1.0], [1, 0], real=True)
    assert not l1lab.certify([[1, 1j]], [1.0], [0, -1j], real=True)
    assert not l1lab.certify([[1, 1j]], [1.0], [0, -1j], nonneg=True)


def test_b_may_have_the_shape_of_the_operators_output():
    image = np.arange(16.0).reshape(4, 4)
    K = pylops.signalprocessing.Convolve2D((4, 4), np.array([[1.0, 0.3], [0.2, 0.1]]))
    assert np.array_equal(solve(K, K @ image, lam=0.01).x, solve(K, K @ image.ravel(), lam=0.01).x)
    assert solve(operators.convolution((4, 4), [[1, 0.3]]), image, lam=0.01).x.shape == (16,)
    with pytest.raises(ValueError, match="flatten b"):
        solve(K, image.reshape(2, 8), lam=0.01)
