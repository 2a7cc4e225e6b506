"""Sparse matrices from the index arrays of a file. Compiled code trusts such indices, so they are checked first."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1lab._core.checks import Array
from l1lab.files._entry import Sides


@contextmanager
def checking() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"the indices of the sparse matrix are damaged ({error})") from None


def whole(indices: Array) -> Array:
    integers = indices.astype(np.int32)  # enough for any matrix within the limits
    if (integers != indices).any():
        raise ValueError("some are not whole numbers, or far too large")
    return integers


def checked(matrix: Any) -> Any:
    if hasattr(matrix, "indptr"):  # the other formats check themselves
        with checking():
            matrix.check_format(full_check=True)
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # SciPy overlooks this if the last is 0
                raise ValueError("indptr decreases")
    return matrix


def from_columns(rows: Array, starts: Array, values: Array, shape: Sides) -> Any:
    """The matrix that MATLAB stores column by column. `rows` and `values` may end in spare room, with any content."""
    with checking():
        starts = whole(starts)
        count = starts[-1]
        matrix = sp.csc_array((values[:count].copy(), whole(rows[:count]), starts), shape)
    return checked(matrix)
