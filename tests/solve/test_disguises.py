"""A problem in disguise has exactly the optimum of its plain twin, so `fractions` can check each certificate.

The plain twin has small whole numbers in its free columns. A disguise mixes those columns by a triangular matrix of
whole numbers, and adds multiples of them to b and to penalized columns. None of that rounds.
"""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import FORMS, clarabel

import l1lab

pytestmark = pytest.mark.filterwarnings("ignore::l1lab.ConvergenceWarning")

M, N = 24, 6  # rows, and penalized columns
DISGUISES = {  # the origin of time, the highest power of time, and the offsets of b and of a penalized column
    "years": (2012, 2, 0, 0),
    "cubic in years": (2012, 3, 0, 0),
    "timestamp": (1_700_000_000, 1, 0, 0),
    "timestamp in ms": (170_000_000_000, 1, 0, 0),
    "offset b": (0, 1, 2**30, 0),
    "offset column": (0, 1, 0, 2**26),
}
PENALTIES = ["weights", "groups", "analysis"]


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, float))


def exact_parts(A, b, x, weights=None, groups=None, analysis=None):
    """The squared residual and the penalty. Only the roots of groups round."""
    r = exact(b) - exact(A) @ exact(x)
    z = exact(x) if analysis is None else exact(analysis) @ exact(x)
    weights = np.ones(len(z)) if weights is None else weights
    groups = np.arange(len(z)) if groups is None else groups
    sizes = [weights[groups == g][0] * float((z[groups == g] ** 2).sum()) ** 0.5 for g in np.unique(groups)]
    return float(r @ r), sum(sizes)


