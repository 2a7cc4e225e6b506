"""A list of labels in a text table, one for each column of A."""

from itertools import zip_longest

from l1lab.files._cells import is_number
from l1lab.files._dialect import SPACES, Lines
from l1lab.files._entry import Entry, Options, excerpt


def entry(lines: Lines, options: Options) -> Entry:
    """The labels of a row or a column. Beside them may stand the names of A's columns, or a count."""
    count = options.labels
    rows = list(map(lines.cells, lines.places))
    dropped = lines.set_aside()
    columns = list(zip_longest(*rows, fillvalue=""))
    if 0 < len(rows) <= 2 and len(rows) < count <= len(rows[-1]):  # they stand in a row
        columns = list(zip(*columns[: len(rows[-1])], strict=True))
    if len(columns) > 2:
        raise ValueError(
            f"it must hold {count} labels, in one row or one column, but it is {len(rows)} x {len(columns)}"
        )
    names, labels = [(), (), *columns][-2:]
    if len(labels) == count + 1:
        alone = labels[0] not in labels[1:] and not (is_number(labels[0]) and is_number(labels[-1]))
        if options.header or alone or "" in names[:1]:
            dropped.append(f"the header ({excerpt(names[:1] + labels[:1])})")
            names = names[1:]
            labels = labels[1:]
    return Entry((len(labels),), words=lambda: labels, names=names, dropped=dropped)


def delimiter(text: str, count: int) -> str:
    """A mark that every line has. Spaces part labels only if there are too few lines for one label each."""
    lines = list(Lines(text, None, "\t").text.values())
    marks = [mark for mark in "\t;,|" if all(mark in line for line in lines[-count:])]
    return marks[0] if marks else SPACES if len(lines) < count else "\t"
