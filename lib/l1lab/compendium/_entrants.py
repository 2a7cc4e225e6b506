"""The library's entrants in a race: its methods by name, and each paper's method with that paper's settings."""

from typing import Any

import numpy as np

from l1lab import Result, basis_pursuit, lasso
from l1lab._core.checks import Array
from l1lab._core.driver import Callback
from l1lab._core.linear_map import norm, peak
from l1lab.methods import bregman, entropic_newton, gelma, hrss, omp, proximity, rescaled_descent
from l1lab.solve._named import LASSO, METHODS

# These aim at Ax = b, whatever eps is.
EXACT_FITS: dict = {"omp": omp, "hrss": hrss, "entropic_newton": entropic_newton}
NAMES = ["auto", *METHODS, *EXACT_FITS]


def by_name(name: str, dual: Array, tol: float, A: Any, b: Array, eps: float, callback: Callback) -> Result:
    """A method with the library's settings. It stops at `tol`, unless the referee stops it first."""
    if name in EXACT_FITS:
        return EXACT_FITS[name](A, b, tol=tol, callback=callback)
    if name in LASSO:  # at this lam, the lasso has the same solution and the same `dual`
        return lasso(A, b, eps / norm(dual), method=name, tol=tol, callback=callback)
    return basis_pursuit(A, b, eps=eps, method=name, tol=tol, callback=callback)


def as_in_paper(paper: str, signal: Array, A: Any, b: Array, eps: float, callback: Callback) -> Result:
    """A paper's method with the settings of its notebook. Stopping is left to the referee."""
    if paper == "gelma":
        return gelma(A, b, 20 * peak(A.H @ b), dt=0.6, rescale_to=None, tol=0, callback=callback)
    if paper == "hierarchical":
        return hrss(A, b, lam0=peak(A.H @ b) / 1.5, eps=eps, tol=0, callback=callback)
    if paper == "entropic":  # the weights are the columns' norms, which are all equal
        return rescaled_descent(A, b, gamma=1, weights=np.ones_like(signal), callback=callback)
    if paper == "bregman":
        return bregman(A, b, 0.02 / np.count_nonzero(signal) ** 0.5, tol=0, callback=callback)
    return proximity(A, b, eps=eps, tol=0, callback=callback)
