"""Random matrices and partial DCTs, as in the papers. Each kind draws a problem from a generator."""

from collections.abc import Callable
from typing import Any

from benchmarks.problems.forms import Rng, Workload, lasso_at
from l1lab.generators import array_imaging, gaussian_matrix, random_dct, sparse_signal


def dct(rng: Rng, n: int = 2**17, decades: float = 5, sigma: float = 0) -> Workload:
    A = random_dct(n // 4, n, rng)
    b = A @ sparse_signal(n, n // 50, rng, decades=decades)
    return Workload(A, b + sigma * rng.standard_normal(b.size), sigma * b.size**0.5)


def _normal(A: Any, k: int, rng: Rng) -> Workload:
    return Workload(A, A @ (2 * sparse_signal(A.shape[1], k, rng)))


def _lasso(rng: Rng, share: float) -> Workload:
    A = gaussian_matrix(1024, 4096, rng, orthonormal=True)
    b = A @ sparse_signal(4096, 160, rng, decades=0) + 0.01 * rng.standard_normal(1024)
    return lasso_at(share, A, b)


def _imaging(rng: Rng) -> Workload:
    A = array_imaging().A
    return Workload(A, A[:, rng.choice(A.shape[1], 4, replace=False)] @ [1, 0.8, 0.6, 0.4])


RANDOM: dict[str, Callable[[Rng], Workload]] = {
    "dct-range": dct,
    "dct-noisy": lambda rng: dct(rng, decades=3, sigma=1),
    "dct-million": lambda rng: _normal(random_dct(2**19, 2**20, rng), 52429, rng),
    "dense": lambda rng: _normal(gaussian_matrix(2048, 4096, rng, orthonormal=True), 410, rng),
    "dense-edge": lambda rng: _normal(gaussian_matrix(500, 2000, rng), 125, rng),
    "dense-past": lambda rng: _normal(gaussian_matrix(500, 2000, rng), 200, rng),
    "lasso-coarse": lambda rng: _lasso(rng, 0.1),
    "lasso-fine": lambda rng: _lasso(rng, 0.01),
    "imaging": _imaging,
}
