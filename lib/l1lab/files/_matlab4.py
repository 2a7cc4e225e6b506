"""MAT-files of version 4: for each variable, five integers, its name and its numbers, column by column."""

import struct
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1lab._core.checks import Array
from l1lab.files import _sparse
from l1lab.files._entry import DAMAGED, Entries, Entry, joined

DENSE, SPARSE = 0, 2  # the last digit of a variable's code
TYPES = "dfihHB"  # by the digit before it, as NumPy spells them


def entries(data: memoryview) -> Entries:
    order = ">" if any(data[2:4]) else "<"  # a code has at most four digits
    while data:
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data)
        name = str(data[20 : 20 + length], "latin-1").strip("\0")
        try:
            parts = np.ndarray((1 + imaginary, columns, rows), order + TYPES[code // 10 % 10], data, 20 + length)
        except TypeError:
            yield name, DAMAGED
            return
        if code % 10 == DENSE:
            yield name, Entry((rows, columns), partial(joined, *parts.mT))
        elif code % 10 == SPARSE:
            yield name, Entry(tuple(map(int, parts[0, :2, -1])), partial(_from_table, parts[0]), rows)
        else:
            yield name, Entry(kind="text")
        data = data[20 + length + parts.nbytes :]


def _from_table(table: Array) -> Any:
    """Each column has the two indices of an entry, counted from 1, and its value. The last has the shape."""
    with _sparse.checking():
        indices = _sparse.whole(table[:2])
        values = joined(*table[2:, :-1].astype(float))
        return sp.coo_array((values, indices[:, :-1] - 1), tuple(indices[:, -1]))
