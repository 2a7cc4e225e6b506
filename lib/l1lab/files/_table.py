"""The block of numbers in a text table, without its title, header and columns of labels."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import filterfalse

import numpy as np

from l1lab._core.checks import Array
from l1lab.files._cells import MISSING, NOTES, SPOILT, Cells, is_label, is_number, number
from l1lab.files._dialect import Lines, find_decimal, labels_or_data, split
from l1lab.files._entry import Entry, Options, excerpt
from l1lab.files._heading import LABEL_NAME, Shape, heading

TOTAL = re.compile(r"((grand |sub-?)?total[se]?|sum(me)?|gesamt(summe|ergebnis)?|totaal|итого|[合总][計计]):?", re.I)
SUMMARY = re.compile(rf"{TOTAL.pattern}|(mean|average):?", re.I)
Texts = dict[int, Cells]  # some cells of each column that is dropped


def parse(lines: Lines, options: Options) -> Entry:
    """Read a table as a 2-D array. Its columns are named only if targets were asked for."""
    shape = Shape(lines)
    top, seeming = heading(lines, shape, options.header)
    titles, places, width = lines.places[:top], lines.places[top:], shape.width
    if later := set(lines.headers).intersection(places):
        raise ValueError(f"a second table starts at line {min(later)}; give each table a sheet of its own")
    names = lines.cells(titles[-1]) if titles else []
    if width < len(names) <= len(lines.split(places[0])) and not lines.spaced:
        width = len(names)  # a column has a name and no numbers

    # Lines are split on demand: all the cells of a large table would not fit in memory as strings.
    starts = []
    lengths = set()
    for row in map(lines.cells, places):
        starts.append(row[:8] + [""] * (min(shape.width, 8) - len(row)))
        lengths.add(len(row))
    named = len(names) == width or (len(names) > width and (max(lengths) > width or bool(NOTES.fullmatch(names[-1]))))
    if found := _with_targets(lines, titles, options.targets):
        names, named = found, True
    first = lines.cells(places[0])
    numbered = len(places) > 1 and _is_numbered_header(first, shape.width, [row[0] for row in starts[1:]])
    numbered = numbered and top == seeming and (not named or bool(LABEL_NAME.fullmatch(first[0])))
    spelled = not found and _has(first, *filterfalse(is_number, options.targets))
    if (numbered or spelled) if options.header is None else options.header and (numbered or not named):
        names, named = (names, True) if found else (first, len(first) >= width)
        titles, places, starts = [*titles, places[0]], places[1:], starts[1:]
        if not places:
            raise ValueError("it holds nothing below its header")
    elif options.header is None and len(places) > 1 and not named and top == seeming:
        skip = int(shape.labelled)
        if _may_be_labels(first[skip:width], [cell for row in starts[1:] for cell in row[skip:]]):
            raise labels_or_data(f"line {places[0]}", first, "header")

    short = bool(names) and lengths == {len(names) + 1} and not LABEL_NAME.fullmatch(names[0])  # as R writes it
    index = True if options.index is None and numbered else options.index
    left = _label_columns(starts, names if named and not short else [], shape.width, index, options.targets)
    if short and left:
        names, named = ["", *names], True
    notes = _note_columns(lines, places, names if named else [], left, width, max(lengths))
    columns = [j for j in range(left, width) if j not in notes]
    last = lines.cells(places[-1])
    for j, cell in enumerate(filter(None, last)):
        pattern = TOTAL if j else SUMMARY  # further right, "mean" may be a note
        if pattern.fullmatch(cell) and cell not in first:  # one that the first row has too is a category
            raise ValueError(f"line {places[-1]} is a summary ({cell}), not data; remove it")
    if not columns:
        raise ValueError("it holds no columns of numbers")
    decimal = options.decimal or find_decimal(lines, places, set(columns))
    rows = []
    for place in places:
        try:
            rows.append(_values(lines, place, columns, notes, decimal))
        except ValueError as error:
            hint = ". If this line is a title, start it with #" * (place in lines.places[:seeming])
            raise ValueError(f"{error}{hint}") from None

    texts = {j: [row[j] for row in starts[:5]] for j in range(left)} | notes
    dropped = _describe(lines, titles, names if named else [], texts)
    names = _column_names(names, columns, texts, options.targets) if options.targets else []
    values = np.array(rows)
    return Entry(values.shape, lambda: values, names=names, dropped=dropped, corner=(places[0], columns[0]))


def _has(row: Cells, *names: str) -> bool:
    return any(name.casefold() in map(str.casefold, row) for name in names)


def _with_targets(lines: Lines, titles: list[int], targets: Sequence[str]) -> Cells:
    """The lowest line above the data that names a target. It may be a comment, as `numpy.savetxt` writes it."""
    comments = [line for place, line in lines.skipped.items() if place < lines.places[len(titles)]]
    bare = [re.sub(r"^\s*[#%] ?(?![,;\t])", "", line) for line in comments]
    for row in reversed([*(split(line, lines.delimiter) for line in comments + bare), *map(lines.split, titles)]):
        if len(row) > 1 and _has(row, *targets):
            return row[: max(j for j, cell in enumerate(row, 1) if cell)]
    return []


def _are_labels(column: Cells) -> bool:
    return not any(map(is_number, column)) and 2 * sum(map(is_label, column)) > len(column)


def _are_counts(column: Cells) -> bool:
    return all(map(str.isdecimal, column)) and len(set(column)) == len(column)


def _is_numbered_header(row: Cells, width: int, column: Cells) -> bool:
    """Whether a row of numbers is surely a header: its corner is not a number, and the column below holds labels."""
    if is_number(row[0]) or len(row) < 2:
        return False
    if _are_labels(column):
        return not row[0]
    return row[1:width] == [str(i) for i in range(max(width - 1, 1))] and _are_counts(column)  # as pandas writes them


def _label_columns(starts: list[Cells], names: Cells, width: int, index: bool | None, targets: Sequence[str]) -> int:
    """How many leading columns are not data. `starts` holds the first cells of each row."""
    left = 0
    limit = min(width, 8) - 1
    while left < limit and (_are_labels([row[left] for row in starts]) or not any(row[left] for row in starts)):
        left += 1
    if left >= limit or index is False or (index and any(starts[0][:left])):
        return left
    column = [row[left] for row in starts]
    name = names[left : left + 1]
    unnamed = name in ([""], ["Unnamed: 0"])
    if index or (unnamed and _are_counts(column)):
        return left + 1
    if _has(name, *targets):
        return left
    if unnamed or _may_be_labels(column, [cell for row in starts for cell in row[left + 1 :]]):
        raise labels_or_data(f"column {left + 1}", column, "index")
    return left


def _note_columns(lines: Lines, places: list[int], names: Cells, left: int, width: int, longest: int) -> Texts:
    """The other columns that hold no number, each with its texts. Spoilt numbers, such as 5 kg, are not texts."""
    if len(places) == 1 and not names:  # one word may as well be a slip
        return {}
    first = lines.cells(places[0]) + [""] * width
    cells: Texts = {j: [] for j in range(left, max(width, longest)) if j >= width or not is_number(first[j])}
    for row in map(lines.cells, places if cells else []):
        for j, column in cells.items():
            column += filter(None, row[j : j + 1])
    notes = {}
    for j, column in cells.items():
        name = names[j] if j < len(names) else None
        if texts := [cell for cell in column if not MISSING.fullmatch(cell)]:
            spoilt = sum(bool(SPOILT.fullmatch(cell)) for cell in texts)
            if any(map(is_number, texts)) or 2 * spoilt >= len(texts):
                continue
            # Where spaces part the cells, "run 3" makes two columns, and one "5 kg" a column of notes.
            if lines.spaced and name is None and (j < width or _is_stray(cells[width])):
                continue
        elif not NOTES.fullmatch(name or "") and (column or name or (name is None and j < width)):
            continue  # missing values, and not an unused column for notes or a gap between two blocks
        notes[j] = texts
    return notes


def _is_stray(column: Cells) -> bool:
    return len(column) == 1 and not column[0].startswith(("#", "%"))


def _may_be_labels(edge: Cells, inside: Cells) -> bool:
    """Whether the numbers of a first row or column look like a count, a scale or identifiers.

    A small matrix of integers, such as one that opens with 1 2 3, does not.
    """
    if _are_counts(edge):
        whole = [cell.lstrip("+-").isdecimal() for cell in inside if is_number(cell)]
        if edge == list(map(str, range(len(edge)))) and (len(edge) > 2 or not any(whole)):
            return True
        rising = edge == sorted(edge, key=int)
        if len(edge) > 2 and sum(whole) < len(whole) * (1 if rising else 0.5):
            return True
    return len(edge) >= 5 and _is_scale(edge)


def _is_scale(edge: Cells) -> bool:
    values = [number(cell.replace(",", "."), ".") for cell in edge]
    if not all(isinstance(value, float) for value in values):
        return False
    steps = np.diff(np.array(values))
    return bool(steps.min() > 0 and np.ptp(steps) <= 1e-3 * steps.min())


def _floats(cells: Cells, decimal: str) -> Array | None:
    """The values of cells that are all plain numbers, the usual case."""
    joined = "\n".join(cells)
    if not joined.encode().translate(None, f"0123456789eE+-\n{decimal}".encode()):
        with suppress(ValueError):
            return np.array(joined.replace(",", ".").split("\n"), float)
    return None


def _values(lines: Lines, place: int, columns: list[int], notes: Texts, decimal: str) -> Array:
    row = lines.split(place)
    width = columns[-1] + 1
    extra = [j for j in range(width, len(row)) if row[j] and j not in notes]
    if len(row) < width or (extra and is_number(row[extra[0]])):
        count = len(lines.cells(place))
        raise ValueError(f"line {place} has {count} cell{'s' * (count > 1)}, but other lines have {width}")
    if not extra and (plain := _floats([row[j] for j in columns], decimal)) is not None:
        return plain
    return np.array([_value(row[j], decimal, place, j) for j in columns + extra])


def _value(cell: str, decimal: str, place: int, column: int) -> complex:
    value = number(cell, decimal)
    if value is not None:
        return value
    where = f"line {place}, column {column + 1}"
    if MISSING.fullmatch(cell):
        raise ValueError(f"{where} has a missing value, {cell}" if cell else f"{where} is empty")
    if is_number(cell):
        raise ValueError(f"{where}: {cell!r} is not a number with the decimal mark {decimal!r}")
    hint = ". If this column holds labels, give --index (in Python, index=True)" * (column == 0)
    raise ValueError(f"{where}: {cell[:40]!r} is not a number{hint}")


def _describe(lines: Lines, titles: list[int], names: Cells, texts: Texts) -> list[str]:
    """Name all that is not read as data."""
    dropped = []
    for place in titles:
        if row := [cell for cell in lines.cells(place) if cell]:
            is_header = row == [name for name in names if name]
            shown = excerpt([" ".join(row)] if lines.spaced and not is_header else row)
            dropped.append(f"line {place}, {'the header' if is_header else 'a heading'} ({shown})")
    dropped += lines.set_aside()
    for j, column in texts.items():
        name = f", {excerpt([names[j]])}" if any(names[j : j + 1]) else ""
        if name or any(column):
            dropped.append(f"column {j + 1}{name} ({excerpt([cell for cell in column[:5] if cell]) or 'empty'})")
    return dropped


def _column_names(names: Cells, columns: list[int], texts: Texts, targets: Sequence[str]) -> Cells:
    """The names of the columns of numbers, if the header fits them."""
    if not names:
        raise ValueError(
            f"it has no header, so no column is named {targets[0]!r}. If its first row is one, give --header"
        )
    spare = [name for j, name in enumerate(names) if j > columns[-1] and j not in texts and not NOTES.fullmatch(name)]
    if len(names) <= columns[-1] or spare:
        hint = ". If the first column holds labels, give --index" * (len(names) == columns[-1])
        raise ValueError(f"its header ({excerpt(names)}) has {len(names)} names for {columns[-1] + 1} columns{hint}")
    kept = [names[j] or f"column {j + 1}" for j in columns]
    for target in targets:
        if _has(names, target) and not _has(kept, target):
            raise ValueError(f"the column {target!r} holds labels or text, so it cannot be b")
    return kept
