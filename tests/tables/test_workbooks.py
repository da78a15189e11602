import datetime
import re
import struct
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

import ope
from ope.findings import disclose
from ope.tables.columns import find
from ope.tables.parsing import parsing
from ope.tables.reading import NOTES

LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def is_formula(cell):
    return isinstance(cell, str) and cell.startswith("=")


def xlsx(path, rows, merges=()):
    """Merges are (top, bottom, left, right), from 0."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, bottom, left, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def xls(path, rows, merges=()):
    book = xlwt.Workbook()
    book.add_sheet("empty")
    sheet = book.add_sheet("log", cell_overwrite_ok=True)
    for merge in merges:
        sheet.merge(*merge)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if isinstance(cell, datetime.timedelta):
                sheet.write(i, j, cell / datetime.timedelta(days=1), xlwt.easyxf(num_format_str="[h]:mm:ss"))
            elif cell is not None:
                sheet.write(i, j, xlwt.Formula(cell[1:]) if is_formula(cell) else cell)
    book.save(path)


def pack(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def ods(path, rows, merges=()):
    spans = {
        (top, left): f'table:number-rows-spanned="{bottom - top + 1}" table:number-columns-spanned="{right - left + 1}"'
        for top, bottom, left, right in merges
    }

    def element(cell, span):
        if cell is None:
            value = ""
        elif is_formula(cell):
            value = f'table:formula="of:{cell}"'
        elif isinstance(cell, datetime.timedelta):
            hours, minutes = divmod(int(cell.total_seconds()) // 60, 60)
            value = f'office:value-type="time" office:time-value="PT{hours:02}H{minutes:02}M00S"'
        elif isinstance(cell, str):
            value = f'office:value-type="string" office:string-value="{cell}"'
        else:
            value = f'office:value-type="float" office:value="{cell}"'
        return f"<table:table-cell {span} {value}/>"

    lines = ("".join(element(cell, spans.get((i, j), "")) for j, cell in enumerate(row)) for i, row in enumerate(rows))
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    content = (
        '<office:document-content xmlns:office="urn:office" xmlns:table="urn:table"><office:body><office:spreadsheet>'
        f'<table:table table:name="log">{body}</table:table></office:spreadsheet></office:body>'
        "</office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    pack(path, {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsb(path, rows, merges=()):
    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(data)]) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1)) + record(145)
    for i, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", i))
        for j, cell in enumerate(row):
            if isinstance(cell, str):
                sheet += record(6, struct.pack("<I4x", j) + text(cell))
            elif cell is not None:
                sheet += record(5, struct.pack("<I4xd", j, cell))
    ranges = b"".join(record(176, struct.pack("<4I", *merge)) for merge in merges)
    sheet += record(146) + record(177, struct.pack("<I", len(merges))) + ranges + record(178) + record(130)
    names = [
        record(156, struct.pack("<2I", 0, n) + text(f"rId{n}") + text(name)) for n, name in ((1, "plot"), (2, "log"))
    ]
    links = (
        f'<Relationships><Relationship Id="rId1" Type="{LINKS}/chartsheet" Target="chartsheets/sheet1.bin"/>'
        f'<Relationship Id="rId2" Type="{LINKS}/worksheet" Target="worksheets/sheet1.bin"/></Relationships>'
    )
    parts = {
        "xl/workbook.bin": record(131) + b"".join(names) + record(144) + record(157, bytes(26)) + record(132),
        "xl/_rels/workbook.bin.rels": links,
        "xl/chartsheets/sheet1.bin": record(129) + record(130),
        "xl/worksheets/sheet1.bin": sheet,
    }
    pack(path, parts)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.xlsx"


def rewrite(path, rename=lambda name: name, change=lambda text: text):
    with zipfile.ZipFile(path) as archive:
        parts = {rename(name): change(archive.read(name).decode()) for name in archive.namelist()}
    pack(path, parts)


def notes(table):
    return {note[1]: disclose(note[3]) for note in table.attrs[NOTES]}


every_format = pytest.mark.parametrize("write", [xlsx, xls, xlsb, ods])
NUMBERS = [[n, 120 + n, 80 + n, n % 2] for n in range(1, 6)]


@every_format
def test_cells_merged_down_are_filled_and_true_gaps_are_not(path, write):
    sites = ["East", None, None, "West", None, None]
    write(path, [["site", "a", "y"], *([site, n % 2, n] for n, site in enumerate(sites))], [(1, 3, 0, 0), (4, 5, 0, 0)])
    table = ope.read_table(path)
    assert list(table.site.fillna("")) == ["East", "East", "East", "West", "West", ""]
    assert notes(table) == {"merged_cells": "In column 'site', 3 merged cells took the value above them."}


@every_format
@pytest.mark.parametrize(
    ("header", "merges", "names"),
    [
        ([["n", "BP", None, "y"], [None, "hi", "lo"]], [(0, 1, 0, 0), (0, 0, 1, 2), (0, 1, 3, 3)], "n,BP hi,BP lo,y"),
        ([["n", "BP", None, "y"], [None, "hi", "lo"]], [(0, 0, 1, 2)], "n,BP hi,BP lo,y"),
        ([[None, "BP"], ["n", "hi", "lo", "y"]], [(0, 0, 1, 2)], "n,BP hi,BP lo,y"),
        ([["In", None, "Out"], ["a", "b", "a", "b"]], [(0, 0, 0, 1), (0, 0, 2, 3)], "In a,In b,Out a,Out b"),
        ([["Audit"], ["n", "hi", "lo", "y"]], [(0, 0, 0, 3)], "n,hi,lo,y"),
        ([["Audit"], ["n", "hi", "lo", "y"]], [(0, 0, 0, 1)], "n,hi,lo,y"),
    ],
)
def test_merged_headings_join_the_names_and_titles_do_not(path, write, header, merges, names):
    write(path, [*header, *NUMBERS], merges)
    table = ope.read_table(path)
    assert (",".join(table), table.to_numpy().tolist()) == (names, NUMBERS)


def test_tall_rows_are_not_doubled_and_headings_are_not_rows(path):
    rows = [["n", "a", "y"], [1, 0, 5], [], ["Second ward"], [2, 1, None], [3, 0, 7]]
    xlsx(path, rows, [(1, 2, 0, 0), (1, 2, 1, 1), (1, 2, 2, 2), (3, 3, 0, 2), (4, 4, 1, 2)])
    table = ope.read_table(path)
    assert list(table.n) == [1, 2, 3]
    assert set(notes(table)) == {"heading_rows", "merged_across"}


def test_notes_above_and_below(path):
    rows = [[name, 50 + n, n % 2, n, 1, 0] for n, name in enumerate(["Ash", "Elm", "Fir", "Oak"])]
    below = [["Notes"], [None, None, "taken from", "charts,"], ["Source:", "pharmacy"], [*[None] * 5, "only!"]]
    legend = [[f"Code {n} is unused"] for n in range(12)]
    xlsx(path, [["An audit"], ["of", "the", None, None, None, "ward"], list("uvwxyz"), *rows, *below, *legend])
    assert ope.read_table(path).to_numpy().tolist() == rows


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_formulas_without_a_value_stop_the_use_of_their_column(path, write):
    write(path, [["x", "y", "twice"], [1, 0, 2], [2, 1, "=A3*2"], [3, 1, "=A4*2"], ["Total", "=SUM(B2:B4)"]])
    table = ope.read_table(path)
    assert list(table[find(table, "y")]) == [0, 1, 1]
    with pytest.raises(ope.InputError, match="'twice' has a formula with no stored value in row 2.*recalculate"):
        find(table, "twice")


def test_subtotals_that_were_never_calculated(path):
    rows = [["East", "A", 1, 5], ["East", "B", 0, 6], ["West", "A", 1, 7], ["West", "B", 1, 8]]
    xlsx(path, [["ward", "drug", "y", "x"], *rows[:2], ["East Total", None, "=SUM(C2:C3)", "=SUM(D2:D3)"], *rows[2:]])
    assert ope.read_table(path).to_numpy().tolist() == rows


@pytest.mark.parametrize(
    ("kind", "stored", "by_excel", "expected"),
    [("n", "4", False, 4), ("n", "0", True, 0), ("str", "", True, -1), ("n", "0", False, None)],
)
def test_a_stored_result_is_read_and_a_stand_in_is_not(path, kind, stored, by_excel, expected):
    def change(text):
        text = re.sub(r'<c r="B3".*?</c>', f'<c r="B3" t="{kind}"><f>A3*2</f><v>{stored}</v></c>', text)
        return text.replace('fullCalcOnLoad="1"', "") if by_excel else text

    xlsx(path, [["x", "twice"], [1, 2], [2, "=A3*2"]])
    rewrite(path, change=change)
    table = ope.read_table(path)
    if expected is None:
        with pytest.raises(ope.InputError, match="no stored value"):
            find(table, "twice")
    else:
        assert list(table[find(table, "twice")].fillna(-1)) == [2, expected]


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_durations(path, write):
    minutes = [0, 7, 24 * 60, 31 * 60 + 5, 2000 * 60]
    write(path, [["n", "wait"], *([n, datetime.timedelta(minutes=n)] for n in minutes), [1, None], [2, -9]])
    waits = ope.read_table(path, na_values=[-9]).wait
    assert list((waits / pd.Timedelta(minutes=1)).fillna(-1)) == [*minutes, -1, -1]
    with pytest.raises(ope.InputError, match="'-9' in row 7.*--na-values"):
        find(ope.read_table(path), "wait")


def test_times_of_day_and_a_clock_that_passes_midnight(path):
    book = openpyxl.Workbook()
    for row in (["n", "at"], [1, datetime.time(7, 30)], [2, datetime.time(0)], [3, 1.25], [4, "9:15"]):
        book.active.append(row)
    book.active["B4"].number_format = "h:mm"
    book.save(path)
    assert list(ope.read_table(path)["at"] / pd.Timedelta(hours=1)) == [7.5, 0, 30, 9.25]


@every_format
def test_text_keeps_its_spelling(path, write, monkeypatch):
    monkeypatch.setattr("ope.tables.workbooks.infer", lambda cells, _: pd.DataFrame(cells))
    write(path, [["code", "y"], ["250.0", 1], ["250.00", 0], [250.0, 1]])
    assert list(ope.read_table(path).code) == ["250.0", "250.00", "250"]


def test_a_chart_sheet_is_not_a_table(path):
    xlsb(path, [list("abcd"), *NUMBERS])
    assert ope.read_table(path, sheet=2).to_numpy().tolist() == NUMBERS
    with pytest.raises(ope.InputError, match="'plot' is a chart"):
        ope.read_table(path, sheet="plot")


@pytest.mark.parametrize(
    ("old", "new", "in_links"),
    [
        ("/", "\\", False),
        ("xl/", "XL/", False),
        ("xl/", "", True),
        ("workbook.xml", "book2.xml", True),
        ("worksheets/sheet1", "data", True),
        ("styles.xml", "formats.xml", True),
    ],
)
def test_parts_named_unusually(path, old, new, in_links):
    day = datetime.datetime(2024, 1, 31)
    xlsx(path, [["site", "seen"], ["East", day], [None, day]], [(1, 2, 0, 0)])
    rewrite(path, lambda name: name.replace(old, new), lambda text: text.replace(old, new) if in_links else text)
    assert ope.read_table(path).to_dict("list") == {"site": ["East"] * 2, "seen": [day] * 2}


@pytest.mark.parametrize(
    ("stream", "said"), [("EncryptedPackage", "has a password.*save a copy"), ("WordDocument", "a Word document, not")]
)
def test_a_compound_file_is_named_by_what_it_holds(path, stream, said):
    xls(path, NUMBERS)
    old, new = (name.encode("utf-16-le").ljust(64, b"\0") for name in ("Workbook", stream))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(ope.InputError, match=said):
        ope.read_table(path)


def test_an_xls_with_a_password(path):
    xls(path, NUMBERS)
    content = bytearray(path.read_bytes())
    content[512 + 20 : 512 + 22] = b"\x2f\x00"  # The second record becomes FILEPASS.
    path.write_bytes(content)
    with pytest.raises(ope.InputError, match="has a password"):
        ope.read_table(path)


def test_a_panic_is_an_input_error_and_an_interrupt_is_not():
    with pytest.raises(ope.InputError, match="not a whole Excel"), parsing("Excel"):
        raise type("PanicException", (BaseException,), {})("index out of bounds")
    with pytest.raises(KeyboardInterrupt), parsing("Excel"):
        raise KeyboardInterrupt


@pytest.mark.parametrize("sheet", ["arts", "other"])
def test_the_readxl_workbook_with_notes_all_round(data, sheet):
    table = ope.read_table(data / "files" / "deaths.xlsx", sheet=sheet)
    assert list(table) == ["Name", "Profession", "Age", "Has kids", "Date of birth", "Date of death"]
    assert (len(table), table.Age.sum()) == (10, {"arts": 729, "other": 754}[sheet])
