"""MAT-files of versions 5 to 7: a tree of elements, each under a tag that gives its type and size.

SciPy's reader allocates whatever a variable declares, and a damaged tag or index can crash it.
"""

import struct
import zlib
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from l1lab._core.checks import Array
from l1lab.files import _sparse
from l1lab.files._entry import DAMAGED, MATLAB_OBJECT, Entries, Entry, Sides, joined

BYTES, MATRIX, COMPRESSED, UTF8 = 2, 14, 15, 16  # types of element
NUMBERS = ".bBhHiIf.d..qQ...HI"  # the types of number and of character, as NumPy spells them
CELL, STRUCT, TEXT, SPARSE, DENSE, OPAQUE = 1, 2, 4, 5, range(6, 16), 17  # classes of array
COMPLEX, LOGICAL = 0x800, 0x200
PEEK = 4096  # bytes that are sure to cover an array's flags, shape and name


class Element(NamedTuple):
    kind: int
    body: memoryview
    length: int  # with its tag and its padding
    parts: Any = ()  # of an array: the elements for its flags, shape and name, then its data or the arrays inside
    excess: int = 0  # Octave declares four bytes too many for each short text inside an array


@dataclass
class Reader:
    order: str  # of the bytes, as struct and NumPy spell it

    def entries(self, data: memoryview) -> Entries:
        """The variables in what follows the header. A field of a struct is named like ``problem.A``."""
        while len(data) >= 8:
            element = self.element(data)
            yield from self.describe("", element)
            if element.kind not in (MATRIX, COMPRESSED) or element.length > len(data):
                yield "?", DAMAGED
                return
            data = data[element.length :]

    def integers(self, data: bytes | memoryview) -> Sides:
        return struct.unpack_from(f"{self.order}{len(data) // 4}I", data)

    def element(self, data: memoryview) -> Element:
        """The element that opens `data`, as far as the data go."""
        kind, size = self.integers(data[:8])
        if kind >> 16:  # a small element shares eight bytes with its tag
            return Element(kind & 0xFFFF, data[4:8][: kind >> 16], 8)
        body = data[8 : 8 + size]
        if kind == COMPRESSED:
            return Element(kind, body, 8 + size)
        if kind != MATRIX:  # what is left of one that is cut short must not pass for the whole
            return Element(kind, body if len(body) == size else body[:0], 8 + size + -size % 8)
        parts, end, excess = [], 0, 0
        while end + 8 <= min(size - excess, len(body)):
            parts.append(self.element(body[end:]))
            end += parts[-1].length
            excess += parts[-1].excess
        end = min(end, size)  # a damaged part must not hide the next array
        return Element(kind, body, 8 + end, parts, size - end)

    def inflate(self, element: Element, peek: bool = False) -> list[Element]:
        """The parts of an array that may be compressed: all, or with `peek` the first few."""
        if element.kind != COMPRESSED:
            return element.parts
        data = zlib.decompressobj().decompress(element.body[: 16 * PEEK], PEEK)
        if not peek:
            stream = zlib.decompressobj()
            length = 8 + self.integers(data)[1]
            data = stream.decompress(element.body, length + 8)
            if not stream.eof and len(data) != length:  # some programs leave out the stream's end marker
                raise ValueError("the compressed data are cut short or damaged")
        return self.element(memoryview(data)).parts

    def describe(self, name: str, element: Element) -> Entries:
        parts = cache(lambda: self.inflate(element))

        def item(name: str, place: int) -> Entries:
            """The variables at one place of a cell array or a struct array."""
            if kind == CELL:
                yield from self.describe(name, parts()[3 + place])
                return
            (step,) = self.integers(parts()[3].body)
            names = str(parts()[4].body, "latin-1")
            fields = [names[i : i + step].partition("\0")[0] for i in range(0, len(names), step or 1)]
            for i, field in enumerate(fields, 5 + place * len(fields)):
                yield from self.describe(f"{name}.{field}", parts()[i])

        try:
            if name and not element.body:  # an unset field
                yield name, Entry((0, 0))
                return
            flags, sides, own_name, *_ = self.inflate(element, peek=True)
            word, stored = self.integers(flags.body)
            kind = word & 0xFF
            # A table, string or other object has its name where arrays have their shape.
            name = name or str((sides if kind == OPAQUE else own_name).body, "latin-1")
            shape = self.integers(sides.body)
            if not name:  # MATLAB's own workspace for objects
                return
            if kind == SPARSE or kind in DENSE:
                yield name, Entry(shape, lambda: self.array(parts(), word, shape), stored if kind == SPARSE else None)
            elif kind == TEXT:
                yield name, Entry(kind="text", words=lambda: self.words(parts()[3], shape[0]))
            elif kind == STRUCT and shape == (1, 1):
                yield from item(name, 0)
            elif kind in (CELL, STRUCT):
                yield name, Entry.container(name, "{%d}" if kind == CELL else "(%d)", shape, item)
            else:
                yield name, MATLAB_OBJECT
        except Exception:
            yield name or "?", DAMAGED

    def words(self, part: Element, rows: int) -> list[str]:
        """The rows of a text, which is stored column by column."""
        text = str(part.body, "utf-8", "replace") if part.kind == UTF8 else "".join(map(chr, self.numbers(part)))
        return [text[row::rows] for row in range(min(rows, len(text)))]

    def numbers(self, part: Element) -> Array:
        return np.frombuffer(part.body, self.order + NUMBERS[part.kind])

    def array(self, parts: list[Element], word: int, shape: Sides) -> Any:
        """The parts hold a sparse matrix's rows and column pointers, if it is one, and then the values."""
        try:
            if word & LOGICAL and len(parts[-1].body) < len(parts[3].body):
                parts[-1] = parts[-1]._replace(kind=BYTES)  # MATLAB calls those of a sparse logical matrix doubles
            arrays = list(map(self.numbers, parts[3:]))
            imaginary = arrays.pop() if word & COMPLEX else None
            values = joined(arrays.pop(), imaginary)
            if not arrays and word & 0xFF in DENSE:  # Octave gives such a class to a sparse logical matrix too
                return values.reshape(shape, order="F")
            rows, starts = arrays
        except (IndexError, TypeError, ValueError):
            raise ValueError("the array is damaged or cut short") from None
        return _sparse.from_columns(rows, starts, values, shape)
