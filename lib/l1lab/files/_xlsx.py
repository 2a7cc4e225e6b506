"""Excel's .xlsx and .xlsm, in both the usual and the Strict form: XML parts in a zip archive.

Libraries hide what tells a result from a placeholder, and stumble over styles that do not matter here. So this module
reads the parts itself. It ignores their namespaces, in which the two forms differ.
"""

import re
import zipfile
from functools import partial
from pathlib import Path
from urllib.parse import urljoin
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.packaging.relationship import get_rels_path
from openpyxl.utils import coordinate_to_tuple
from openpyxl.worksheet.cell_range import CellRange

from l1lab.files._dialect import Sheets
from l1lab.files._entry import MAX_TEXT_BYTES
from l1lab.files._sheet import Rows, Sheet, date, is_date_format, refuse_formula

MAX_PACKING = 200  # real workbooks unpack to less than 50 times their size
TRUE = ("1", "true")
FALSE = ("0", "false")
OWN_SUM = re.compile(r"([A-Z]+)\d+=(SUM\(|AVERAGE\(|SUBTOTAL\(\d+,)\$?\1\$?\d+:\$?\1\$?\d+\)")  # as B9=SUM(B2:B8)


class Workbook:
    def __init__(self, path: Path, archive: zipfile.ZipFile, part: str) -> None:
        size = sum(member.file_size for member in archive.infolist())  # zipfile reads no more than is declared
        if size > min(MAX_TEXT_BYTES, max(10**7, MAX_PACKING * path.stat().st_size)):
            raise ValueError(
                f"it unpacks to {size:,} bytes; the limit is {MAX_TEXT_BYTES:,} bytes, and {MAX_PACKING} times its size"
            )
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            raise ValueError("it is not compressed as a workbook is")
        self.members = {_resolve(name): partial(archive.open, name) for name in archive.namelist()}
        part = _resolve(part)
        book = self.xml(part)
        settings = dict(item for child in book for item in child.items())
        self.from_1904 = settings.get("date1904") in TRUE
        self.stale = settings.get("calcCompleted") in FALSE
        self.provisional = settings.get("fullCalcOnLoad") in TRUE or settings.get("calcOnSave") in FALSE
        self.strings = list(map(_text, self.shared(part, "sharedStrings")))
        styles = self.shared(part, "styles")
        codes = {item.get("numFmtId"): item.get("formatCode") for item in styles.iterfind("{*}numFmts/*")}
        keys = [style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/*")]
        self.date_styles = {i for i, key in enumerate(keys) if is_date_format(key, codes.get(key))}
        links = self.links(part, "worksheet")
        self.sheets: Sheets = {
            sheet.attrib["name"]: partial(self.sheet, links[key])
            for sheet in book.iterfind("{*}sheets/*")
            for attribute, key in sheet.items()
            if attribute.endswith("}id") and key in links
        }

    def xml(self, part: str) -> Element:
        """A part, which is empty if it is absent."""
        return fromstring(self.members[part]().read()) if part in self.members else Element("absent")

    def links(self, part: str, kind: str) -> dict[str, str]:
        """The parts of one kind that `part` refers to and that exist, by the key of the reference."""
        return {
            link.attrib["Id"]: target
            for link in self.xml(get_rels_path(part))
            if link.attrib["Type"].endswith(kind) and (target := _resolve(link.attrib["Target"], part)) in self.members
        }

    def shared(self, part: str, kind: str) -> Element:
        """The strings or the styles of all sheets. With no reference to them, they are sought by their usual name."""
        return self.xml(min(self.links(part, kind).values(), default=_resolve(f"{kind}.xml", part)))

    def sheet(self, part: str) -> Sheet:
        headers = set()
        totals = set()
        for table in map(self.xml, self.links(part, "table").values()):
            extent = CellRange(table.attrib["ref"])
            if table.get("headerRowCount") != "0":
                headers.add(extent.min_row)
            if table.get("totalsRowCount", "0") != "0":
                totals.update(extent.bottom)

        rows: Rows = {}
        formulas = {}
        sums = []
        row = 0
        for _, element in iterparse(self.members[part]()):
            if not element.tag.endswith("}row"):
                continue
            row = int(float(element.get("r", row + 1)))
            column = 0
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if cell.get("r") else column + 1
                if (row, column) in totals:
                    continue
                value = self.value(cell)
                if value not in (None, ""):
                    rows.setdefault(row, {})[column] = value
                for formula in cell.iterfind("{*}f"):
                    if value is None or self.stale:
                        refuse_formula(row, column)
                    if OWN_SUM.fullmatch(f"{cell.get('r')}={formula.text}"):
                        sums.append(row)
                    # An array formula is judged by its last cell, since a writer may fill in only the first.
                    is_array = formula.get("t") == "array"
                    place = CellRange(formula.attrib["ref"]).bottom[-1] if is_array else (row, column)
                    formulas[place] = ("", 0) if self.provisional else (), not formula.text or '""' in formula.text
            element.clear()

        sheet = Sheet(rows, formulas, headers, sorted({row for row, _ in totals}))
        # Sums in several rows may be a recurrence, and a mean among typed numbers may fill a gap.
        last = max(rows, default=0)
        if set(sums) == {last} and len(sums) > sum((last, column) not in formulas for column in sheet.numbers(last)):
            raise ValueError(f"line {last} is a summary of the cells above it, not data; remove it")
        return sheet

    def value(self, cell: Element) -> float | str | None:
        """What a cell stores, or None if it is blank."""
        kind = cell.get("t", "n")
        text = cell.findtext("{*}v")
        if kind == "inlineStr":
            return "".join(map(_text, cell.iterfind("{*}is")))
        if not text or kind in ("str", "e", "d"):  # a formula's text, an error, a date
            return text if kind != "n" else None
        if kind == "s":
            return self.strings[int(text)]
        if kind == "b":
            return str(text in TRUE)
        return date(float(text), self.from_1904) if int(cell.get("s") or 0) in self.date_styles else float(text)


def _resolve(name: str, part: str = "/") -> str:
    """The full name of what `part` calls `name`. Excel minds neither the letter case nor the kind of slash."""
    return urljoin(part, name.replace("\\", "/")).lower()


def _text(item: Element) -> str:
    """A string, which may come in runs of several fonts. Its phonetic guide is left out."""
    return "".join(run.findtext("{*}t", "") for run in [item, *item.iterfind("{*}r")])
