"""What a workbook says about its cells is believed: their types, formats, formulas and tables."""

import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from l1lab.files import find_problem, read_array

USUAL = (
    "http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    "http://schemas.openxmlformats.org/officeDocument/2006/relationships",
)
STRICT = ("http://purl.oclc.org/ooxml/spreadsheetml/main", "http://purl.oclc.org/ooxml/officeDocument/relationships")
DATA = [[1.5, -2], [0.25, 4], [7, 0.5]]
TOTALS = ["<c><f>SUBTOTAL(109,[u])</f><v>8.75</v></c>", 2.5]
XLSXWRITER = '<calcPr calcId="124519" fullCalcOnLoad="1"/>'
EXCEL = '<calcPr calcId="191029"/>'
EMPTY_TEXT = '<c t="str"><f>IF(A1>5,"check","")</f><v></v></c>'
XLS = Path(__file__).parent / "samples" / "typed.xls"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cell(value):
    """The XML of a number, a text or a blank. What is XML already stays."""
    if value is None:
        return "<c/>"
    if not isinstance(value, str):
        return f"<c><v>{value}</v></c>"
    return value if value.startswith("<c") else f'<c t="inlineStr"><is><t>{value}</t></is></c>'


def formula(result):
    return f"<c><f>2*A1</f><v>{result}</v></c>"


def book(rows, settings=EXCEL, styles="", tables=(), strings="", more="", form=USUAL):
    """A workbook of one sheet. `tables` holds the attributes of each, and `more` follows the last row."""
    main, relations = form

    def links(*targets):
        items = [f'<Relationship Id="r{i}" Type="{relations}/{k}" Target="{t}"/>' for i, (k, t) in enumerate(targets)]
        package = "http://schemas.openxmlformats.org/package/2006/relationships"
        return f'<Relationships xmlns="{package}">{"".join(items)}</Relationships>'

    data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
    sheets = '<sheets><sheet name="s" sheetId="1" r:id="r0"/></sheets>'
    parts = {
        "workbook.xml": f'<workbook xmlns="{main}" xmlns:r="{relations}">{sheets}{settings}</workbook>',
        "_rels/workbook.xml.rels": links(
            ("worksheet", "sheets/s.xml"), ("styles", "/xl/styles.xml"), ("sharedStrings", "strings.xml")
        ),
        "styles.xml": f'<styleSheet xmlns="{main}">{styles}</styleSheet>',
        "strings.xml": f'<sst xmlns="{main}">{strings}</sst>',
        "sheets/s.xml": f'<worksheet xmlns="{main}"><sheetData>{data}{more}</sheetData></worksheet>',
        "sheets/_rels/s.xml.rels": links(*(("table", f"../table{i}.xml") for i in range(len(tables)))),
        **{f"table{i}.xml": f'<table xmlns="{main}" {table}/>' for i, table in enumerate(tables)},
    }
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        for name, text in parts.items():
            archive.writestr(f"xl/{name}", text)
    return "book.xlsx"


def beside(column):
    return [[*row, value] for row, value in zip(DATA, column, strict=True)]


def problem(source, rows=3, **options):
    np.save("b.npy", np.ones(rows))
    return find_problem(source, "b.npy", **options)


# Formulas

UNCOMPUTED = {
    "zeros": ([formula(0)] * 3, XLSXWRITER),
    "zeros, flag spelled out": ([formula("0.0")] * 3, '<calcPr fullCalcOnLoad="true"/>'),
    "zeros, manual mode": ([formula(0)] * 3, '<calcPr calcMode="manual" calcOnSave="0"/>'),
    "one zero among numbers": ([1, formula(0), 2], XLSXWRITER),
    "stale": ([formula(3), formula(0.5), formula(14)], '<calcPr calcMode="manual" calcCompleted="0"/>'),
    "no value": (["<c><f>2*A1</f></c>"] * 3, ""),
    "one with no value": ([formula(3), formula(""), formula(14)], EXCEL),
    "text with no value": (['<c t="str"><f>2*A1</f></c>'] * 3, EXCEL),
    "empty text": ([EMPTY_TEXT] * 3, XLSXWRITER),
    "shared": (
        ['<c><f t="shared" si="0" ref="C1:C3">2*A1</f><v>0</v></c>', *['<c><f t="shared" si="0"/><v>0</v></c>'] * 2],
        XLSXWRITER,
    ),
    "array": (['<c><f t="array" ref="C1:C3">2*A1:A3</f><v>0</v></c>', 0, 0], XLSXWRITER),
    "array with one result": (['<c><f t="array" ref="C1:C3">2*A1:A3</f><v>3</v></c>', 0, 0], XLSXWRITER),
}


