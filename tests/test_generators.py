"""The papers' test problems."""

import numpy as np
import pytest
from numpy.linalg import norm

from l1lab import generators

PUBLISHED = {  # the shape of A, and the nonzeros
    generators.gelma_problem: ((100, 1681), 4),
    generators.hierarchical_problem: ((1024, 4096), 160),
    generators.entropic_problem: ((7176, 32768), 70),
    generators.bregman_problem: ((512, 1024), 51),
    generators.proximity_problem: ((16384, 32768), 1638),
}


@pytest.mark.parametrize("draw", PUBLISHED)
def test_a_problem_has_its_published_size_and_depends_only_on_the_seed(draw):
    A, b, signal, eps = draw(1)
    assert (A.shape, np.count_nonzero(signal)) == PUBLISHED[draw]
    assert eps == 0
    np.testing.assert_array_equal(A @ signal, b)
    np.testing.assert_array_equal(draw(np.random.default_rng(1)).b, b)
    assert not np.array_equal(draw(2).signal, signal)


def test_noise_has_about_the_norm_eps_and_leaves_the_rest_as_it_was():
    A, b, signal, eps = generators.hierarchical_problem(0, m=900, k=10, sigma=0.1)
    assert eps == pytest.approx(3)
    assert norm(b - A @ signal) == pytest.approx(eps, rel=0.1)
    np.testing.assert_array_equal(signal, generators.hierarchical_problem(0, m=900, k=10).signal)


def test_the_toy_problem_is_rows_of_the_fourier_matrix_in_real_and_imaginary_parts():
    A, b, signal, _ = generators.entropic_problem(0, shape=(6, 5), m=8, k=3)
    matrix = A @ np.eye(60, dtype=int)
    np.testing.assert_allclose(A.H @ np.eye(16), matrix.T, atol=1e-14)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(16), atol=1e-14)
    spectrum = np.fft.fft2(signal[::2].reshape(6, 5), norm="ortho").ravel()
    assert abs(b.view(complex)[:, None] - spectrum).min(axis=1).max() < 1e-14


@pytest.mark.parametrize("width", [4, 8, 16, 41])
def test_the_scatterers_are_spread_out_in_a_window_of_any_size(width):
    for seed in range(20):
        A, _, signal, _ = generators.gelma_problem(seed, n_transducers=10, n_pixels=(2, width))
        columns = np.flatnonzero(signal) % width
        assert columns.size == 4
        assert np.diff(np.sort(columns)).min() > width / 9
    assert norm(A, 2) == pytest.approx(1.65)
