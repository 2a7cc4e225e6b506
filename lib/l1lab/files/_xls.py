"""Excel's older .xls. xlrd reads the cells."""

import io
import struct
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import xlrd

from l1lab.files._dialect import Sheets
from l1lab.files._sheet import Rows, Sheet, date, is_date_format

FORMULA = 6  # the type of a record
ON_LOADING = 2  # its flag that asks for a calculation
SHARED = 8  # its flag for a formula that is filled down, which only a spreadsheet program sets
EMPTY_TEXT = b"\x17\0"  # "" in its code


def sheets(path: Path, stack: ExitStack) -> Sheets:
    try:
        book = stack.enter_context(xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True, ragged_rows=True))
    except xlrd.XLRDError as error:
        raise ValueError(f"it has a password, or is not a workbook ({error})") from None
    for style in book.xf_list:  # xlrd misses some formats, such as [h] and ss.000
        if is_date_format(style.format_key, book.format_map[style.format_key].format_str):
            book._xf_index_to_xl_type_map[style.xf_index] = xlrd.XL_CELL_DATE
    return {name: partial(_sheet, book, name) for name in book.sheet_names()}


def _sheet(book: xlrd.Book, name: str) -> Sheet:
    formulas = {}

    def next_record() -> Any:
        """Note the formulas as they pass, since xlrd keeps only their results."""
        kind, _, body = record = xlrd.Book.get_record_parts(book)
        if kind == FORMULA:
            row, column, flags = struct.unpack_from("<HH10xH", body)
            placeholders = ("", 0) if flags & ON_LOADING else ("",)  # xlwt stores "" and sets no flag
            formulas[row + 1, column + 1] = () if flags & SHARED else placeholders, EMPTY_TEXT in body[22:]
        return record

    book.get_record_parts = next_record
    rows: Rows = {}
    for row, cells in enumerate(book.sheet_by_name(name), 1):
        for column, cell in enumerate(cells, 1):
            value = cell.value
            if cell.ctype == xlrd.XL_CELL_DATE:
                value = date(value, book.datemode)
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                value = xlrd.error_text_from_code.get(value, "#N/A")
            if value != "":
                rows.setdefault(row, {})[column] = value
    return Sheet(rows, formulas)
