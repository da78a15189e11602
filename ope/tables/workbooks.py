"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from typing import TYPE_CHECKING, Any

import pandas as pd

from ope.findings import InputError, quoted
from ope.tables import layout, office_binary
from ope.tables.columns import MISSING_WORDS
from ope.tables.inference import declared_missing, infer
from ope.tables.merged_cells import Sheet
from ope.tables.office_zip import OfficeZip
from ope.tables.parsing import pick
from ope.tables.reading import Reading
from ope.tables.sheet_marks import Cell, Merge, xls_marks, zipped_marks

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

MAX_SHEET_CELLS = 200_000_000
_CLOCK = re.compile(r"(-?)([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
# OpenDocument's spelling, which calamine passes on when it is not a time of day.
_ISO_DURATION = re.compile(r"(-?)PT([0-9]{1,6})H([0-9]{1,2})M([0-9]{1,2}(?:\.[0-9]+)?)S")
# A time formatted h:mm that passes 24 hours arrives as one of Excel's first days, up to its false 29 February.
_DAY_ZERO, _LEAP_DAY = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 3, 1)


def _matched_duration(match: re.Match[str]) -> datetime.timedelta:
    sign, hours, minutes, seconds = match.groups()
    duration = datetime.timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds or 0))
    return -duration if sign else duration


def _as_duration(cell: Any) -> datetime.timedelta | None:
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(_DAY_ZERO, cell) - _DAY_ZERO
    if isinstance(cell, str) and (spelt := _ISO_DURATION.fullmatch(cell)):
        return _matched_duration(spelt)
    return cell if isinstance(cell, datetime.timedelta) else None


def _clock_text(duration: datetime.timedelta) -> str:
    minutes, milliseconds = divmod(round(abs(duration.total_seconds()) * 1000), 60_000)
    sign = "-" if duration.total_seconds() < 0 else ""
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")


def _cell_text(cell: Any, clocks: set[str]) -> str:
    """Text keeps its spelling. `clocks` gathers the text of the cells that were stored as times."""
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # A fourth decimal keeps a stored 1.234 from looking like a thousand.
        return text + "0" if len((text := repr(cell)).partition(".")[2]) == 3 and "e" not in text else text
    if (duration := _as_duration(cell)) is not None:
        clocks.add(text := _clock_text(duration))
        return text
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _duration(text: str) -> datetime.timedelta | None:
    if clock := _CLOCK.fullmatch(text):
        return _matched_duration(clock)
    if re.fullmatch(r"1900-0[12]-[0-9]{2}(T[0-9:.]+)?", text):
        moment = pd.to_datetime(text, errors="coerce")
        return moment - _DAY_ZERO if moment < _LEAP_DAY else None
    return datetime.timedelta(0) if text == "0" else None


def _durations(name: str, cells: pd.Series, reading: Reading) -> pd.Series:
    """A column that is mostly times. With anything else in it, it stays text and is a problem."""
    cells = declared_missing(pd.DataFrame({name: cells.str.strip()}), reading)[name]
    cells = cells.mask(cells.str.lower().isin(MISSING_WORDS))
    durations = {text: _duration(text) for text in cells.dropna().unique()}
    if stray := [text for text, duration in durations.items() if duration is None]:
        reading.problems[name] = (
            f"Column {quoted(name)} has {quoted(stray[0])} in row {cells.isin(stray).argmax() + 1}: the other cells "
            "are times or durations. Mend it, or if it means missing, give it to --na-values."
        )
        return cells
    return pd.Series([durations.get(text) for text in cells], dtype="timedelta64[us]")


def _is_of_times(cells: pd.Series, clocks: set[str]) -> bool:
    if not clocks or not cells.isin(clocks).any():
        return False
    present = [text for text in cells.str.strip() if text.lower() not in MISSING_WORDS]
    are_times = [_duration(text) is not None for text in present if text != "0"]  # 0 suits either kind.
    return 2 * sum(are_times) >= len(are_times)


def _typed(cells: dict[str, pd.Series], clocks: set[str], reading: Reading) -> pd.DataFrame:
    settled = {}
    for name, column in cells.items():
        if (uncalculated := column == layout.UNCALCULATED).any():
            reading.problems[name] = (
                f"Column {quoted(name)} has a formula with no stored value in row {uncalculated.argmax() + 1} "
                f"({uncalculated.sum():,} in all). Open the file in Excel or LibreOffice, recalculate it and save it."
            )
            message = f"Column {quoted(name)} has formulas with no stored value, and cannot be used."
            reading.note("uncalculated_formulas", "info", message, "Recalculate the workbook and save it.")
            settled[name] = column
        elif _is_of_times(column, clocks):
            settled[name] = _durations(name, column, reading)
    inferred = infer({name: column for name, column in cells.items() if name not in settled}, reading)
    return pd.DataFrame({name: settled[name] if name in settled else inferred[name] for name in cells})


def _chosen(book: "CalamineWorkbook", reading: Reading) -> "CalamineSheet":
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    worksheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    shown = {each.name for each in worksheets if each.visible == SheetVisibleEnum.Visible}
    # With a sheet named, the others are not opened.
    sheets = {each.name: book.get_sheet_by_name(each.name) for each in worksheets if reading.sheet is None}
    tables = [name for name, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1]
    usable = [name for name in tables if name in shown] or tables or [name for name in sheets if sheets[name].height]
    name = pick("sheet", book.sheet_names, usable.__contains__, reading)
    if name not in (each.name for each in worksheets):
        raise InputError(f"its sheet {quoted(name)} is a chart or a macro, not a table. Choose another with --sheet")
    return sheets[name] if name in sheets else book.get_sheet_by_name(name)


def _grid(sheet: "CalamineSheet", uncalculated: list[Cell], clocks: set[str]) -> list[list[str]]:
    corners = [*uncalculated, Cell(*(sheet.end or (-1, -1)))]
    height, width = max(cell.row for cell in corners) + 1, max(cell.column for cell in corners) + 1
    if height * width > MAX_SHEET_CELLS:
        raise InputError(f"its sheet has over {MAX_SHEET_CELLS:,} cells. Export it as CSV or Parquet")
    stored = sheet.to_python(skip_empty_area=False) if sheet.height else []
    grid = [[_cell_text(cell, clocks) for cell in row] + [""] * (width - len(row)) for row in stored]
    grid += [[""] * width for _ in range(height - len(grid))]
    for row, column in uncalculated:
        grid[row][column] = layout.UNCALCULATED
    return grid


def workbook(content: bytes, reading: Reading) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    if content.startswith(office_binary.MAGIC):
        stream = office_binary.workbook_stream(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _chosen(book, reading)
        marks = xls_marks(stream, book.sheet_names.index(sheet.name))
    else:
        parts = OfficeZip(zipfile.ZipFile(io.BytesIO(content)))
        sheet = _chosen(CalamineWorkbook.from_filelike(io.BytesIO(parts.with_usual_names() or content)), reading)
        marks = zipped_marks(parts, sheet.name)
    ranges = sheet.merged_cell_ranges or []
    merges = marks.merges or [Merge(top, bottom, left, right) for (top, left), (bottom, right) in ranges]
    clocks: set[str] = set()
    names, rows = Sheet(_grid(sheet, marks.uncalculated, clocks), merges, reading).table()
    return _typed(layout.from_rows(names, rows, reading), clocks, reading)
