"""The races on isotropic total variation. Both sides are held to 1e-5."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.linalg import norm

from benchmarks.peers import variation
from benchmarks.problems.forms import PICTURE_TOL, Picture
from benchmarks.referee import Race, Tuned, Watched, as_good

STEPS = {"tv-mri": 1, "tv-deblur": 3}  # the fastest of 0.03, 0.1, 0.3, 1, 3 and 10 on instance 0


def _objective(p: Picture, x: np.ndarray) -> float:
    image = x.reshape(p.grid)
    down, across = np.diff(image, axis=0, append=image[-1:]), np.diff(image, axis=1, append=image[:, -1:])
    return float(0.5 * norm(p.A @ image.ravel() - p.b) ** 2 + p.lam * np.hypot(np.abs(down), np.abs(across)).sum())


def race(kind: str, p: Picture) -> Race:
    peers: Mapping[str, Watched | Tuned]
    if kind == "tv-denoise":
        peers = {"scikit-image": variation.chambolle(p)}
    elif kind == "tv-inpaint":
        peers = variation.chambolle_pock(p)
    else:
        peers = {"PyProximal": variation.pyproximal_primal_dual(p, STEPS[kind])}
    return Race(p.solve, as_good(partial(_objective, p), PICTURE_TOL), peers, tol=PICTURE_TOL)
