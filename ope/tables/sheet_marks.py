"""What calamine does not tell of a sheet: formulas with no stored value, and merged cells in xlsb and ods."""

import io
import re
import struct
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree

from ope.tables.office_binary import records
from ope.tables.office_zip import OfficeZip, local

_XLS_SHEET, _XLS_FORMULA = 0x0085, 0x0006
# An xlsb record is its type, its length and its data. The merged ranges stand between an opening and a closing one.
_XLSB_MERGES = re.compile(rb"\xb1\x01\x04.{4}((?:\xb0\x01\x10.{16})+)\xb2\x01\x00", re.DOTALL)
_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14


class Cell(NamedTuple):
    row: int
    column: int


class Merge(NamedTuple):
    """Counted from 0, with both ends included."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass
class Marks:
    uncalculated: list[Cell] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {local(name): value for name, value in element.attrib.items()}


def _column_of(reference: str) -> int:
    letters = reference.rstrip("0123456789").upper()
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _xlsx(parts: OfficeZip, main: str, name: str) -> Marks:
    book = [(local(each.tag), _attributes(each)) for each in ElementTree.fromstring(parts.read(main)).iter()]
    link = next(given["id"] for tag, given in book if tag == "sheet" and given["name"] == name)
    sheet = parts.read(parts.links(main)[link].part)
    if not re.search(rb"[<:]f[ >/]", sheet):
        return Marks()
    empty, zero, calculated, row = [], [], False, -1
    for _, element in ElementTree.iterparse(io.BytesIO(sheet)):
        if local(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            inside = {local(each.tag): each.text or "" for each in cell}
            if "f" not in inside or "is" in inside:
                continue
            stored = inside.get("v")
            if stored is None or (not stored and cell.get("t") != "str"):  # Empty text is a result.
                empty.append(Cell(row, column))
            elif stored == "0":
                zero.append(Cell(row, column))
            else:
                calculated = True
        element.clear()
    # XlsxWriter, and so pandas, stores 0 for every formula and asks Excel to work them out on opening.
    awaits_excel = any(given.get("fullCalcOnLoad") in ("1", "true") for _, given in book)
    return Marks(empty + zero if awaits_excel and not calculated else empty)


def _xlsb(parts: OfficeZip, main: str, name: str) -> Marks:
    def spelt(text: str) -> bytes:
        data = text.encode("utf-16-le")
        return struct.pack("<I", len(data) // 2) + data

    book = parts.read(main)
    part = next(link.part for key, link in parts.links(main).items() if spelt(key) + spelt(name) in book)
    found = _XLSB_MERGES.search(parts.read(part))
    return Marks(merges=[Merge(*corners) for corners in struct.iter_unpack("<3x4I", found[1] if found else b"")])


def _mark_ods_row(element: ElementTree.Element, rows: range, marks: Marks) -> None:
    column = 0
    for cell in element:
        given = _attributes(cell)
        columns = range(column, min(column + int(given.get("number-columns-repeated", 1)), _SHEET_COLUMNS))
        height, width = (int(given.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if height * width > 1:
            marks.merges += [Merge(row, row + height - 1, column, column + width - 1) for row in rows]
        if "formula" in given and not len(cell) and not any(key.endswith("value") for key in given):
            # One row of a repeated run is enough to stop the use of its column.
            marks.uncalculated += [Cell(rows.start, each) for each in columns]
        column = columns.stop


def _ods(parts: OfficeZip, name: str) -> Marks:
    content, marks, row = parts.read("content.xml"), Marks(), 0
    if b"-spanned" not in content and b":formula" not in content:
        return marks
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if local(element.tag) == "table-row":
            rows = range(row, min(row + int(_attributes(element).get("number-rows-repeated", 1)), _SHEET_ROWS))
            _mark_ods_row(element, rows, marks)
            row = rows.stop
            element.clear()
        elif local(element.tag) == "table":
            if _attributes(element).get("name") == name:
                break
            marks, row = Marks(), 0
    return marks


def zipped_marks(parts: OfficeZip, name: str) -> Marks:
    if (main := parts.main_part) is None:
        return _ods(parts, name)
    return (_xlsb if main.lower().endswith(".bin") else _xlsx)(parts, main, name)


def xls_marks(stream: bytes, position: int) -> Marks:
    """The format always stores a result, so a program that cannot calculate stores empty text for them all."""
    starts = [struct.unpack_from("<I", data)[0] for kind, data in records(stream) if kind == _XLS_SHEET]
    formulas = [data for kind, data in records(stream, starts[position]) if kind == _XLS_FORMULA]
    if any(data[6:7] != b"\x03" or data[12:14] != b"\xff\xff" for data in formulas):
        return Marks()
    return Marks([Cell(*struct.unpack_from("<HH", data)) for data in formulas])
