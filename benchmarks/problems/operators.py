"""Matrix-free problems from imaging and geophysics. The instance picks the photograph and seeds the rest."""

from collections.abc import Callable

import numpy as np
import scipy.fft
import skimage
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

from benchmarks.problems.forms import Rng, Workload, lasso_at
from l1lab import operators


def photograph(instance: int, side: int) -> np.ndarray:
    """A grey square with values in [0, 1], from scikit-image.

    Instance 0 is "camera" (Lav Varshney, CC0). Instance 1 is "astronaut" (Eileen Collins, by NASA, public domain).
    """
    image = skimage.color.rgb2gray(skimage.data.astronaut()) if instance % 2 else skimage.data.camera() / 255
    return skimage.transform.downscale_local_mean(image, len(image) // side)


def gaussian(size: int, width: float) -> np.ndarray:
    """A square blur that sums to 1."""
    profile = np.exp(-0.5 * ((np.arange(size) - size // 2) / width) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def noisy(clean: np.ndarray, share: float, rng: Rng) -> tuple[np.ndarray, float]:
    """Add white noise whose norm is this share of the signal's. Return the sum and that norm."""
    noise = rng.standard_normal(clean.shape)
    if np.iscomplexobj(clean):
        noise = noise + 1j * rng.standard_normal(clean.shape)
    eps = share * float(norm(clean))
    return clean + eps * noise / norm(noise), eps


def variable_density(side: int, share: float, rng: Rng, decay: float = 2) -> np.ndarray:
    """Flat indices of this share of an image's frequencies: the higher, the fewer, by the power `decay`."""
    frequencies = np.fft.fftfreq(side)
    density = 1 / (0.02 + np.hypot(*np.meshgrid(frequencies, frequencies)).ravel()) ** decay
    return np.sort(rng.choice(side**2, round(share * side**2), replace=False, p=density / density.sum()))


def mri(instance: int) -> Workload:
    rng, image = np.random.default_rng(instance), photograph(instance, 256)
    scan = operators.partial_fourier(image.shape, variable_density(256, 0.3, rng, decay=(2, 1.2)[instance % 2]))
    return Workload(scan @ operators.wavelet(image.shape, "db4", level=4), *noisy(scan @ image.ravel(), 0.01, rng))


def mri_coils(instance: int) -> Workload:
    """Six coils on a ring, each with a smooth gain and phase, see the 12 central lines and 20 others."""
    rng, image = np.random.default_rng(instance), photograph(instance, 128)
    plane = np.add.outer(1j * np.linspace(-1, 1, 128), np.linspace(-1, 1, 128))
    places = np.exp(2j * np.pi * (np.arange(6) + rng.random()) / 6)[:, None, None]
    maps = np.exp(-(np.abs(plane - places) ** 2) + 1j * (plane * places.conj()).real) * places
    maps /= norm(maps, axis=0)
    conjugates = maps.conj()
    lines = np.r_[-6:6, rng.choice(np.arange(6, 122), 20, replace=False)]
    basis = operators.wavelet(image.shape, "db4")

    def forward(x: np.ndarray) -> np.ndarray:
        return scipy.fft.fft2(maps * basis.matvec(x).reshape(image.shape), norm="ortho")[:, lines].ravel()

    def adjoint(y: np.ndarray) -> np.ndarray:
        spectra = np.zeros_like(maps)
        spectra[:, lines] = y.reshape(6, len(lines), -1)
        return basis.rmatvec((conjugates * scipy.fft.ifft2(spectra, norm="ortho")).sum(axis=0).ravel())

    A = LinearOperator((6 * len(lines) * 128, image.size), forward, adjoint, dtype=complex)
    return lasso_at(1e-3, A, noisy(A @ basis.rmatvec(image.ravel()), 0.01, rng)[0])


def deblur(instance: int) -> Workload:
    rng, image = np.random.default_rng(instance), photograph(instance, 256)
    blur = operators.convolution(image.shape, gaussian(9, (4, 2)[instance % 2]))
    return lasso_at(3e-4, blur @ operators.wavelet(image.shape, "haar"), noisy(blur @ image.ravel(), 0.005, rng)[0])


def inpaint(instance: int) -> Workload:
    rng, image = np.random.default_rng(instance), photograph(instance, 256)
    keep = operators.sampling(image.shape, rng.random(image.shape) < 0.5)
    return Workload(keep @ operators.wavelet(image.shape, "db4", level=4), *noisy(keep @ image.ravel(), 0.01, rng))


def compressible(instance: int) -> Workload:
    rng, image = np.random.default_rng(instance), photograph(instance, 128)
    keep = operators.sampling(image.shape, rng.random(image.shape) < 0.4)
    return Workload(keep @ operators.partial_dct(image.shape, np.arange(image.size)).H, keep @ image.ravel())


def seismic(instance: int) -> Workload:
    """A Ricker wavelet of 25 or 30 Hz, sampled every 2 ms."""
    rng, n = np.random.default_rng(instance), 2**15
    phase = (np.pi * (25, 30)[instance % 2] * 0.002 * np.arange(-40, 41)) ** 2
    A = operators.convolution(n, (1 - 2 * phase) * np.exp(-phase))
    return lasso_at(5e-3, A, noisy(A @ (rng.standard_normal(n) * (rng.random(n) < 0.03)), 0.05, rng)[0])


def microscopy(instance: int) -> Workload:
    """The camera has a pixel for every 4 x 4 of the grid, and the spot's standard deviation is 1.25 pixels."""
    rng, grid = np.random.default_rng(instance), (256, 256)
    pixels, emitters = np.zeros(grid, bool), np.zeros(256**2)
    pixels[2::4, 2::4] = True
    emitters[rng.choice(emitters.size, 150, replace=False)] = rng.uniform(0.5, 1.5, 150)
    A = operators.sampling(grid, pixels) @ operators.convolution(grid, gaussian(41, 5))
    return lasso_at(0.01, A, noisy(A @ emitters, 0.03, rng)[0], nonneg=True)


OPERATORS: dict[str, Callable[[int], Workload]] = {
    "mri": mri,
    "mri-coils": mri_coils,
    "deblur": deblur,
    "inpaint": inpaint,
    "compressible": compressible,
    "seismic": seismic,
    "microscopy": microscopy,
}