def twins(disguise, penalty, seed):
    origin, degree, b_offset, column_offset = DISGUISES[disguise]
    rng, k = np.random.default_rng(seed), degree + 1
    t = np.arange(M) - M // 2.0
    X = np.round(1024 * rng.standard_normal((M, N))) / 1024
    b = np.round(1024 * (0.05 * t**degree + X[:, 0] - 2 * X[:, 3] + 0.1 * rng.standard_normal(M))) / 1024
    plain = np.column_stack([np.vander(t, k), X]), b
    hidden = np.column_stack([np.vander(t + origin, k), X + column_offset * (np.arange(N) == 0)]), b + b_offset
    if penalty == "analysis":
        return plain, hidden, {"analysis": np.hstack([np.zeros((N - 1, k)), np.diff(np.eye(N), axis=0)])}
    options = {"weights": np.r_[np.zeros(k), np.ones(N)]}
    return plain, hidden, options | ({"groups": np.r_[-np.ones(k), np.arange(N) // 2]} if penalty == "groups" else {})


def optimum(A, b, **options):
    """From Clarabel to six digits, and then from the certificate of the well-conditioned twin to ten."""
    value = l1lab.certify(A, b, solve(A, b, tol=1e-11, **options).x, **options).objective
    assert value == pytest.approx(clarabel(A, b, **options), rel=1e-5)
    return value


def solve(A, b, lam=None, **options):
    return l1lab.basis_pursuit(A, b, **options) if lam is None else l1lab.lasso(A, b, lam, **options)


def objective(A, b, x, lam=None, eps=0.0, **penalty):
    square, cost = exact_parts(A, b, x, **penalty)
    return cost if lam is None else square / 2 + lam * cost


@pytest.mark.parametrize("fit", [{"lam": 1.0}, {"lam": 0.0}, {"eps": 1.0}], ids=str)
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_disguised_problem_is_solved_and_truly_certified(disguise, penalty, fit):
    plain, (A, b), options = twins(disguise, penalty, seed=len(disguise))
    best = optimum(*plain, **options, **fit)
    for form, tol in zip(FORMS.values(), (1e-9, 1e-4, 1e-7), strict=True):
        result = solve(form(A), b, tol=tol, **options, **fit)
        assert result.status == "solved"
        assert objective(A, b, result.x, **options, **fit) == pytest.approx(best, rel=1.1 * tol)
        if "eps" in fit:
            assert exact_parts(A, b, result.x)[0] ** 0.5 <= 1 + 1e3 * tol


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("disguise", DISGUISES)
def test_no_dual_vector_gives_a_bound_above_the_optimum(disguise, penalty, form):
    plain, (A, b), options = twins(disguise, penalty, seed=1)
    best = optimum(*plain, lam=1.0, **options)
    # Without the highest power, the residual is nearly orthogonal to each free column, but far from it to their span.
    lazy = l1lab.lasso(A * (np.arange(A.shape[1]) > 0), b, 1.0, **options)
    duals = {"dual": lazy.dual, "analysis_dual": lazy.analysis_dual}
    for given in duals, {}:
        proof = l1lab.certify(FORMS[form](A), b, lazy.x, lam=1.0, tol=1e-4, **given, **options)
        assert not proof and proof.lower_bound <= best * (1 + 1e-10)
    assert proof.lower_bound == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_disguised_path_is_the_plain_one(disguise):
    plain, (A, b), options = twins(disguise, "weights", seed=2)
    right, path = l1lab.lasso_path(*plain, **options), l1lab.lasso_path(A, b, **options)
    assert path.converged.all() and path.lams == pytest.approx(right.lams, rel=1e-6)
    for i in 0, 50, 99:
        best = objective(*plain, l1lab.lasso(*plain, path.lams[i], **options).x, path.lams[i], **options)
        assert objective(A, b, path.x[:, i], path.lams[i], **options) == pytest.approx(best, rel=2e-9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("disguise", DISGUISES)
def test_infeasible_advises_the_least_eps_of_the_plain_twin(disguise, form):
    plain, (A, b), options = twins(disguise, "weights", seed=3)
    least = np.linalg.lstsq(*plain)[1][0] ** 0.5
    result = l1lab.basis_pursuit(FORMS[form](A), b, eps=0.9 * least, **options)
    advised = float(result.message.split()[-1])
    assert result.status == "infeasible" and advised == pytest.approx(least, rel=1e-4)
    assert l1lab.basis_pursuit(FORMS[form](A), b, eps=advised, **options).status == "solved"


@pytest.mark.parametrize("disguise", ["years", "timestamp"])
def test_free_columns_of_both_signs_hide_nothing_under_nonneg(disguise):
    plain, (A, b), options = twins(disguise, "weights", seed=4)
    k, both = A.shape[1] - N, lambda A: np.hstack([-A[:, :k], A])
    options = {"weights": np.r_[np.zeros(k), options["weights"]]}
    best = optimum(both(plain[0]), plain[1], lam=1.0, nonneg=True, **options)
    result = l1lab.lasso(both(A), b, 1.0, nonneg=True, tol=1e-4, **options)
    proof = l1lab.certify(both(A), b, result.x, result.dual, lam=1.0, nonneg=True, **options)
    assert proof.lower_bound <= best * (1 + 1e-9)
    assert not result.converged or objective(both(A), b, result.x, 1.0, **options) <= best * (1 + 2e-4)


def test_a_null_space_that_no_column_shows_hides_nothing():
    plain, (A, b), options = twins("years", "analysis", seed=5)
    mixing = np.eye(A.shape[1]) + np.tri(A.shape[1], k=-1).T[::-1, ::-1]
    A, D = A @ mixing, options["analysis"] @ mixing
    best = optimum(*plain, lam=1.0, **options)
    result = l1lab.lasso(A, b, 1.0, analysis=D, tol=1e-4)
    assert l1lab.certify(A, b, result.x, lam=1.0, analysis=D).lower_bound <= best * (1 + 1e-6)
    assert not result.converged or objective(A, b, result.x, 1.0, analysis=D) <= best * (1 + 2e-4)


@pytest.mark.parametrize(("order", "offset", "lam"), [(1, 1e6, 1e-3), (2, 1, 5), (2, 1e3, 0.1), (3, 1, 1e3)])
def test_a_trend_on_an_offset_is_certified_with_exact_zeros(order, offset, lam):
    n = 200
    b = offset + 0.003 * np.sin(np.arange(n) / 50) + 3e-4 * np.random.default_rng(0).standard_normal(n)
    D = np.diff(np.eye(n), order, axis=0)
    result, twin = (l1lab.lasso(sp.eye_array(n), data, lam, analysis=D) for data in (b, b - offset))
    assert result.converged and twin.converged
    found, best = (
        objective(np.eye(n), b, result.x, lam, analysis=D),
        objective(np.eye(n), b - offset, twin.x, lam, analysis=D),
    )
    assert found == pytest.approx(best, rel=2e-9)


@pytest.mark.parametrize(
    ("A_unit", "b_unit"), [(1, 1e-170), (1e-100, 1e-100), (1e100, 1e100), (1e-200, 1e-130), (1e100, 1e-100)]
)
def test_units_beyond_float64_are_refused_by_name(A_unit, b_unit):
    with pytest.raises(ValueError, match=r"too (small|large) for float64"):
        l1lab.basis_pursuit(A_unit * np.array([[1.0, 0, 1], [0, 1, 1]]), b_unit * np.array([2.0, 1]))
