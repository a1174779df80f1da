"""Workbooks as the sheet shows them, and the size limits."""

import datetime
import io
import re
import sys
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import reader_limits
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

import dxunc as dx
from dxunc.reading import source

# A cell is a value, or a value with its number format and the text that the format makes of it.
PLAIN = [["id", "v", "d"], *([i, 5.5 + i, int(i < 2)] for i in range(4))]


def xlsx(rows, merged=(), hidden=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for i, row in enumerate(rows, 1):
        for j, cell in enumerate(row, 1):
            value, code, _ = cell if isinstance(cell, tuple) else (cell, "General", "")
            book.active.cell(i, j, value).number_format = code
    for first, last, j in merged:
        book.active.merge_cells(start_row=first + 1, end_row=last + 1, start_column=j + 1, end_column=j + 1)
    for i in hidden:
        book.active.row_dimensions[i + 1].hidden = True
    book.save(file)
    return file.getvalue()


def xls(rows, merged=(), hidden=()):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("a", cell_overwrite_ok=True)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            value, code, _ = cell if isinstance(cell, tuple) else (cell, "General", "")
            if str(value).startswith("#"):
                sheet.row(i).set_cell_error(j, value)
            else:
                sheet.write(i, j, value, xlwt.easyxf(num_format_str=code))
    for first, last, j in merged:
        sheet.write_merge(first, last, j, j, rows[first][j])
    for i in hidden:
        sheet.row(i).hidden = True
    book.save(file)
    return file.getvalue()


def ods(rows, merged=(), hidden=()):
    book, sheet, file = OpenDocumentSpreadsheet(), Table(name="a"), io.BytesIO()
    spans = {(first, j): last + 1 - first for first, last, j in merged}
    covered = {(i, j) for first, last, j in merged for i in range(first + 1, last + 1)}
    for i, row in enumerate(rows):
        sheet.addElement(line := TableRow(visibility="collapse" if i in hidden else "visible"))
        for j, cell in enumerate(row):
            value, code, shown = cell if isinstance(cell, tuple) else (cell, "", str(cell))
            kind = {"valuetype": "percentage" if "%" in code else "float", "value": value}
            if isinstance(value, str):
                kind = {"formula": f"of:{value}"} if value.startswith("=") else {"valuetype": "string"}
            element = (
                CoveredTableCell() if (i, j) in covered else TableCell(numberrowsspanned=spans.get((i, j), 1), **kind)
            )
            if "formula" not in kind:
                element.addElement(P(text=shown))
            line.addElement(element)
        line.addElement(TableCell(numbercolumnsrepeated=16_000))
    sheet.addElement(rest := TableRow(numberrowsrepeated=1_048_000))
    rest.addElement(TableCell(numbercolumnsrepeated=16_384))
    book.spreadsheet.addElement(sheet)
    book.write(file)
    return file.getvalue()


def changed(**cells):
    """The plain table with some cells replaced, each named by its column and row, such as v3."""
    rows = [list(row) for row in PLAIN]
    for name, cell in cells.items():
        rows[int(name[-1]) - 1][PLAIN[0].index(name[:-1])] = cell
    return rows


def read(content, **options):
    return dx.read_groups(io.BytesIO(content), "v", "d", 1, **options)


every_format = pytest.mark.parametrize("write", [xlsx, xls, ods])


@every_format
def test_per_cent_formats(write):
    rows = [
        ["v", "d", "cv"],
        *([(v / 100, "0.0%", f"{v}%"), v > 6, (v / 200, "0%", "3%")] for v in (6.5, 7.1, 5.7, 2.9)),
    ]
    groups = read(write([[int(c) if isinstance(c, bool) else c for c in row] for row in rows]), where="cv>2")
    assert (list(groups.diseased.values), list(groups.nondiseased.values), groups.unit) == ([6.5, 7.1], [5.7], "%")


@every_format
def test_a_format_may_censor(write):
    cells = {
        "v2": (0.6, '"<"0.0', "<0.6"),
        "v3": (0.21, '[<0.6]"<0.6";0.0', "<0.6"),
        "v4": (7.5, '[<0.6]"<0.6";0.0', "7.5"),
    }
    groups = read(write(changed(**cells, v5=(90, r"\>0", ">90"))))
    assert (list(groups.diseased.below), list(groups.nondiseased.measured)) == ([0.6, 0.6], [7.5])
    assert list(groups.nondiseased.above) == [90]


@every_format
@pytest.mark.parametrize(
    ("code", "stored", "shown", "result"),
    [
        ('[>5000]">5,000";#,##0', 7200, ">5,000", (5000, 1)),
        ('[>5000]">5,000";#,##0', 4200, "4,200", (4200, 0)),
        ('[<1000]"<1,000";#,##0', 300, "<1,000", (1000, -1)),
        ('[<40]"<1:40";"1:"0', 20, "<1:40", (40, -1)),
        ('[<40]"<1:40";"1:"0', 160, "1:160", (160, 0)),
        ('0.0;"<"0.0', -0.6, "<0.6", (0.6, -1)),
        ('0.0;;"<0.1"', 0, "<0.1", (0.1, -1)),
        ('0.0;;"<0.1"', 2.34, "2.3", (2.34, 0)),
        ('0.0" (ref <5.6)"', 7.1, "7.1 (ref <5.6)", (7.1, 0)),
        ('0.0," mg/L"', 5700, "5.7 mg/L", (5.7, 0)),
        ("0.0,,", 5_700_000, "5.7", (5.7, 0)),
        ('[<2]"<2";[>90]">90";0.0', 95, ">90", (90, 1)),
        ('[<2]"<2";[>90]">90";0.0', 45.25, "45.3", (45.25, 0)),
        ("#,##0.00;[Red](#,##0.00)", -3.5, "(3.50)", (-3.5, 0)),
        ('0.0;"▲ "0.0', -3.5, "▲ 3.5", (-3.5, 0)),
        ('0.0;"–"0.0', -3.5, "–3.5", (-3.5, 0)),
        ('"*"0.0', 7.8, "*7.8", "has the mark"),
        ('"$"0.0', 7.8, "$7.8", (7.8, 0)),
        ("0.0;-0.0", -3.5, "-3.5", (-3.5, 0)),
        ('_(* #,##0_);_(* (#,##0);_(* "-"??_);_(@_)', 0, "-", (0, 0)),
        ("0.00E+00", 12345, "1.23E+04", (12345, 0)),
        ('0.0" years"', 3.25, "3.3 years", (3.25, 0)),
        ('[<0.5]"ND";0.0', 0.2, "ND", "'ND' in row 2"),
        ('"<"0.0" or >"0.0', 5, "<5.0 or >0.0", "not numbers"),
    ],
)
def test_a_number_is_what_its_format_shows(write, code, stored, shown, result):
    table = dx.read_table(io.BytesIO(write([["v"], [(stored, code, shown)]])), ["v"])
    if isinstance(result, str):
        with pytest.raises(ValueError, match=result):
            table.results("v")
    else:
        assert (*table.results("v").values, *table.results("v").censored) == result


@every_format
def test_a_merged_label_names_each_row_and_a_merged_result_counts_once(write):
    groups = read(write(PLAIN, merged=[(1, 2, 2), (3, 4, 2)]))
    assert (list(groups.diseased.values), list(groups.nondiseased.values)) == ([5.5, 6.5], [7.5, 8.5])
    groups = read(write(PLAIN, merged=[(1, 2, 1)]))
    assert (list(groups.diseased.values), "is one result" in groups.notes[1]) == ([5.5], True)


@every_format
def test_a_header_of_merged_cells(write):
    rows = [
        ["v", "d", "Kit A", "", "Kit B", ""],
        ["", "", *["Area", "Conc"] * 2],
        *([i, i % 2, 0, 0, 0, 7 + i] for i in range(3)),
    ]
    content = write(rows, merged=[(0, 1, 0), (0, 1, 1)])
    assert list(read(content).nondiseased.values) == [0, 2]
    assert list(dx.read_groups(io.BytesIO(content), "Kit B Conc", "d", 1).nondiseased.values) == [7, 9]


@every_format
def test_hidden_rows_get_a_note(write):
    assert "hidden rows, and they were used: row 3" in read(write(PLAIN, hidden=[2])).notes[1]


def test_a_collapsed_group_of_an_ods_file_is_hidden():
    with zipfile.ZipFile(io.BytesIO(ods(PLAIN))) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        parts = re.split(rb"(?=<table:table-row )", old.read("content.xml"))
        parts[3] = b'<table:table-row-group table:display="false">%b</table:table-row-group>' % parts[3]
        new.writestr("content.xml", b"".join(parts))
    assert "hidden rows, and they were used: row 3." in read(file.getvalue()).notes[1]


@every_format
def test_errors_matter_only_in_columns_that_are_read(write):
    for cell in ("v3", "d3"):
        with pytest.raises(ValueError, match=r"errors: '#DIV/0!' in row 3"):
            read(write(changed(**{cell: "#DIV/0!"})))
    assert read(write(changed(id2="#REF!", id3=(12345678901234, "yyyy-mm-dd", "###")))).origin.rows_used == 4


def test_formulas_that_were_never_computed():
    stored_zero = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(xlsx(changed(v3="=A3*2")))) as old, zipfile.ZipFile(stored_zero, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</f><v />", b"</f><v>0</v>"))
    for content in (xlsx(changed(v3="=A3*2")), ods(changed(v3="=A3*2")), stored_zero.getvalue()):
        with pytest.raises(ValueError, match=r"never computed: .*=A3\*2' in row 3"):
            read(content)


@pytest.mark.parametrize(
    ("number", "shown"), [(67, "50%"), (68, "50%"), (71, "12:00:00"), (81, "12:00:00"), (59, "0.5")]
)
def test_thai_built_in_formats(number, shown):
    with (
        zipfile.ZipFile(io.BytesIO(xlsx([["v"], [(0.5, "0%", "")]]))) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'numFmtId="9"', b'numFmtId="%d"' % number))
    assert dx.read_table(io.BytesIO(file.getvalue()), ["v"]).texts("v") == [shown]


