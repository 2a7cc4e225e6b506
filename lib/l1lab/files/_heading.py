"""Where the data of a table begin. A damaged row of data must not pass for a title or a header."""

import re
from collections.abc import Iterator
from statistics import multimode

from l1lab.files._cells import ABSENT, DATE, HEDGED, MISSING, NOTES, SPOILT, WORD, Cells, is_label, is_number
from l1lab.files._dialect import Lines, labels_or_data

LABEL_NAME = re.compile(  # what heads a column of labels, or opens a row of units
    r"|-|[(\[].*|unnamed: 0|(.*[ _])?(name|id|label|sample|item|index|row|key|date|time|unit|variable)s?", re.I
)


class Shape:
    """What a row of data looks like, judged by the last lines, which lie below any title."""

    def __init__(self, lines: Lines) -> None:
        last = [row for row in map(lines.cells, lines.places[-10:]) if any(map(is_number, row))]
        dense = [row for row in last if 2 * sum(map(is_number, row[-20:])) >= len(row[-20:])]
        last = dense if dense[-1:] == last[-1:] else last
        if not last:
            raise ValueError("it holds no rows of numbers")
        ends = [next(j for j in range(len(row), 0, -1) if is_number(row[j - 1])) for row in last]
        self.width = max(multimode(ends))  # up to the last number
        self.labelled = 2 * sum(is_label(row[0]) for row in last) > len(last)
        last = [row for row, end in zip(last, ends, strict=True) if end == self.width]
        self.numeric = [j for j, cell in enumerate(last[-1][:50]) if is_number(cell)] or [self.width - 1]
        self.single = len(self.numeric) == 1
        self.label = next((j for j in range(self.numeric[0]) if is_label(last[-1][j])), None)
        last = [row for row in last if self.has_numbers(row)]
        self.noted = any(len(row) > self.width for row in last[len(last) > 1 :])
        self.labels = [] if self.label is None else [row[self.label] for row in last]

    def has_numbers(self, row: Cells) -> bool:
        """Whether a row has numbers where the data do."""
        return len(row) >= self.width and all(is_number(row[j]) for j in self.numeric)


def heading(lines: Lines, shape: Shape, header: bool | None) -> tuple[int, int]:
    """How many lines are titles and headers, and how many only seem so or are."""
    places = lines.places
    top = seeming = 0
    for i, row in enumerate(map(lines.cells, places)):
        if places[i] in lines.headers or _is_wordy(row, shape, lines.spaced):
            top = seeming = i + 1
        elif any(row):
            break
    if top == len(places):
        raise ValueError("it holds no rows of numbers")
    doubt = None
    while top and (found := next(_signs_of_data(lines, top - 1, shape, header), None)):
        row = lines.cells(places[top - 1])
        if found == "unsure" and len(row) >= shape.width and not shape.has_numbers(row) and top == seeming:
            if header:
                break
            doubt = labels_or_data(f"line {places[top - 1]}", row, "header") if header is None else None
        top -= 1
    if doubt and top == seeming - 1:
        raise doubt
    return top, seeming


def _is_wordy(row: Cells, shape: Shape, spaced: bool) -> bool:
    """Whether a line has too many words, or too few numbers, for a sound row of data."""
    fits = len(row) == shape.width
    if shape.has_numbers(row):
        prose = spaced and shape.single and row[shape.width - 1].isdecimal()  # as in "3 runs in May"
        if fits or shape.noted or not prose or row[0].islower():
            return False
    words = map(_is_word, row[1:] if fits and shape.labelled else row)
    numbers = sum(map(is_number, row))
    if not numbers:
        return any(words)
    first = next(words, False)
    others = sum(words)
    if fits:
        return others + (first and shape.labelled) > numbers
    few = numbers < shape.width or numbers == sum(map(str.isdecimal, row))  # as in "Run 3"
    return first + others > numbers or (first and few and not shape.labelled)


