"""Seeded test signals, matrices and problems. `rng` is a `numpy.random.Generator`, or a seed for one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import cholesky, inv, norm
from numpy.random import Generator, default_rng
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from l1lab._core.checks import Array, count, finite, number, numeric, vector
from l1lab.operators import partial_dct, partial_fourier

__all__ = [
    "ArrayImaging",
    "Instance",
    "Planted",
    "array_imaging",
    "bregman_problem",
    "entropic_problem",
    "gaussian_matrix",
    "gelma_problem",
    "hierarchical_problem",
    "planted",
    "proximity_problem",
    "random_dct",
    "sparse_problem",
    "sparse_signal",
]

Seed = Generator | int


def sparse_signal(n: int, k: int, rng: Seed, *, decades: float | None = None) -> Array:
    """A vector of length `n` with `k` nonzeros at random places.

    They are standard normal, or with `decades` they are ±10^(decades·u) for u uniform on [0, 1].
    So ``decades=0`` gives ±1.

    >>> int(np.abs(sparse_signal(100, 7, 0, decades=0)).sum())
    7
    """
    rng, x = default_rng(rng), np.zeros(count("n", n))
    support = _subset(n, "k", k, rng)
    if decades is None:
        x[support] = rng.standard_normal(k)
    else:
        x[support] = rng.choice([-1.0, 1.0], k) * 10 ** (number("decades", decades) * rng.random(k))
    return x


def gaussian_matrix(m: int, n: int, rng: Seed, *, orthonormal: bool = False) -> Array:
    """An m × n matrix of independent N(0, 1/m) entries, or that matrix with its rows orthonormalized."""
    A = default_rng(rng).standard_normal((count("m", m), count("n", n))) / m**0.5
    if not orthonormal:
        return A
    if m > n:
        raise ValueError(f"m = {m} rows of length n = {n} cannot be orthonormal")
    # Cholesky QR gives the Q of a QR factorization at a fraction of its cost. It loses cond(A)² units
    # of rounding, so a matrix that is nearly square takes a second pass.
    for _ in range(1 if 2 * m <= n else 2):
        A = inv(cholesky(A @ A.T)) @ A
    return A


def random_dct(m: int, n: int, rng: Seed) -> LinearOperator:
    """`m` random rows of the orthonormal DCT of length `n`, matrix-free."""
    return partial_dct(n, _subset(n, "m", m, default_rng(rng)))


class Planted(NamedTuple):
    """A problem with a known optimum `x`, and the `dual` vector that proves it."""

    A: Array
    b: Array
    x: Array
    dual: Array


def planted(A: Array, k: int, rng: Seed, *, eps: float = 0.0, lam: float | None = None) -> Planted:
    """Plant an optimum with `k` nonzeros, for basis pursuit with `eps` or for the lasso with `lam`.

    It draws a dual vector y and rescales the columns of the dense matrix `A` so that |Aᴴy| is 1 on the
    `k` best-aligned columns and at most 0.95 on the others. Then x takes the phases of Aᴴy, and b follows.
    No solver is involved, so this is an independent answer to test one against.
    """
    rng, A = default_rng(rng), numeric("A", A)
    m, n = A.shape
    if count("k", k) > min(m, n):
        raise ValueError(f"k must be at most {min(m, n)} for the optimum to be unique, not {k}")
    y = rng.standard_normal(m) + (1j * rng.standard_normal(m) if A.dtype.kind == "c" else 0)
    g = A.conj().T @ y
    support = np.argsort(-np.abs(g))[:k]
    y, g = y / abs(g[support[-1]]), g / abs(g[support[-1]])
    scales = 0.95 / np.maximum(np.abs(g), 0.95)
    scales[support] = 1 / np.abs(g[support])
    A, x = A * scales, np.zeros(n, A.dtype)
    x[support] = (g * scales)[support] * rng.uniform(0.5, 2, k)
    if lam is not None:
        return Planted(A, A @ x + number("lam", lam) * y, x, lam * y)
    return Planted(A, A @ x + number("eps", eps) * y / norm(y), x, y)


@dataclass(frozen=True, repr=False, eq=False)
class ArrayImaging:
    """A linear array and the window that it images. Make one with `array_imaging`.

    A point is (range, cross range): its distance from the line of the array, and its place along that line.

    Attributes
    ----------
    A : ndarray
        Complex, with a row for each transducer and a column of unit norm for each pixel.
    column_norms : ndarray
        What the columns were divided by. The physical matrix is ``A * column_norms``, and the physical
        reflectivities behind the data ``A @ x`` are ``x / column_norms``.
    transducers : ndarray
        The cross range of each transducer.
    source : float
        The cross range of the source, which is also at range 0.
    ranges, cross_ranges : ndarray
        The centres of the window's rows and columns of pixels.
    extent : tuple of float
        The window's edges, for ``imshow(model.image(abs(x)), extent=model.extent, origin="lower")``,
        which draws the cross range to the right and the range upwards.
    """

    A: Array
    column_norms: Array
    transducers: Array
    source: float
    ranges: Array
    cross_ranges: Array
    extent: tuple[float, float, float, float]

    def __repr__(self) -> str:
        return (
            f"ArrayImaging({self.transducers.size} transducers, {self.ranges.size} x {self.cross_ranges.size} pixels)"
        )

    def scene(self, scatterers: ArrayLike) -> Array:
        """The vector x for rows of (range, cross range, amplitude). Each is added to its nearest pixel."""
        rows = np.atleast_2d(numeric("scatterers", scatterers))
        if rows.ndim != 2 or rows.shape[1] != 3 or rows[:, :2].imag.any():
            raise ValueError("scatterers must be rows of (range, cross range, amplitude), at real positions")
        finite("scatterers", rows)
        left, right, near, far = self.extent
        image = np.zeros((self.ranges.size, self.cross_ranges.size), rows.dtype)
        for (depth, across), amplitude in zip(rows[:, :2].real, rows[:, 2], strict=True):
            if not (near <= depth <= far and left <= across <= right):
                raise ValueError(
                    f"the scatterer at ({depth:g}, {across:g}) is outside the window, which covers "
                    f"ranges {near:g} to {far:g} and cross ranges {left:g} to {right:g}"
                )
            image[np.abs(self.ranges - depth).argmin(), np.abs(self.cross_ranges - across).argmin()] += amplitude
        return image.ravel()

    def image(self, x: ArrayLike) -> Array:
        """`x` as a picture, with a row for each range and a column for each cross range."""
        return vector("x", x, self.A.shape[1], "column").reshape(self.ranges.size, -1)


def array_imaging(
    *,
    n_transducers: int = 100,
    spacing: float = 1.0,
    source: float | None = None,
    distance: float = 120.0,
    n_pixels: int | tuple[int, int] = 41,
    pixel_size: float | tuple[float, float] = 1.0,
    wavelength: float = 1.0,
) -> ArrayImaging:
    """Echoes from weak point scatterers at one frequency, in the Born approximation.

    A wave goes from the source to pixel j and back to transducer r, so before the columns are normalized
    A[r, j] = G(r, j)·G(j, source), where G = exp(−2πi·d/wavelength)/(4πd) over a distance d.

    The defaults are those of Moscoso, Novikov, Papanicolaou and Ryzhik, "A differential equations approach
    to l1-minimization with applications to array imaging", except `pixel_size`, which they do not give.

    Parameters
    ----------
    n_transducers, spacing
        The array, which is centred on cross range 0. All lengths are in one unit of your choice.
    source : float, optional
        The source's cross range. The default is that of transducer ``n_transducers // 2``.
    distance : float
        The range of the window's centre, which faces the centre of the array.
    n_pixels, pixel_size
        One number for both directions, or a pair (range, cross range).

    >>> model = array_imaging()
    >>> b = model.A @ model.scene([(112, -6, 1.0), (128, 7, 0.7)])
    >>> model.A.shape, b.shape
    ((100, 1681), (100,))
    """
    counts = [count("n_pixels", value) for value in _pair("n_pixels", n_pixels)]
    sizes = [number("pixel_size", value, above=0) for value in _pair("pixel_size", pixel_size)]
    depth, width = counts[0] * sizes[0], counts[1] * sizes[1]
    if (distance := number("distance", distance)) <= depth / 2:
        raise ValueError(f"the window reaches the array: distance must be over {depth / 2:g}, not {distance:g}")
    wavenumber = 2 * np.pi / number("wavelength", wavelength, above=0)

    def centred(size: int, step: float) -> Array:
        return step * (np.arange(size) - (size - 1) / 2)

    transducers = centred(count("n_transducers", n_transducers), number("spacing", spacing, above=0))
    source = number("source", transducers[transducers.size // 2] if source is None else source, at_least=None)
    ranges, cross_ranges = distance + centred(counts[0], sizes[0]), centred(counts[1], sizes[1])

    def green(across: Array) -> Array:
        d = np.hypot(ranges[:, None], cross_ranges - across[:, None, None]).reshape(across.size, -1)
        return np.exp(-1j * wavenumber * d) / (4 * np.pi * d)

    A = green(transducers) * green(np.array([source]))
    norms = norm(A, axis=0)
    extent = (-width / 2, width / 2, distance - depth / 2, distance + depth / 2)
    return ArrayImaging(A / norms, norms, transducers, source, ranges, cross_ranges, extent)


class Instance(NamedTuple):
    """One draw of a test problem: `b` is ``A @ signal``, plus noise whose norm is about `eps`."""

    A: Any
    b: Array
    signal: Array
    eps: float = 0.0


def sparse_problem(
    rng: Seed,
    *,
    m: int,
    n: int,
    k: int,
    matrix: Callable = random_dct,
    decades: float | None = None,
    amplitude: float = 1.0,
    sigma: float = 0.0,
) -> Instance:
    """`m` measurements of `amplitude` times a `sparse_signal`, with white noise of standard deviation `sigma`.

    A is ``matrix(m, n, rng)``, such as `random_dct` or `gaussian_matrix`.

    >>> A, b, signal, eps = sparse_problem(0, m=25, n=100, k=3, sigma=0.1)
    >>> A.shape, eps
    ((25, 100), 0.5)
    """
    rng = default_rng(rng)
    A = matrix(m, n, rng)
    signal = amplitude * sparse_signal(n, k, rng, decades=decades)
    noise = rng.normal(0, sigma, m) if number("sigma", sigma) else 0
    return Instance(A, A @ signal + noise, signal, sigma * m**0.5)


def hierarchical_problem(rng: Seed, **changes: Any) -> Instance:
    """Zhong's problem: 160 spikes of ±1 among 4096 entries, and 1024 rows of the DCT, which we draw at random.

    `changes` are arguments of `sparse_problem`. The paper also adds noise, with a `sigma` of 0.01 or 0.1.
    """
    return partial(sparse_problem, m=1024, n=4096, k=160, decades=0)(rng, **changes)


def bregman_problem(rng: Seed, **changes: Any) -> Instance:
    """The first DCT row of Yin, Osher, Goldfarb and Darbon's Table 1: 512 × 1024, with 51 nonzeros from N(0, 4).

    `changes` are arguments of `sparse_problem`. The table's other rows have n = 2m too, and k = m/10 or m/5.
    """
    return partial(sparse_problem, m=512, n=1024, k=51, amplitude=2)(rng, **changes)


def proximity_problem(rng: Seed, **changes: Any) -> Instance:
    """Figure 4.1 of Chen, Shen, Suter and Xu: half the rows of a DCT of length 32768, and nonzeros over five decades.

    One entry in twenty is not zero. `changes` are arguments of `sparse_problem`.
    """
    return partial(sparse_problem, m=16384, n=32768, k=1638, decades=5)(rng, **changes)


def gelma_problem(rng: Seed, **geometry: Any) -> Instance:
    """Moscoso, Novikov, Papanicolaou and Ryzhik's problem: the echoes of four scatterers. A is complex, 100 × 1681.

    `geometry` goes to `array_imaging`. The rest is our choice, under which the paper's figures come out: ‖A‖ is 1.65,
    the amplitudes are 1 to 0.7, and the scatterers are over a ninth of the window apart in cross range.
    """
    rng = default_rng(rng)
    model = array_imaging(**geometry)
    A = 1.65 * model.A / norm(model.A, 2)
    width = count("n_pixels in cross range", model.cross_ranges.size, at_least=4)
    columns = rng.choice(width, 4)
    while np.diff(np.sort(columns)).min() <= width // 9:
        columns = rng.choice(width, 4)
    signal = np.zeros(A.shape[1])
    signal[width * rng.choice(model.ranges.size, 4) + columns] = [1, 0.9, 0.8, 0.7]
    return Instance(A, A @ signal, signal)


def entropic_problem(
    rng: Seed,
    *,
    shape: tuple = (128, 128),
    m: int = 3588,
    k: int = 70,
    values: Callable = Generator.standard_normal,
) -> Instance:
    """Borwein and Luke's toy problem: `m` Fourier coefficients of a real signal of this `shape`, with `k` nonzeros.

    Real and imaginary parts alternate in the vectors, so A is real, and 7176 × 32768. The rest is our choice: the
    nonzeros are ``values(rng, k)``, the transform is unitary, and the frequencies are m/2 random ones and their
    mirror images.
    """
    rng = default_rng(rng)
    frequency = np.arange(np.prod(shape)).reshape(shape)
    mirror = np.roll(np.flip(frequency), 1, range(frequency.ndim))
    half = rng.choice(frequency[frequency < mirror], m // 2, replace=False)
    F = partial_fourier(shape, np.append(half, mirror.flat[half]))

    def in_parts(product: Callable, v: Array) -> Array:
        return product(v.astype(float).ravel().view(complex)).view(float)

    signal = np.zeros(2 * frequency.size)
    nonzeros = values(rng, k)
    signal[2 * rng.choice(frequency.size, k, replace=False)] = nonzeros
    forward, adjoint = partial(in_parts, F.matvec), partial(in_parts, F.rmatvec)
    A = LinearOperator((4 * half.size, signal.size), forward, adjoint, dtype=float)
    return Instance(A, A @ signal, signal)


def _pair(name: str, value: ArrayLike) -> Array:
    if np.shape(value) not in [(), (2,)]:
        raise ValueError(f"{name} must be one number or a pair (range, cross range), not {value!r}")
    return np.broadcast_to(value, 2)


def _subset(n: int, name: str, size: int, rng: Generator) -> Array:
    if count(name, size, at_least=0) > n:
        raise ValueError(f"{name} must be at most n = {n}, not {size}")
    return np.sort(rng.choice(n, size, replace=False))
