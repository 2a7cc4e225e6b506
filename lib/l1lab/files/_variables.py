"""The variables that FILE or FILE:NAME stands for."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l1lab.files._dialect import Doubt
from l1lab.files._entry import Entries, Entry, Options, dimensions, printable
from l1lab.files._open import Source, blame, contents, locate

MAX_ITEMS = 10**5  # of a cell array that is opened whole


@dataclass(frozen=True, kw_only=True)
class Variable(Entry):
    """An entry that knows its file and its name, and gives them in all that it reports."""

    file: str
    name: str

    def __str__(self) -> str:
        return printable(f"{self.file}:{self.name}" if self.name else self.file)

    def load(self) -> Any:
        with blame(self):
            return super().load()

    def account(self) -> list[str]:
        return [printable(f"{self}: {part}") for part in self.dropped]

    def items(self, places: Sequence[int] = ()) -> "Variables":
        """What a cell array or a struct array holds: at these `places`, or else at all."""
        places = places or range(math.prod(self.grid))
        with blame(self):
            assert self.item
            if len(places) > MAX_ITEMS:
                raise ValueError(f"it has {len(places):,} items; choose one")
            return _named(self.file, (found for place in places for found in self.item(place)))


Variables = list[Variable]


def _named(file: str, entries: Entries) -> Variables:
    return [Variable(**vars(entry), file=file, name=name) for name, entry in dict(entries).items()]


def variables(source: Source, stack: ExitStack, options: Options) -> Variables:
    """All that FILE holds, or what FILE:NAME picks: one variable, or the parts of a struct or a cell array."""
    path, name = locate(source)
    with blame(path):
        held = _named(str(path), contents(path, stack, options, name))
        if not held:
            raise ValueError("it holds no arrays")
    return held if name is None else _pick(held, name)


def _pick(held: Variables, name: str) -> Variables:
    for v in held:
        if v.item and name == v.name and 0 not in v.grid:
            return v.items()
        if v.item and (match := re.match(rf"{re.escape(v.name)}([{{(])( *\d+(?: *, *\d+)* *)([}})])", name)):
            subscripts = [int(part) - 1 for part in match[2].split(",")]
            grid = v.grid if len(subscripts) > 1 else (math.prod(v.grid),)
            try:
                place = int(np.ravel_multi_index(subscripts, grid, order="F"))
            except (ValueError, TypeError):
                raise ValueError(f"{v} is {dimensions(v.grid)}, counted from 1, so it has no item {match[2]}") from None
            inside = v.items([place]) or [replace(v, shape=(0, 0), item=None)]
            return _pick(inside, f"{v.name}{match[1]}{place + 1}{match[3]}{name[match.end() :]}")
    if chosen := [v for v in held if name == v.name or v.name.startswith(f"{name}.")]:
        return chosen
    raise ValueError(f"there is no array named {name!r}: {listing(held)}")


def fitting(source: Source, stack: ExitStack, rows: set[int | None], given: Options) -> Variables:
    """The variables of b's file. If it has several readings, the one that is as long as A; a vector comes first."""

    def readings(options: Options) -> Iterator[Variables]:
        try:
            yield variables(source, stack, options)
        except Doubt as doubt:
            answers: Any = ",." if doubt.option == "decimal" else (False, True)
            for answer in answers:
                with suppress(ValueError):
                    yield from readings(replace(options, **{doubt.option: answer}))

    with suppress(ValueError):
        every = list(readings(Options(decimal=given.decimal)))
        vectors = [reading for reading in every if any(v.length in rows - {None} for v in reading)]
        if len(vectors) == 1:
            return vectors[0]
        matrices = [reading for reading in every if any(v.shape and v.shape[0] in rows for v in reading)]
        if len(matrices) == 1 and not vectors and given.index is None:
            return matrices[0]
    return variables(source, stack, given)


def only(held: Variables) -> Variable:
    """The one array among them. A cell inside a cell may hold others."""
    arrays = [v for v in held if v.shape is not None or v.suspect or (v.item and "{" in v.name)] or held
    if len(arrays) > 1:
        raise ValueError(f"{listing(held)}. Choose one, as in {arrays[0]}")
    return arrays[0]


def listing(held: Variables) -> str:
    items = [f"{v.name or 'one array'} ({v.summary})" for v in held[:30]]
    more = f" and {len(held) - 30} more" * (len(held) > 30)
    return printable(f"{held[0].file} holds {', '.join(items)}{more}")
