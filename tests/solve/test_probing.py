"""Each structure that the solver finds by probing A, against the plain computation that it stands for."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse as sp
from awkward import deblurring, opaque
from oracles import proves
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from test_solve import only, solve

from l1lab import operators
from l1lab._core.wrap import as_linear_map
from l1lab.solve._forms import Form
from l1lab.solve._gram import _read_local, _whole_gram
from l1lab.solve._stages import splitting
from l1lab.solve._stages.splitting._normal import Normal
from l1lab.solve._structure import sparse_form


@pytest.mark.parametrize("options", [{"lam": 3e-3}, {"eps": 0.25}])
def test_structure_survives_products_and_a_users_own_factor(options, monkeypatch):
    K, W, b = deblurring()
    assert proves(K @ W, b, solve(opaque(K @ W), b, tol=1e-6, **options), tol=1.5e-6, **options)
    only(monkeypatch, splitting)
    for A in (K @ W, 0.5 * (2 * K) @ W, opaque(K) @ W):
        result = solve(A, b, tol=1e-6, **options)
        assert proves(A, b, result, tol=1.5e-6, **options)
        assert result.n_iter < 900


def test_one_narrow_column_does_not_pass_for_a_band():
    A = operators.convolution((64, 64), np.ones((3, 3)) / 9) @ operators.partial_dct((64, 64), np.arange(4096)).H
    b = np.random.default_rng(0).random(4096)
    assert proves(A, b, solve(A, b, lam=0.01), lam=0.01)


def camera(side, width, reach):
    """A Gaussian spot, seen at every fourth sample on each axis."""
    profile, pixels = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2), np.zeros((side, side), bool)
    pixels[2::4, 2::4] = True
    return operators.sampling(pixels.shape, pixels) @ operators.convolution(pixels.shape, np.outer(profile, profile))


@pytest.mark.parametrize(("reach", "factor"), [(9, 1), (9, 1j), (40, 1)])
def test_local_columns_are_read_several_at_once(reach, factor):
    A = as_linear_map(factor * camera(192, 3, reach))
    indices = np.random.default_rng(0).choice(A.shape[1], 200, replace=False)
    before, columns = A.count, _read_local(A, indices)[:, indices]
    assert A.count - before < 80
    assert np.abs(columns - A.columns(indices)).max() < 1e-11


def test_columns_that_reach_further_than_the_one_probed_are_still_read_correctly():
    M = sp.eye_array(500) + sp.random_array((500, 500), density=0.01, random_state=0) @ sp.diags_array(
        1.0 * (np.arange(500) < 300)
    )
    assert np.allclose(_read_local(as_linear_map(aslinearoperator(M)), np.arange(500)).toarray(), M.toarray())


def test_an_oversampled_operator_needs_fewer_applications_than_two_for_each_nonzero():
    A, rng = camera(192, 4, 12), np.random.default_rng(0)
    b = A @ (rng.random(A.shape[1]) < 0.003) + 0.02 * rng.standard_normal(A.shape[0])
    result = solve(opaque(A), b, lam=0.05, nonneg=True)
    g, used = A.H @ (b - A @ result.x), result.x > 0
    assert g.max() < 0.05 + 1e-9
    assert np.abs(g[used] - 0.05).max() < 1e-9
    assert result.n_matvec < 2 * used.sum()


@pytest.mark.parametrize("shape", [(50,), (12, 30), (6, 5, 4)])
def test_the_sparse_matrix_of_an_operator_is_read_in_a_few_products(shape):
    n = np.prod(shape)
    for A in (operators.gradient(shape), 1j * operators.sampling(shape, np.arange(0, n, 3))):
        hidden = as_linear_map(opaque(A))
        assert np.allclose(sparse_form(hidden).toarray(), A @ np.eye(n))
        assert hidden.count < 50
    assert sparse_form(as_linear_map(operators.partial_dct(shape, np.arange(n // 2)))) is None


@pytest.mark.parametrize("order", "CF")
def test_the_gram_matrix_of_standardized_dummies(order):
    rng = np.random.default_rng(0)
    M = rng.poisson(0.02, (15_000, 300)) * 1.0
    M[:, :2] = rng.normal([0, 5], 1, (len(M), 2))
    M = np.asarray((M - M.mean(0)) / M.std(0), order=order)
    assert np.abs(_whole_gram(M) - M.T @ M).max() < 1e-11 * len(M)


def test_admm_does_not_take_a_gradient_given_as_a_for_a_periodic_one():
    def holds(A):
        return Normal(Form(A, np.ones(12), lam=1, analysis=operators.convolution(12, [1, -3])).problem).holds_A

    assert holds(operators.convolution(12, [1, -1]))
    assert not holds(operators.gradient(12))


@pytest.mark.parametrize("borders", ["wrap", "reflect"])
def test_a_users_own_blur_of_a_square_image_is_recognized(borders, monkeypatch):
    def blur(x):
        return scipy.ndimage.gaussian_filter(x.reshape(48, 48), 1.0, mode=borders).ravel()

    K, (_, W, b) = LinearOperator((48**2, 48**2), blur, blur, dtype=float), deblurring()
    only(monkeypatch, splitting)
    for A in (K, K @ W):
        assert proves(A, b, solve(A, b, lam=0.01, tol=1e-6), lam=0.01, tol=1.5e-6)