def test_strict_open_xml():
    ordinary, file = xlsx(changed(v2=(0.6, '"<"0.0', "")), hidden=[2]), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(ordinary)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            part = re.sub(
                rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006",
                rb"purl.oclc.org/ooxml/\1",
                old.read(name),
            )
            new.writestr(name, part.replace(b"<workbook ", b'<workbook conformance="strict" '))
    groups = read(file.getvalue())
    assert (list(groups.diseased.below), groups.notes) == ([0.6], read(ordinary).notes)


def test_dates_and_far_formatted_cells():
    book = openpyxl.load_workbook(io.BytesIO(xlsx(changed(id2=(datetime.date(2024, 3, 1), "dd.mm.yyyy", "")))))
    book.active["XFD1048576"].number_format, book.active["XFD2"] = "0.0", "a stray note"
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).origin.rows_used == 4
    assert list(dx.read_table(io.BytesIO(file.getvalue()), ["v"], where="id=2024-03-01").numbers("v")) == [5.5]


def test_a_value_label_names_all_its_codes(tmp_path):
    frame = pd.DataFrame({"v": range(8), "d": [1, 2, 3, 4] * 2, "site": [1, 2, 3, 3, 1, 2, 1, 2]})
    labels = {"site": {1: "Clinic", 2: "Clinic", 3: "Ward"}, "d": {1: "Yes", 2: "Yes", 3: "No", 4: "No"}}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    groups = dx.read_groups(tmp_path / "a.sav", "v", "d", "yes", where="site=Clinic")
    assert (list(groups.diseased.values), list(groups.nondiseased.values)) == ([0, 1, 4, 5], [6, 7])
    precision = dx.lab.nested_precision(dx.read_table(tmp_path / "a.sav"), "v", levels="d")
    assert [list(material.results) for material in precision.materials] == [[0, 1, 4, 5], [2, 3, 6, 7]]


