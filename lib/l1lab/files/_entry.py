"""What a file says that it holds, before anything large is read, and the limits on that."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1lab._core import checks as check
from l1lab._core.checks import Array

MAX_NUMBERS = 10**9  # stored in one array: 8 GB of float64
MAX_SIDE = 10**8  # rows or columns
MAX_TEXT_BYTES = 2 * 10**9
Sides = tuple[int, ...]  # the shape of an array
Entries = Iterable[tuple[str, "Entry"]]  # variables, each with its name


def check_size(shape: Sides, stored: int | None = None) -> None:
    """Refuse a declared size over the limits. `stored` counts the entries of a sparse matrix."""
    stored = math.prod(shape) if stored is None else stored
    if stored > MAX_NUMBERS or max(shape, default=0) > MAX_SIDE:
        raise ValueError(
            f"it declares {stored:,} numbers in the shape {dimensions(shape)}; "
            f"the limit is {MAX_NUMBERS:,} numbers, and {MAX_SIDE:,} rows or columns"
        )


def joined(real: Array, imaginary: Array | None = None) -> Array:
    """Numbers from their parts. The sum real + 1j * imaginary would broadcast, and turn 1 + Inf i into NaN."""
    if imaginary is None:
        return real
    values = real.astype(complex)
    values.imag = imaginary.reshape(real.shape)
    return values


def dimensions(shape: Sides) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def printable(text: object) -> str:
    """A user's text, with control characters spelled out so that no terminal obeys them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def excerpt(cells: Sequence[str], most: int = 4) -> str:
    """The first few cells, each cut to a length that suits a message."""
    shown = [cell if len(cell) <= 60 else f"{cell[:57]}..." for cell in cells[:most]]
    return ", ".join(shown) + ", ..." * (len(cells) > most)


def cause(error: Exception) -> str:
    """In words, whatever a damaged file makes a library raise."""
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    if type(error) is ValueError:
        return str(error)
    return getattr(error, "strerror", None) or f"it is damaged ({type(error).__name__}: {error})"


@dataclass(frozen=True)
class Options:
    """How to read a table. The first three are those of `read_array`."""

    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    targets: Sequence[str] = ()  # names that its header has
    labels: int = 0  # it holds so many labels, and not numbers


@dataclass(frozen=True)
class Entry:
    """One variable of a file. `shape` is None if it is not an array of numbers; `kind` then says what it is."""

    shape: Sides | None = None
    fetch: Callable[[], Any] = list
    stored: int | None = None
    kind: str = ""
    fault: str = ""  # why it cannot be read, which matters only to someone who asks for this variable
    suspect: bool = False  # it cannot be read, but it may be what the user means
    grid: Sides = ()  # the shape of a cell array or a struct array,
    item: Callable[[int], Entries] | None = None  # and the variables at one place of it
    words: Callable[[], Sequence[str]] | None = None  # the strings of a text
    names: Sequence[str] = ()  # of a table's columns
    dropped: Sequence[str] = ()  # all that a table holds beside its numbers
    corner: Sides = ()  # the line, counted from 1, and the column, from 0, where those start

    @classmethod
    def container(cls, name: str, subscript: str, grid: Sides, item: Callable[[str, int], Entries]) -> "Entry":
        """A cell array or a struct array, by its `subscript`. `item` lists the variables at a place, given a name."""
        kind = f"a {dimensions(grid)} cell or struct array with items like {name}{subscript % 1}"
        return cls(kind=kind, grid=grid, item=lambda place: item(name + subscript % (place + 1), place))

    @property
    def summary(self) -> str:
        return (self.kind or self.fault) if self.shape is None else dimensions(self.shape)

    @property
    def rows(self) -> int | None:
        """The number of rows, if this has two dimensions."""
        return self.shape[0] if self.shape and len(self.shape) == 2 else None

    @property
    def length(self) -> int | None:
        """The number of entries, if this is a row or a column."""
        if self.shape is None or sum(side != 1 for side in self.shape) > 1:
            return None
        return math.prod(self.shape)

    def load(self) -> Any:
        """A float64 or complex128 array, dense or CSC."""
        if self.shape is None:
            raise ValueError(self.fault or f"it holds {self.kind}, not an array of numbers")
        check_size(self.shape, self.stored)
        if 0 in self.shape:
            raise ValueError("the array is empty")
        value = self.fetch()
        if not sp.issparse(value):
            return np.require(check.numeric("it", value), requirements="W")
        value.data = np.ascontiguousarray(check.numeric("it", value.data))
        return sp.csc_array(value) if value.ndim == 2 else value.toarray()


DAMAGED = Entry(fault="the file is cut short or damaged", suspect=True)
MATLAB_OBJECT = Entry(kind="a MATLAB object or function handle")