@pytest.mark.parametrize("form", UNCOMPUTED)
def test_a_formula_that_was_not_computed_is_refused(form):
    column, settings = UNCOMPUTED[form]
    with pytest.raises(ValueError, match=r"the formula in C[1-3] has no result; recalculate"):
        read_array(book(beside(column), settings))


def test_a_computed_column_does_not_vouch_for_another():
    rows = [[*row, formula(0)] for row in beside(map(formula, [3, 0.5, 14]))]
    with pytest.raises(ValueError, match="formula in D1"):
        read_array(book(rows, XLSXWRITER))


@pytest.mark.parametrize(("results", "settings"), [([0, 0, 0], EXCEL), ([0, 0, 0], ""), ([0, 0.5, 14], XLSXWRITER)])
def test_a_true_zero_is_a_result(results, settings):
    assert_array_equal(read_array(book(beside(map(formula, results)), settings)), beside(results))
    first = f'<c><f t="array" ref="C1:C3">2*A1:A3</f><v>{results[0]}</v></c>'
    assert_array_equal(read_array(book(beside([first, *results[1:]]), settings)), beside(results))


def test_a_true_empty_text_is_an_empty_cell():
    check = EMPTY_TEXT.replace("<v>", "<v>check")
    filled_down = [[*map(formula, row)] for row in DATA] + [[EMPTY_TEXT] * 2] * 3
    for rows in [
        beside([EMPTY_TEXT, EMPTY_TEXT, check]),
        [["u", "v", "notes"], *beside([EMPTY_TEXT] * 3)],
        filled_down,
    ]:
        assert_array_equal(read_array(book(rows)), DATA)


@pytest.mark.parametrize("settings", [EXCEL, "", XLSXWRITER])
def test_an_empty_result_above_or_below_the_data_is_a_blank(settings):
    typed = beside([3, 1, 2])
    shared = '<c t="str"><f t="shared" si="0"/><v></v></c>'
    for rows in [[*typed, [None, None, EMPTY_TEXT], [None, None, shared]], [["check", EMPTY_TEXT], [], *typed]]:
        assert_array_equal(read_array(book(rows, settings)), typed)


def test_a_computed_column_of_empty_results_is_blank():
    assert_array_equal(read_array(book([["u", "v", None], *beside([EMPTY_TEXT] * 3)])), DATA)


def test_rows_that_were_not_computed_are_not_taken_for_blanks():
    with pytest.raises(ValueError, match="formula in A4 has no result"):
        read_array(book([*DATA, ['<c t="str"><f>2*A3</f><v></v></c>'] * 2], XLSXWRITER))


@pytest.mark.parametrize(
    "sheet",
    ["libreoffice.xls:filled", "libreoffice.xls:check", "libreoffice.xls:flags", "xlwt.xls:filled", "xlwt.xls:check"],
)
def test_empty_results_in_the_old_format(sheet):
    assert_array_equal(read_array(XLS.parent / sheet), DATA)


@pytest.mark.parametrize(("sheet", "where"), [("flags", "C1"), ("series", "A4")])
def test_empty_results_that_may_hide_data_in_the_old_format(sheet, where):
    with pytest.raises(ValueError, match=f"formula in {where} has no result"):
        read_array(XLS.parent / f"xlwt.xls:{sheet}")


def test_a_true_zero_beside_a_volatile_formula():
    table = read_array(XLS.parent / "libreoffice.xls:volatile")
    assert_array_equal(table[:, [0, 1, 3]], beside([0, 0, 0]))
    assert table[:, 2].all()


def test_formulas_in_the_old_format():
    def with_results(value, flags):
        record = struct.pack("<dH", value, flags)
        Path("book.xls").write_bytes(XLS.read_bytes().replace(b"\3\0\0\0\0\0\xff\xff\0\0", record))
        return "book.xls:formulas"

    for value, flags in [(0, 0), (0, 1), (2.5, 2)]:  # 1 marks a volatile formula
        assert read_array(with_results(value, flags))[:, 2].tolist() == [value] * 3
    for source in [f"{XLS}:formulas", with_results(0, 2)]:  # 2 asks for a calculation on loading
        with pytest.raises(ValueError, match="formula in C1 has no result"):
            read_array(source)


