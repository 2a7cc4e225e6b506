"""How a text table is written: its lines, its delimiter and its decimal mark."""

import csv
import re
from collections.abc import Callable, Collection
from functools import lru_cache

from l1lab.files._cells import GROUPED, MISSING, UNSIGNED, WORD, Cells, Number, is_label, is_number, number
from l1lab.files._entry import excerpt

SPACES = " "
SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([+-]) +(?={UNSIGNED}[ij]\b)", re.I)
LOOSE_IMAGINARY = re.compile(rf"[\d.] +[+-]{UNSIGNED}[ij]\b", re.I)
ONE_COMMA = re.compile(r"(?:\S+ +)?([+-]?[\d.]+(?:,\d+)?(?:e[+-]?\d+)?)", re.I)
SWALLOWED = re.compile(rf"(?:^|[,;|\t])[+-]?{UNSIGNED}[,;|\t]|[,;|\t][+-]?{UNSIGNED}$", re.I)  # a number inside a cell
BROKEN_CELL = re.compile(r'(?<![^,;\t\n])"(?:[^"\n]|"")++(?:\n(?![\d.+-]+[,;\t])(?:[^"\n]|"")*+){1,20}"(?![^,;\t\n])')
EITHER_MARK = "Say which with --decimal , or --decimal . (in Python, decimal=)"


class Doubt(ValueError):
    """A file has two readings. Giving `option` chooses."""

    def __init__(self, message: str, option: str) -> None:
        super().__init__(message)
        self.option = option


def labels_or_data(where: str, edge: Cells, option: str) -> Doubt:
    return Doubt(
        f"{where} ({excerpt(edge)}) may be labels or data. "
        f"Give --{option} to drop it or --no-{option} to keep it (in Python, {option}=True or False)",
        option,
    )


class Lines:
    """The lines of a table by their numbers. Comments, rules and rows of empty cells are set aside in `skipped`."""

    headers: Collection[int] = ()  # the lines that the file itself marks as headers

    def __init__(self, text: str, decimal: str | None, delimiter: str | None = None) -> None:
        self.text: dict[int, str] = {}
        self.skipped: dict[int, str] = {}
        if '"' in text:  # a quoted cell may run over several lines
            text = BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text)
        place = 1
        for line in text.split("\n"):
            if line.strip():
                (self.skipped if _is_blank(line) else self.text)[place] = line.replace("\0", " ")
            place += 1 + line.count("\0")
        self.places = list(self.text)
        self.delimiter = delimiter or find_delimiter(self.text, decimal)
        self.spaced = self.delimiter == SPACES
        self.point_may_group = self.delimiter == ";"  # whether 1.234 may be 1234
        self.cells = lru_cache(maxsize=40)(self._cells)

    def split(self, place: int) -> Cells:
        return split(self.text[place], self.delimiter)

    def set_aside(self) -> list[str]:
        """A description of the `skipped` lines, if there are any."""
        places = list(map(str, self.skipped))
        if len(places) > 1:
            return [f"lines {excerpt(places)}, {len(places)} comments or empty rows"]
        return [f"line {place}, a comment or an empty row" for place in places]

    def _cells(self, place: int) -> Cells:
        """The cells of a line, up to the last that is not empty."""
        row = self.split(place)
        while len(row) > 1 and not row[-1]:
            row.pop()
        return row


Sheets = dict[str, Callable[[], Lines]]  # those of a workbook by name, each read on demand


def _is_blank(line: str) -> bool:
    """Whether a line is a comment, a rule or empty cells. A lone "" and Excel's #N/A are missing values."""
    if line[0].isalnum():
        return False
    if re.match(r"\s*[#%]", line):
        return not MISSING.fullmatch(re.split(r"[\s,;|]", line.strip())[0])
    return line.strip() != '""' and bool(re.fullmatch(r'[\s,;|"]*|[\s|:]*[-=]{3}[-=\s|:+]*', line))


def split(line: str, delimiter: str) -> Cells:
    """The cells of a line, unquoted and trimmed."""
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
        if "i" in line or "j" in line:
            line = SPACED_COMPLEX.sub(r"\1", line)
    if '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    cells = line.split(delimiter)
    return list(map(str.strip, filter(None, cells) if delimiter == SPACES else cells))


def find_delimiter(lines: dict[int, str], decimal: str | None) -> str:
    """The delimiter that makes the most numbers of the last lines, which lie below any title."""
    sample = [line[:400] for line in list(lines.values())[-10:]]

    present = [mark for mark in "\t;|," if mark in "".join(sample)]
    marked = any(mark in sample[-1] for mark in present)

    def score(delimiter: str) -> int:
        """The numbers, less the cells that speak against it. Columns of words do not, unless only spaces part them."""
        total = 0
        for row in ([cell for cell in split(line, delimiter) if cell] for line in sample):
            numbers = [j for j, cell in enumerate(row) if is_number(cell)]
            others = sorted(set(range(len(row))) - set(numbers))
            total += len(numbers) - sum(bool(SWALLOWED.search(row[j])) for j in others)
            for j in filter(None, others if numbers else []):
                is_word = is_label(row[j]) or WORD.search(row[j])
                total -= not is_word or (delimiter == SPACES and (marked or j < numbers[-1]))
        return total

    delimiter = max([*present, SPACES], key=score)
    if delimiter == "," and _has_decimal_commas(lines, decimal):
        return SPACES
    if delimiter == SPACES:
        for place, line in lines.items():
            if ("i" in line or "j" in line) and (found := LOOSE_IMAGINARY.search(line)):
                raise ValueError(f"line {place}: is {found[0][1:].strip()} a value or half of one? Write 1-2i or 1,-2i")
    return delimiter


def _has_decimal_commas(lines: dict[int, str], decimal: str | None) -> bool:
    """Whether lines such as 1,5 hold one number, not two."""
    commas = {}
    for place, line in lines.items():
        if match := ONE_COMMA.fullmatch(line.strip()):
            if "," in match[1]:
                commas[place] = match[1]
        elif commas or is_number(line.rpartition(",")[2].strip()):
            return False
    if not commas or any(number(cell, ",") is None for cell in commas.values()):
        return False
    if decimal:
        return decimal == ","
    place, cell = next(iter(commas.items()))
    if all(GROUPED["."].fullmatch(cell) for cell in commas.values()):
        raise ValueError(
            f"line {place}: the comma in {cell} may mark decimals, thousands or columns. "
            "Give --decimal , for decimals or --decimal . for columns (in Python, decimal=), or remove it"
        )
    if any(re.search(r"^-0,|^[^.]*,0\d", cell) for cell in commas.values()):  # nobody writes the integer -0 or 05
        return True
    raise Doubt(f"line {place}: {cell} may be one number or two. {EITHER_MARK}", "decimal")


def find_decimal(lines: Lines, places: list[int], columns: set[int]) -> str:
    """The decimal mark, from the first cell of text that is a number under only one of the two."""
    unsure = None
    for place in places:
        for j, cell in enumerate(lines.cells(place)):
            if ("." in cell or "," in cell) and j in columns and not isinstance(cell, Number):
                marks = [mark for mark in ".," if number(cell, mark) is not None]
                if len(marks) == 1:
                    return marks[0]
                if marks and not unsure and ("," in cell or lines.point_may_group):
                    unsure = f"line {place}: {cell} may have decimals or thousands. {EITHER_MARK}"
    if unsure:
        raise ValueError(unsure)
    return "."
