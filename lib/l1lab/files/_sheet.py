"""The typed cells of a workbook's sheet, as the lines of a table."""

import re
from collections.abc import Collection
from typing import NoReturn

from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from l1lab.files._cells import NOTES, Cells, Number
from l1lab.files._decode import normalized
from l1lab.files._dialect import Lines
from l1lab.files._entry import MAX_TEXT_BYTES

MAX_CELLS = 10**8
MAX_ROWS = 2**20  # Excel's own limit
BUILT_IN_DATES = re.compile(r"1[4-9]|2[0-27-9]|3[0-6]|4[5-7]|5[0-8]|7[1-9]|8[01]")  # with the East Asian and Thai ones
LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|standaa?rd', re.I)  # also colours, locales, conditions
DATE_CODE = re.compile(r"(?!.*(#|0\.0))[^0?;]*([dmyhs]|\b(g*e+|a{3,4}|b{2,4})\b)", re.I | re.A)  # or an era, a weekday
Rows = dict[int, dict[int, float | str]]  # the cells that are not blank, by row and column, counted from 1


def is_date_format(key: object, code: str | None) -> bool:
    """Whether a number format shows a date or a time. One that is built in has a `key`, but needs no `code`.

    >>> is_date_format(31, None), is_date_format(164, "[h]:mm"), is_date_format(164, '0.0 "days"')
    (True, True, False)
    """
    return bool(DATE_CODE.match(LITERALS.sub("", code)) if code else BUILT_IN_DATES.fullmatch(str(key)))


def date(serial: float, from_1904: bool) -> str:
    try:
        return str(from_excel(serial, MAC_EPOCH if from_1904 else WINDOWS_EPOCH))
    except OverflowError:
        return "#VALUE!"


def refuse_formula(row: int, column: int) -> NoReturn:
    raise ValueError(
        f"the formula in {get_column_letter(column)}{row} has no result; recalculate and save the workbook"
    )


class Sheet(Lines):
    """A row is a line. A cell that the file stores as a number is a `Number`, which no decimal mark can change."""

    def __init__(self, rows: Rows, formulas: dict, headers: Collection = (), totals: Collection = ()) -> None:
        self.rows, self.headers, self.totals = rows, headers, totals
        self.width = max(map(max, rows.values()), default=0)
        height = max(rows, default=0)
        letters = sum(len(value) for row in rows.values() for value in row.values() if isinstance(value, str))
        if height > MAX_ROWS or self.width * len(rows) > MAX_CELLS or letters > MAX_TEXT_BYTES:
            raise ValueError(f"it is over the limit of {MAX_CELLS:,} cells or {MAX_TEXT_BYTES:,} bytes of text")
        # This outline serves only to tell comments and empty rows from the others.
        outline = ["\t".join(self.split(place)) if place in rows else "," for place in range(1, height + 1)]
        super().__init__("\n".join(outline).replace('"', "'"), None, "\t")
        self.point_may_group = True  # nothing shows the country of a number that is stored as text
        self.check_results(formulas)

    def split(self, place: int) -> Cells:
        cells = [""] * self.width
        for column, value in self.rows[place].items():
            cells[column - 1] = _cell(value)
        return cells

    def set_aside(self) -> list[str]:
        return super().set_aside() + [f"line {place}, the totals of a table" for place in self.totals]

    def numbers(self, row: int) -> list[int]:
        """The columns in which a row stores a number."""
        return [column for column, value in self.rows.get(row, {}).items() if not isinstance(value, str)]

    def check_results(self, formulas: dict) -> None:
        """Refuse a column in which all the `formulas` may hold a placeholder.

        For each row and column they give what a program that cannot compute may have stored in place of a result,
        and whether the formula can give an empty text.
        """
        sound = set()
        doubtful = []
        for (row, column), (placeholders, may_be_blank) in formulas.items():
            if self.rows.get(row, {}).get(column, "") not in placeholders:
                sound.add(column)
            elif not may_be_blank or self.numbers(row):  # else it is a blank above or below the data
                doubtful.append((row, column))
        for place in self.places[:10]:  # a column of notes may well be empty
            sound.update(column for column, cell in enumerate(self.cells(place), 1) if NOTES.fullmatch(cell))
        for row, column in doubtful:
            if column not in sound:
                refuse_formula(row, column)


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return normalized(re.sub(r"[\0\t\r\n]+", " ", value[:1000])).strip()
    return Number(repr(value).removesuffix(".0"))