linux = pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")


@linux
@pytest.mark.slow
def test_memory_within_the_limit(tmp_path):
    """A fortieth of each limit, in a fortieth of 4 GiB. benchmarks/reader_limits.py reads the full sizes."""
    kinds = ("text", "flagged", "html", "xlsx", "ods", "repeated_ods", "stata")
    written = [reader_limits.WRITERS[kind](tmp_path / f"{kind}.xlsx", 1 / 40) for kind in kinds]
    read = reader_limits.read_capped([tmp_path / f"{kind}.xlsx" for kind in kinds], reader_limits.CAP / 40)
    assert [rows for rows, _, _ in read] == written


@linux
@pytest.mark.slow
def test_past_the_limit_a_refusal_needs_little_memory(tmp_path):
    reader_limits.repeated_ods(tmp_path / "rows.ods", 100)
    (tmp_path / "rows.csv").write_bytes(b"v,d\n" + b"1,0\n" * (source.MOST_ROWS + 1000))
    (tmp_path / "page.xls").write_bytes(b"<table>" + b"<tr><td>1" * (source.MOST_SLOW_BYTES // 8))
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(8 * source.MOST_SHEET_CELLS))
    with (
        zipfile.ZipFile(io.BytesIO(xlsx(PLAIN))) as old,
        zipfile.ZipFile(tmp_path / "cells.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        many = b"<c><v>1</v></c>" * int(1.3 * source.MOST_SHEET_CELLS) + b"</row>"
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</row>", many, 1))
    for refusal, _, _ in reader_limits.read_capped(sorted(tmp_path.iterdir()), 2**28):
        assert "past the size limit" in refusal


def rewritten(content, *changes):
    """A zipped workbook with some of its XML replaced."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for path in old.namelist():
            part = old.read(path)
            for pattern, replacement in changes:
                part = re.sub(pattern.encode(), replacement.encode(), part)
            new.writestr(path, part)
    return file.getvalue()


def ods_with(cell):
    """The plain table with this element as its second result."""
    return rewritten(ods(changed(v3="here")), ("<table:table-cell[^>]*><text:p>here</text:p>", cell))


def test_an_ods_file_of_dates_and_booleans():
    frame = pd.DataFrame({"v": [1, 2, 3, 4], "d": [True, True, False, False]})
    frame["day"] = pd.to_datetime(["2024-03-01 00:00", "2024-03-02 10:00", "2024-03-03 00:00", "2024-03-04 00:00"])
    frame.to_excel(file := io.BytesIO(), index=False, engine="odf")
    groups = dx.read_groups(io.BytesIO(file.getvalue()), "v", "d", True, where="day>=2024-03-02")
    assert (list(groups.diseased.values), list(groups.nondiseased.values)) == ([2], [3, 4])


def test_spaces_and_errors_in_an_ods_cell():
    spaced = '<table:table-cell><text:p>&lt;<text:s text:c="2"/><text:span>2</text:span>.5</text:p>'
    assert list(read(ods_with(spaced)).diseased.below) == [2.5]
    calc = 'xmlns:c="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0" c:value-type="error"'
    for kind in (calc, 'office:value-type="float" office:value="0"'):
        with pytest.raises(ValueError, match="errors: 'Err:502' in row 3"):
            read(ods_with(f"<table:table-cell {kind}><text:p>Err:502</text:p>"))


def html(rows):
    lines = ("".join(f"<td>{cell}" for cell in row).replace("\n", "<br>") for row in rows)
    return f"<table><tr>{'<tr>'.join(lines)}</table>".encode()


@pytest.mark.parametrize("write", [xlsx, xls, ods, html])
def test_two_lines_of_a_cell_are_not_one_number(write):
    with pytest.raises(ValueError, match=r"not numbers: .*95.*102.* in row 3"):
        read(write(changed(v3="95\n102")))
    rows = [["my\nv", "d"], ["5\nH", "is\nill"], ["6 100", "is ill"], [7, "well"], [8, "well"]]
    assert list(dx.read_groups(io.BytesIO(write(rows)), "my v", "d", "is ill").diseased.values) == [5, 6100]


def with_a_raised_digit(form):
    """The plain table with 10³ as its second result, where the 3 is an ordinary digit in a raised font."""
    runs = '<r><t>10</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>3</t></r>'
    if form == "html":
        return html(changed(v3="10<sup>3</sup>"))
    if form == "ods":
        style = '<style:style style:name="T1"><style:text-properties style:text-position="33% 58%"/></style:style>'
        raised = ("here", '10<text:span text:style-name="T1">3</text:span>')
        styles = ("<office:body>", f"<office:automatic-styles>{style}</office:automatic-styles><office:body>")
        return rewritten(ods(changed(v3="here")), raised, styles)
    if form == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("a", cell_overwrite_ok=True)
        for i, row in enumerate(PLAIN):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
        sheet.write_rich_text(2, 1, ["10", ("3", xlwt.easyfont("escapement superscript"))])
        book.save(file := io.BytesIO())
        return file.getvalue()
    if form == "xlsx, inline":
        return rewritten(xlsx(PLAIN), ('<c r="B3".*?</c>', f'<c r="B3" t="inlineStr"><is>{runs}</is></c>'))
    listed = ("</Types>", f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/></Types>')
    file = io.BytesIO(rewritten(xlsx(PLAIN), ('<c r="B3".*?</c>', '<c r="B3" t="s"><v>1</v></c>'), listed))
    with zipfile.ZipFile(file, "a") as book:
        book.writestr("xl/sharedStrings.xml", f'<sst xmlns="{SHEET_MAIN_NS}"><si><t>a</t></si><si>{runs}</si></sst>')
    return file.getvalue()


@pytest.mark.parametrize("form", ["html", "ods", "xls", "xlsx", "xlsx, inline"])
def test_a_raised_digit_does_not_join_its_number(form):
    with pytest.raises(ValueError, match=r"not numbers: '10\^3' in row 3"):
        read(with_a_raised_digit(form))


@pytest.mark.parametrize(("span", "count"), [("2", 2), ('" 2"', 2), ("0", 2), ("9", 2), ("1200", 1200)])
def test_an_html_label_spans_its_rows_up_to_the_end_of_their_group(span, count):
    ill = f"<tbody><tr><td rowspan={span}>1<td>5{'<tr><td>6' * (count - 1)}</tbody>"
    groups = read(f"<table><thead><tr><th>d<th>v{ill}<tr><td rowspan=2>0<td>7<tr><td>8".encode())
    assert (list(groups.diseased.values), list(groups.nondiseased.values)) == ([5] + [6] * (count - 1), [7, 8])
