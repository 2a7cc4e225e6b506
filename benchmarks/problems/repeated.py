"""Repeated solves: paths, many right-hand sides, and joint recovery."""

from collections.abc import Callable
from functools import partial

import numpy as np
import skimage
from numpy.linalg import norm

from benchmarks.problems.forms import Sweep, Workload
from benchmarks.problems.matrices import MATRICES
from benchmarks.problems.operators import noisy, photograph
from l1lab import operators
from l1lab.generators import gaussian_matrix


def path(kind: str, instance: int) -> Sweep:
    """100 values from max|Aᵀb| down to a hundredth of it."""
    w = MATRICES[kind](instance)
    return Sweep(w.A, w.b, np.abs(w.b @ w.A).max() * np.geomspace(1, 0.01, 100))


def patches(instance: int) -> Workload:
    """2000 patches of 8 x 8, centred and of unit norm, on an overcomplete cosine dictionary of 256 atoms."""
    rng = np.random.default_rng(instance)
    waves = np.cos(np.pi * np.outer(np.arange(8), np.arange(16)) / 16)
    waves[:, 1:] -= waves[:, 1:].mean(axis=0)
    A = np.kron(waves, waves)
    B = skimage.util.view_as_windows(photograph(instance, 512), 8).reshape(-1, 64)
    B = rng.choice(B[np.ptp(B, axis=1) > 0], 2000, replace=False).T
    B = B - B.mean(axis=0)
    return Workload(A / norm(A, axis=0), np.ascontiguousarray(B / norm(B, axis=0)), lam=0.11)


def joint_dense(instance: int) -> Workload:
    """Eight signals that share 100 of 2000 entries, under a Gaussian matrix of 400 rows, with 1% noise."""
    rng = np.random.default_rng(instance)
    A = gaussian_matrix(400, 2000, rng)
    clean = A[:, rng.choice(2000, 100, replace=False)] @ rng.standard_normal((100, 8))
    return Workload(A, *noisy(clean, 0.01, rng), penalty={"joint": True})


def joint_colour(instance: int) -> Workload:
    """Half the pixels of a colour photograph of 128², with 1% noise. The three channels share their wavelets.

    From scikit-image: "astronaut" (NASA, public domain) and "chelsea" (Stefan van der Walt, CC0).
    """
    rng, grid = np.random.default_rng(instance), (128, 128)
    image = skimage.transform.resize(skimage.data.chelsea() if instance % 2 else skimage.data.astronaut(), grid)
    keep = operators.sampling(grid, rng.random(grid) < 0.5)
    return Workload(
        keep @ operators.wavelet(grid, "db4"), *noisy(keep @ image.reshape(-1, 3), 0.01, rng), penalty={"joint": True}
    )


REPEATED: dict[str, Callable[[int], Workload | Sweep]] = {
    **{f"path-{kind}": partial(path, kind) for kind in ("genes", "digits", "tall")},
    "patches": patches,
    "joint-dense": joint_dense,
    "joint-colour": joint_colour,
}
