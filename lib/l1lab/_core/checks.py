"""Checks on single arguments. Each error names the argument and what is wrong with it."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]


def _scalar(value: Any) -> Any:
    """The only entry of an array, from NumPy, xarray, torch or the like. Anything else is returned as it is."""
    if np.ma.is_masked(value):
        return math.nan
    return value.item() if hasattr(value, "item") and math.prod(getattr(value, "shape", [0])) == 1 else value


def number(
    name: str, value: Any, *, above: float | None = None, at_least: float | None = 0.0, below: float = math.inf
) -> float:
    """Return a finite real scalar under `below`. It is over `above` if that is given, else at least `at_least`."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}")
    if above is not None and result <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {result:g}")
    if above is None and at_least is not None and result < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, not {result:g}")
    if result >= below:
        raise ValueError(f"{name} must be less than {below:g}, not {result:g}")
    return result


def optional(name: str, value: Any, *, above: float | None = None) -> float | None:
    """`number`, or None."""
    return None if value is None else number(name, value, above=above)


def count(name: str, value: Any, *, at_least: int = 1) -> int:
    """Return a whole number. A float such as 1e4 counts as one."""
    value = _scalar(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, not {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return True or False. A string such as "false" would pass for True, so it is refused."""
    value = _scalar(value)
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return value


def callback(value: Any) -> Any:
    """Return a function, or None."""
    if value is not None and not callable(value):
        raise TypeError(f"callback must be a function of x, not {type(value).__name__}")
    return value


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of a fixed set of words."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose one of: {', '.join(options)}")
    return value


def numeric(name: str, value: Any) -> Array:
    """Return a float64 array, or complex128 if any imaginary part is nonzero. It may share memory."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them first")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype == object and array.ndim:
            array = array.astype(complex)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "biufc":
        found = f"an array of {array.dtype}" if array.ndim else type(value).__name__
        raise TypeError(f"{name} must hold numbers, not {found}")
    if array.dtype.kind == "c" and array.imag.any():
        return array.astype(complex, copy=False)
    return array.real.astype(float, copy=False)


def finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity, and say where the first one is."""
    good = np.isfinite(array)
    if not good.all():
        where = ", ".join(str(i) for i in np.unravel_index(np.argmin(good), array.shape))
        raise ValueError(f"{name} contains NaN or infinity, first at {name}[{where}]")


def vector(name: str, value: Any, length: int, per: str, *, of: str = "A", allow_inf: bool = False) -> Array:
    """Return a fresh 1-D array with one entry `per` "row" or "column" `of` a matrix."""
    array = numeric(name, value)
    if sum(size > 1 for size in array.shape) > 1:
        several = "; only basis_pursuit and lasso take several right-hand sides" if name == "b" else ""
        raise ValueError(f"{name} must be one vector, but has shape {array.shape}{several}")
    if array.size != length:
        raise ValueError(f"{name} has {array.size} entries, but {of} has {length} {per}s")
    array = array.flatten()
    finite(name, np.where(np.isinf(array), 0, array) if allow_inf else array)
    return array


def weights(value: Any, length: int, per: str, of: str = "A") -> Array:
    """Return a `vector` of weights, which may be infinite."""
    array = vector("weights", value, length, per, of=of, allow_inf=True)
    if array.dtype.kind == "c" or array.min() < 0:
        raise ValueError("weights must be real and not negative")
    return array
