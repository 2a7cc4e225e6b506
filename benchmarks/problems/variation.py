"""Images under isotropic total variation."""

from collections.abc import Callable

import numpy as np

from benchmarks.problems.forms import Picture
from benchmarks.problems.operators import gaussian, noisy, photograph, variable_density
from l1lab import operators


def denoise(instance: int) -> Picture:
    rng, image = np.random.default_rng(instance), photograph(instance, 256)
    seen = image + 0.1 * rng.standard_normal(image.shape)
    return Picture(operators.sampling(image.shape, np.ones(image.shape, bool)), seen.ravel(), image.shape, lam=0.1)


def mri(instance: int) -> Picture:
    """A quarter of the spectrum of 128², with 1% noise. The image is complex."""
    rng, image = np.random.default_rng(instance), photograph(instance, 128)
    A = operators.partial_fourier(image.shape, variable_density(128, 0.25, rng))
    return Picture(A, noisy(A @ image.ravel(), 0.01, rng)[0], image.shape, lam=5e-3)


def deblur(instance: int) -> Picture:
    """A Gaussian blur of 9 x 9 on 128², with 1% noise."""
    rng, image = np.random.default_rng(instance), photograph(instance, 128)
    A = operators.convolution(image.shape, gaussian(9, 1.5))
    return Picture(A, noisy(A @ image.ravel(), 0.01, rng)[0], image.shape, lam=1e-3)


VARIATION: dict[str, Callable[[int], Picture]] = {"tv-denoise": denoise, "tv-mri": mri, "tv-deblur": deblur}