def _is_word(cell: str) -> bool:
    return is_label(cell) or bool(WORD.search(cell) and not MISSING.fullmatch(cell) and not is_number(cell))


def _signs_of_data(lines: Lines, i: int, shape: Shape, header: bool | None) -> Iterator[str]:
    """Yield "sure" or "unsure" for each sign that the wordy line `i` is a row of data all the same."""
    place, after = lines.places[i : i + 2]
    if place in lines.headers or (shape.label is not None and not any(lines.cells(after)[: shape.label + 1])):
        return  # this line is known to be a header, or the next is a header of numbers
    row = lines.cells(place)
    spare = len(row) - shape.width
    padded = row + [""] * shape.width
    values = [padded[j] for j in shape.numeric]
    label = "" if shape.label is None else padded[shape.label]
    absent = all(map(ABSENT.fullmatch, values))
    headers = [lines.cells(lines.places[j]) for j in range(i)[-3:] if _is_header(lines, j, i, shape)]
    if lines.spaced and spare in (1, 2):
        values += [" ".join(row[j : j + 2]) for j in shape.numeric]  # a space may have cut one of them in two
    if any(map(HEDGED.fullmatch, values)):
        yield "sure"
    if lines.spaced and len(row) > max([shape.width, *map(len, headers)]) + 1 and not shape.noted:
        return  # a sentence
    forms = set(map(_form, shape.labels))
    named = not LABEL_NAME.fullmatch(label)
    foreign = forms and all("9" in form for form in forms)  # the labels are a series, without this one

    if "9" in _form(label) and _form(label) in forms:
        yield "sure"
    if absent:
        if any(values) or (headers and named) or (spare > 0 and (headers or shape.noted)):
            yield "sure"
        alike = any(form.count(" ") >= label.count(" ") and form[:1].islower() == label[:1].islower() for form in forms)
        adjacent = after == place + 1 and len(lines.split(place)) >= shape.width
        if named and alike and adjacent and not (foreign or header):
            yield "sure"
    numbers = list(filter(is_number, values))
    if headers:
        lone = shape.single and not (foreign or values[-1].istitle() or '"' in lines.text[place])
        if (lone and re.search(r" [+-]?\d[\d.,]*$", values[-1])) or numbers or any(map(SPOILT.fullmatch, values)):
            yield "unsure"
        if named and forms != {"9"} and (not foreign or any(LABEL_NAME.fullmatch(names[0]) for names in headers)):
            yield "unsure"
    elif numbers and spare >= 0 and (not spare or not lines.spaced or 2 * len(numbers) >= len(shape.numeric) > 1):
        unnamed = all(is_number(cell) or ABSENT.fullmatch(cell) or SPOILT.fullmatch(cell) for cell in values)
        if unnamed or not all(map(str.isdecimal, numbers)) or (is_number(values[0]) and values[0] != "0" and not label):
            yield "unsure"  # but a name may be a year, or pandas' 0


def _is_header(lines: Lines, i: int, below: int, shape: Shape) -> bool:
    """Whether line `i` names the columns of line `below`, and is not a title that has as many parts."""
    place = lines.places[i]
    row = lines.cells(place)
    if len(row) < shape.width or (
        lines.spaced and len(row) > shape.width and not (shape.noted or NOTES.fullmatch(row[-1]))
    ):
        return False
    if shape.label is not None and LABEL_NAME.fullmatch(row[shape.label]):
        return True
    if lines.spaced:
        prose = len(row) > 1 and row[0].istitle() and not row[1].istitle()
    else:
        prose = ", " in lines.text[place] and ", " not in lines.text[lines.places[-1]]
    apart = lines.places[i + 1] - place > lines.places[below + 1] - lines.places[below]
    return not (prose or apart or any(map(is_number, row[:50])))


def _form(label: str) -> str:
    """What the labels of a series share: S01 and S2 are both S9, and every date is 9."""
    return "9" if DATE.fullmatch(label) else re.sub(r"\d+", "9", label)
