"""Small problems that defeat first-order methods."""

import numpy as np
import scipy.ndimage
from oracles import complex_gaussian
from scipy.sparse.linalg import LinearOperator

from l1lab import operators
from l1lab.generators import array_imaging, gaussian_matrix, sparse_signal


def conditioned(rng, condition, m=40, n=100):
    U, _, Vt = np.linalg.svd(rng.standard_normal((m, n)), full_matrices=False)
    return U * np.geomspace(1, 1 / condition, min(m, n)) @ Vt


def blur(width, m=100, n=100):
    return np.exp(-((np.linspace(0, n - 1, m)[:, None] - np.arange(n)) ** 2) / (2 * width**2))


def gaussian(rng):
    return gaussian_matrix(40, 100, rng)


MATRICES = {
    "gaussian": gaussian,
    "complex": lambda rng: complex_gaussian(30, 80, rng),
    "narrow blur": lambda rng: blur(1.5),
    "wide blur": lambda rng: blur(3),
    "subsampled blur": lambda rng: blur(3, 50, 150),
    "oversampled cosines": lambda rng: np.cos(2 * np.pi * np.outer(rng.random(40), np.arange(300)) / 10),
    "oversampled fourier": lambda rng: np.exp(2j * np.pi * np.outer(np.arange(24), np.arange(120)) / 120),
    "imaging": lambda rng: array_imaging(n_transducers=40, n_pixels=15, distance=50).A,
    "condition 1e3": lambda rng: conditioned(rng, 1e3),
    "condition 1e6": lambda rng: conditioned(rng, 1e6),
    "uneven rows": lambda rng: gaussian(rng) * np.geomspace(1e-4, 1e4, 40)[:, None],
    "uneven columns": lambda rng: gaussian(rng) * rng.permutation(np.geomspace(1e-3, 1e3, 100)),
    "repeated columns": lambda rng: gaussian(rng)[:, rng.integers(60, size=100)],
    "zero columns": lambda rng: gaussian(rng) * (np.arange(100) % 5 > 0),
    "dependent rows": lambda rng: rng.standard_normal((50, 30)) @ gaussian_matrix(30, 100, rng),
    "signs": lambda rng: rng.choice([-1.0, 1.0], (12, 60)),
    "zeros and ones": lambda rng: 1.0 * (rng.random((30, 80)) < 0.15),
    "tall": lambda rng: gaussian_matrix(100, 40, rng),
    "tall, condition 1e6": lambda rng: conditioned(rng, 1e6, 100, 40),
    "square": lambda rng: gaussian_matrix(40, 40, rng),
    "one row": lambda rng: rng.standard_normal((1, 40)),
}

SIGNALS = {
    "sparse": lambda n, rng: sparse_signal(n, 4, rng),
    "ties": lambda n, rng: sparse_signal(n, 6, rng, decades=0),
    "five decades": lambda n, rng: sparse_signal(n, 6, rng, decades=5),
    "past recovery": lambda n, rng: sparse_signal(n, 30, rng),
}


def problem(matrix, signal, seed=0):
    rng = np.random.default_rng(seed)
    A = MATRICES[matrix](rng)
    x = SIGNALS[signal](A.shape[1], rng)
    if np.iscomplexobj(A):
        x = x * np.exp(2j * np.pi * rng.random(x.size))
    return A, A @ x, x


def opaque(A):
    return LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=A.dtype)


def deblurring(side=48):
    profile = np.exp(-(np.arange(-4, 5) ** 2) / 8)
    K = operators.convolution((side, side), np.outer(profile, profile) / profile.sum() ** 2)
    rng = np.random.default_rng(0)
    image = scipy.ndimage.gaussian_filter(rng.random((side, side)), 4) > 0.5
    return (
        K,
        operators.wavelet((side, side), "haar", level=2),
        K @ (1.0 * image.ravel()) + 0.003 * rng.standard_normal(side**2),
    )
