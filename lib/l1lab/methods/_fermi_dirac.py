"""The Fermi-Dirac entropy, and its conjugate, which is a smooth stand-in for the absolute value."""

from typing import Any

import numpy as np
from scipy.special import xlog1py

from l1lab._core import checks as check
from l1lab._core.checks import Array

LN2 = float(np.log(2))
LINEAR_FROM = 64  # from L|x|/ε of this size, the conjugate is L|x| − ε to rounding


def fermi_dirac(y: Any, smoothing: float, *, weights: Any = 1.0) -> Array:
    """The entropy ε·((1 + t)·log₂(1 + t) + (1 − t)·log₂(1 − t))/2 of each entry, where t = y/L.

    ε is `smoothing` and L is `weights`. It is 0 at y = 0, ε at y = ±L, and infinite beyond.

    (1.6) in Borwein and Luke, "Entropic regularization of the l0 function".

    >>> fermi_dirac([0.0, 1.0, 2.0], 0.5)
    array([0. , 0.5, inf])
    """
    size, smoothing, L = _arguments("y", y, smoothing, weights)
    t = np.minimum(size, L) / L
    return np.where(size <= L, smoothing * ((xlog1py(1 + t, t) + xlog1py(1 - t, -t)) / (2 * LN2)), np.inf)


def fermi_dirac_conjugate(x: Any, smoothing: float, *, weights: Any = 1.0) -> Array:
    """The convex conjugate of `fermi_dirac` for each entry, ε·log₂ cosh(ln 2·Lx/ε), free of overflow.

    It lies between L|x| − ε and L|x|. It is (1.7) in the same paper, with ε/ln 2 on the logarithm alone.

    >>> fermi_dirac_conjugate([0.0, -1000.0], 0.5)
    array([  0. , 999.5])
    """
    size, smoothing, L = _arguments("x", x, smoothing, weights)
    s = LN2 * (np.minimum(L * size, LINEAR_FROM * smoothing) / smoothing)
    near = smoothing * np.log1p(2 * np.sinh(s / 2) ** 2) / LN2  # cosh s = 1 + 2·sinh²(s/2)
    far = L * size - smoothing * (1 - np.log1p(np.exp(-2 * s)) / LN2)  # cosh s = exp(s)·(1 + exp(−2s))/2
    return np.where(s < 1, near, far)


def _arguments(name: str, values: Any, smoothing: Any, weights: Any) -> tuple[Array, float, Array]:
    values = check.numeric(name, values)
    if values.dtype.kind == "c" or np.isnan(values).any():
        raise ValueError(f"{name} must be real and free of NaN")
    return np.abs(values), check.number("smoothing", smoothing, above=0), positive_weights(weights)


def positive_weights(weights: Any) -> Array:
    L = check.numeric("weights", weights)
    if L.dtype.kind == "c" or not (np.isfinite(L) & (L > 0)).all():
        raise ValueError("weights must be real, positive and finite")
    return L