# Types


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NAME?", "#SPILL!", "#GETTING_DATA"])
@pytest.mark.parametrize("row", range(3))
def test_an_error_is_a_missing_value(error, row):
    rows = [list(values) for values in DATA]
    rows[row][0] = f'<c t="e"><f>1/0</f><v>{error}</v></c>'
    with pytest.raises(ValueError, match=f"line {row + 1}, column 1 has a missing value, {re.escape(error)}"):
        read_array(book(rows))


def test_booleans():
    column = [f'<c t="b"><v>{value}</v></c>' for value in ["1", "0", "true"]]
    assert_array_equal(read_array(book(beside(column))), beside([1, 0, 1]))


@pytest.mark.parametrize(("text", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_a_stored_number_says_nothing_about_a_text(text, point, comma):
    source = book([[2.5], [text], [4.125]])
    with pytest.raises(ValueError, match=r"line 2: .* --decimal"):
        read_array(source)
    assert read_array(source, decimal=".").tolist() == [2.5, point, 4.125]
    assert read_array(source, decimal=",").tolist() == [2.5, comma, 4.125]


@pytest.mark.parametrize("text", ["1234.5", "1234,5", "1,234.5", "1.234,5", "1\xa0234,5", "1’234.5", " 1,2345E3 "])
def test_a_number_stored_as_text_in_any_country(text):
    assert read_array(book([[2.5], [text], [4.125]])).tolist() == [2.5, 1234.5, 4.125]


def test_text_in_the_old_format():
    with pytest.raises(ValueError, match="--decimal"):
        read_array(f"{XLS}:text")
    assert read_array(f"{XLS}:text", decimal=",").tolist() == [2.5, 1.234, 4.5, 1]


def test_names_keep_their_spelling():
    strings = '<si><r><t>"do</t></r><r><rPr><b/></rPr><t>se</t></r><rPh><t>guide</t></rPh></si>'
    source = book([['<c t="s"><v>0</v></c>', 1.234, 'y"'], *beside([1, 2, 4])], strings=strings)
    assert find_problem(source, target='y"', decimal=",").names == ['"dose', "1.234"]


# Dates


def formatted(key, code=None, serial=45000.5, **options):
    custom = "" if code is None else f'<numFmt numFmtId="{key}" formatCode="{code.replace(chr(34), "&quot;")}"/>'
    styles = f'<numFmts>{custom}</numFmts><cellXfs><xf/><xf numFmtId="{key}"/></cellXfs>'
    return book(beside([f'<c s="1"><v>{serial}</v></c>'] * 3), styles=styles, **options)


def test_built_in_formats():
    dates = [key for key in range(90) if read_array(formatted(key)).shape == (3, 2)]
    assert dates == [*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59), *range(71, 82)]


@pytest.mark.parametrize(
    "code",
    [
        *["yyyy-mm-dd;@", "DD.MM.YYYY", "mmm", "h:mm AM/PM", "[h]", "[mm]:ss", "ss.000", r"\(d\)", '"a;b" d'],
        *['[$-804]yyyy"年"m"月"', "[$-411]ggge", "[$-F400]h:mm:ss", "aaa", "bbbb", "yyyy-mm-dd 00:00:00"],
    ],
)
def test_custom_dates_are_dropped_and_named(code):
    found = problem(formatted(164, code))
    assert_array_equal(found.A, DATA)
    assert "column 3 (2023-03-15 12:00:00" in found.dropped[0]


@pytest.mark.parametrize(
    "code",
    [
        "General",
        "Standard",
        "@",
        "0.00E+00",
        '0.0 "m;s"',
        r"0\ \m\m",
        "[Red]0",
        "[$USD] #,##0",
        "0 ms",
        "Rs 0.00",
        "_d0",
    ],
)
@pytest.mark.parametrize("key", [164, 50])
def test_custom_numbers_are_kept(key, code):
    assert_array_equal(read_array(formatted(key, code)), beside([45000.5] * 3))


@pytest.mark.parametrize("serial", [-1.5, 0, 0.25, 60, 400.75])
def test_any_duration_is_dropped(serial):
    assert_array_equal(read_array(formatted(46, serial=serial)), DATA)


def test_a_date_beyond_the_calendar_is_an_error():
    with pytest.raises(ValueError, match="column 3 has a missing value"):
        read_array(formatted(14, serial=1e12))


def test_dates_from_1904():
    assert "2027-03-16" in problem(formatted(14, settings='<workbookPr date1904="true"/>')).dropped[0]
    found = problem(f"{XLS}:dates", rows=2)
    assert_array_equal(found.A, [[1.5, 40000.5, 40000.5], [-2, 40001.5, 40001.5]])
    assert sum("2013-07-07 12:00:00" in part for part in found.dropped) == 7


# Tables


@pytest.mark.parametrize("totals", [TOTALS, [None, 2.5], ["Total", 2.5], [formula(0), formula("")]])
@pytest.mark.parametrize(("down", "ref"), [(0, "A1:B5"), (2, "C3:D7")])
def test_the_totals_of_a_table_are_dropped_and_named(totals, down, ref):
    rows = [[]] * down + [[None] * down + row for row in [["u", "v"], *DATA, totals]]
    found = problem(book(rows, XLSXWRITER, tables=[f'ref="{ref}" totalsRowCount="1"']))
    assert_array_equal(found.A, DATA)
    assert f"book.xlsx:s: line {5 + down}, the totals of a table" in found.dropped


def test_tables_side_by_side():
    rows = [[*row, None, *row] for row in [["u", "v"], *DATA, TOTALS]]
    tables = ['ref="A1:B5" totalsRowCount="1"', 'ref="D1:E5" totalsRowCount="1"']
    assert_array_equal(read_array(book(rows, tables=tables)), np.c_[DATA, DATA])
    with pytest.raises(ValueError, match="line 5"):  # the second is a row longer
        read_array(book(rows, tables=[tables[0], 'ref="D1:E5"']))


def test_a_table_below_another_is_reported():
    rows = [["400", "410"], *DATA, TOTALS, []] * 2
    with pytest.raises(ValueError, match="a second table starts at line 7"):
        read_array(book(rows, tables=['ref="A1:B5" totalsRowCount="1"', 'ref="A7:B11" totalsRowCount="1"']))


@pytest.mark.parametrize(("top", "ref"), [([], "A1:B4"), ([["Spectra", "May"]], "A2:B5")])
def test_the_header_of_a_table_may_be_numbers(top, ref):
    source = book([*top, ["400", "410"], *DATA], tables=[f'ref="{ref}"'])
    assert_array_equal(read_array(source), DATA)
    assert_array_equal(read_array(source, header=True), DATA)
    assert find_problem(source, target="410").names == ["400"]
    assert_array_equal(read_array(source, header=False), [[400, 410], *DATA])


def test_a_table_with_neither_header_nor_totals():
    assert_array_equal(read_array(book(DATA, tables=['ref="A1:B3" headerRowCount="0" totalsRowShown="1"'])), DATA)


@pytest.mark.parametrize("label", ["Total", "Grand total:", "Summe", "Average"])
def test_a_labelled_summary_is_reported_beyond_a_margin(label):
    rows = [[None, name, *row] for name, row in zip(["al", "bo", label], DATA, strict=True)]
    with pytest.raises(ValueError, match="line 3 is a summary"):
        read_array(book(rows))


@pytest.mark.parametrize("text", ["SUM(B1:B3)", "SUM($B$1:B3)", "AVERAGE(B1:B3)", "SUBTOTAL(9,B1:B3)"])
def test_a_last_row_that_sums_its_column_is_reported(text):
    own = f'<c r="B4"><f>{text}</f><v>2.5</v></c>'
    for first in ['<c><f t="shared" si="0"/><v>8.75</v></c>', "all"]:
        with pytest.raises(ValueError, match="line 4 is a summary"):
            read_array(book([*DATA, [first, own]]))
    assert_array_equal(read_array(book([*DATA, [8, own]])), [*DATA, [8, 2.5]])  # beside a typed number, it fills a gap


def test_sums_beside_one_typed_number_are_a_summary():
    sums = [f'<c r="{column}4"><f>SUM({column}1:{column}3)</f><v>2.5</v></c>' for column in "BC"]
    with pytest.raises(ValueError, match="line 4 is a summary"):
        read_array(book([*beside([1, 1, 0.5]), [2024, *sums]]))


@pytest.mark.parametrize("texts", [["SUM(B1:B2)", "SUM(B2:B3)"], ["A3", "SUM(A1:A4)"]])
def test_other_sums_are_data(texts):
    more = [[3, f'<c r="B{row}"><f>{text}</f><v>2</v></c>'] for row, text in enumerate(texts, 3)]
    assert_array_equal(read_array(book([*DATA[:2], *more])), [*DATA[:2], [3, 2], [3, 2]])


def test_a_category_named_total_is_no_summary():
    rows = [[name, "Total", *row] for name, row in zip(["al", "bo", "cy"], DATA, strict=True)]
    assert_array_equal(read_array(book(rows)), DATA)


# Forms of file


@pytest.mark.parametrize(
    "far",
    [
        '<row r="1048576" ht="30" customHeight="1"/>',
        '<row r="1048576"><c r="XFD1048576" s="1"/></row>',
        '<row r="900000"><c r="XFD900000" t="inlineStr"><is><t/></is></c></row>',
    ],
)
def test_far_cells_that_are_empty_do_not_count(far):
    wide = np.random.default_rng(0).standard_normal((3, 97))
    assert_array_equal(read_array(book(wide.tolist(), more=far)), wide)


def test_the_strict_form():
    rows = [["u", "v", "day"], *beside(['<c t="d"><v>2024-01-05T00:00:00</v></c>'] * 3), TOTALS]
    assert_array_equal(read_array(book(rows, tables=['ref="A1:C5" totalsRowCount="1"'], form=STRICT)), DATA)


def repacked(source, rename=str, edit=str):
    """A copy whose parts have other names and texts. One that `rename` gives no name is left out."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile("repacked.xlsx", "w") as new:
        for name in filter(rename, old.namelist()):
            new.writestr(rename(name), edit(old.read(name).decode()))
    return "repacked.xlsx"


def with_all_parts():
    rows = [['<c t="s"><v>0</v></c>', "v", "day"], *beside(['<c s="1"><v>45000</v></c>'] * 3), TOTALS]
    styles = '<cellXfs><xf/><xf numFmtId="14"/></cellXfs>'
    return book(rows, styles=styles, strings="<si><t>u</t></si>", tables=['ref="A1:C5" totalsRowCount="1"'])


PACKINGS = {
    "capitals": (str.upper, str),
    "capitals in references": (str, lambda text: text.replace("sheets/s.xml", "Sheets/S.xml")),
    "backslashes": (lambda name: name.replace("/", "\\"), lambda text: text.replace("sheets/s", "sheets\\s")),
    "at the root": (lambda name: name.removeprefix("xl/"), lambda text: text.replace("/xl/", "/")),
    "no reference to styles or strings": (
        lambda name: name.replace("strings", "sharedStrings"),
        lambda text: re.sub(r"<Relationship [^>]*/(styles|sharedStrings)[^>]*>", "", text),
    ),
    "references that lead nowhere": (lambda name: name.replace("strings", "sharedStrings"), str),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_parts_are_found(packing):
    found = find_problem(repacked(with_all_parts(), *PACKINGS[packing]), target="u")
    assert_array_equal(np.c_[found.b, found.A], DATA)
    assert "column 3, day (2023-03-15" in found.dropped[-1]


@pytest.mark.parametrize("absent", ["styles.xml", "strings.xml", "table0.xml"])
def test_a_part_that_no_cell_needs_may_be_absent(absent):
    source = book(DATA, tables=['ref="A1:B3" headerRowCount="0"'])
    assert_array_equal(read_array(repacked(source, lambda name: "" if name.endswith(absent) else name)), DATA)


@pytest.mark.parametrize(("kind", "size"), [(0x9, 4), (0x209, 6), (0x409, 6), (0x809, 8)])
def test_the_earliest_formats_are_named(kind, size):
    Path("old.xls").write_bytes(struct.pack("<4H", kind, size, 0, 0x10) + bytes(size - 4) + b"\n\0\0\0")
    with pytest.raises(ValueError, match=r"early format of Excel.*save it as \.xlsx"):
        read_array("old.xls")


@pytest.mark.parametrize(
    "styles",
    [
        "<fills><fill/></fills>",
        '<fonts><font><family val="34"/><color rgb="red"/></font></fonts>',
        '<cellXfs><xf xfid="0" numFmtId="200"/></cellXfs><cellStyles><cellStyle xfId="9"/></cellStyles>',
        '<cellXfs><xf numFmtId="2"/></cellXfs><dxfs><dxf><numFmt numFmtId="2" formatCode="d"/></dxf></dxfs>',
    ],
)
def test_odd_styles(styles):
    assert_array_equal(read_array(book(beside(['<c s="7"><v>1</v></c>'] * 3), styles=styles)), beside([1] * 3))
