"""The matrix-free operators and the generators, against their definitions."""

import pickle

import numpy as np
import pylops
import pytest
import pywt
from oracles import highs

from l1lab import generators, operators
from l1lab._core.wrap import as_linear_map

ROWS = [0, 3, 4, 9]


def matrix(operator):
    return operator @ np.eye(operator.shape[1])


def test_the_dct_and_fourier_rows_match_their_formulas():
    k, j = np.array(ROWS)[:, None], np.arange(16)
    cosines = np.cos(np.pi * k * (2 * j + 1) / 32) * np.where(k == 0, 1, 2**0.5) / 4
    assert np.allclose(matrix(operators.partial_dct(16, ROWS)), cosines)
    assert np.allclose(matrix(operators.partial_fourier(16, ROWS)), np.exp(-2j * np.pi * k * j / 16) / 4)


def test_a_mask_samples_an_image_row_by_row():
    image, mask = np.arange(12.0).reshape(3, 4), np.random.default_rng(0).random((3, 4)) < 0.5
    assert np.array_equal(operators.sampling((3, 4), mask) @ image.ravel(), image[mask])
    assert np.allclose(operators.partial_fourier((3, 4), mask) @ image.ravel(), np.fft.fft2(image, norm="ortho")[mask])


@pytest.mark.parametrize(
    "operator",
    [
        operators.partial_dct((4, 6), ROWS),
        operators.partial_fourier((4, 6), ROWS),
        operators.sampling(24, ROWS),
        operators.wavelet((8, 4), "haar", level=2),
        operators.wavelet(64),
    ],
)
def test_rows_are_orthonormal_and_the_adjoint_is_right(operator):
    M = matrix(operator)
    assert np.allclose(M @ M.conj().T, np.eye(len(M)))
    assert np.allclose(matrix(operator.H), M.conj().T)


@pytest.mark.parametrize(
    ("rows", "message"),
    [([1, 16], "count from 0"), ([2, 2], "distinct"), ([], "non-empty"), ([0.5], "whole"), ([True], "mask of shape")],
)
def test_bad_rows_are_refused(rows, message):
    with pytest.raises(ValueError, match=message):
        operators.partial_dct(16, rows)


def test_a_sparse_signal_has_the_asked_count_and_range():
    x = generators.sparse_signal(500, 200, 0, decades=3)
    sizes = np.abs(x[x != 0])
    assert len(sizes) == 200
    assert 1 <= sizes.min() < 2
    assert 500 < sizes.max() <= 1000
    assert np.array_equal(x, generators.sparse_signal(500, 200, 0, decades=3))


@pytest.mark.parametrize("k", [3, 20])
def test_highs_finds_the_planted_optimum(k):
    A, b, x, _ = generators.planted(generators.gaussian_matrix(20, 50, 0), k, 1)
    assert np.allclose(highs(A, b), x, atol=1e-7)


OURS = {
    "dct": operators.partial_dct(8, [0, 1]),
    "fourier": operators.partial_fourier((2, 4), [0, 5]),
    "wavelet": operators.wavelet(8),
    "convolution": operators.convolution((2, 4), [[1, 2j]]),
    "product": 2 * operators.gradient(8).H @ operators.wavelet(8) @ operators.Counted(np.eye(8)),
}


@pytest.mark.parametrize("name", OURS)
def test_an_operator_survives_pickling_and_multiplies_with_pylops(name):
    A, x = OURS[name], np.arange(8.0)
    assert np.array_equal(pickle.loads(pickle.dumps(A)) @ x, A @ x)
    product = A @ pylops.Diagonal(x) @ pylops.Identity(8)
    assert np.allclose(product @ x, A @ x**2)
    assert np.allclose((-A / 2 + A) @ pylops.Diagonal(x) @ x, A @ x**2 / 2)
    assert np.allclose(product.H @ (A @ x), x * (A.H @ (A @ x)))


@pytest.mark.filterwarnings("error", "ignore:Level value:UserWarning:pywt")
@pytest.mark.parametrize("shape", [(32,), (32, 16), (8, 8, 16)])
def test_wavelets_are_laid_out_as_pywavelets_does(shape):
    x = np.random.default_rng(0).random(shape)
    with np.testing.assert_no_warnings():
        ours = operators.wavelet(shape).H @ x.ravel()
    assert np.allclose(ours, pywt.coeffs_to_array(pywt.wavedecn(x, "db4", "periodization", 3))[0].ravel())


@pytest.mark.parametrize("name", ["dmey", "bior2.2"])
def test_a_wavelet_that_is_not_exactly_orthogonal_is_refused(name):
    with pytest.raises(ValueError, match="orthogonal"):
        operators.wavelet(1024, name)


@pytest.mark.parametrize(("shape", "size"), [((9,), (4,)), ((6, 7), (3, 4)), ((4, 5, 3), (2, 3, 1))])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_convolution_is_the_sum_of_its_shifts(shape, size, factor):
    rng = np.random.default_rng(0)
    x, kernel = rng.random(shape) + 1j, factor * rng.random(size)
    axes, centre = tuple(range(len(shape))), np.array(size) // 2
    expected = sum(kernel[index] * np.roll(x, index - centre, axes) for index in np.ndindex(size))
    K = operators.convolution(shape, kernel)
    assert np.allclose(K @ x.ravel(), expected.ravel())
    assert np.allclose(K.H @ np.eye(x.size), (K @ np.eye(x.size)).conj().T)


def test_products_of_our_operators_act_as_their_matrices_do():
    rng = np.random.default_rng(0)
    square = [operators.wavelet(16), operators.convolution(16, [1, 2j, 3]), operators.gradient(16)]
    square += [operators.partial_fourier(16, rng.permutation(16)), operators.sampling(16, np.arange(16))]
    rows = operators.partial_dct(16, [1, 4, 9])
    square += [A.H for A in square] + [rows.H @ rows]
    for first, second in rng.integers(len(square), size=(40, 2)):
        for product in (square[first] @ square[second], (square[first] @ square[second]).H):
            for A in (rows @ product, product @ rows.H, product):
                M, ours = A @ np.eye(A.shape[1]), as_linear_map(A)
                x, y = rng.random(A.shape[1]), rng.random(A.shape[0]) + 1j
                assert np.allclose(ours(x), M @ x)
                assert not np.shares_memory(ours(x), x)
                assert np.allclose(ours.H(y), M.conj().T @ y)
                assert ours.frame is None or np.allclose(M @ M.conj().T, ours.frame * np.eye(len(M)))
