"""Excel and OpenDocument workbooks."""

import datetime
import io
from typing import Any

import pandas as pd

from ope.findings import InputError
from ope.tables import layout
from ope.tables.inference import infer
from ope.tables.parsing import pick
from ope.tables.reading import Reading

MAX_SHEET_CELLS = 200_000_000


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # A fourth decimal keeps a stored 1.234 from looking like a thousand.
        return text + "0" if len((text := repr(cell)).partition(".")[2]) == 3 and "e" not in text else text
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def workbook(content: bytes, reading: Reading) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    tables = [name for name, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1]
    shown = {each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible}
    tables = [name for name in tables if name in shown] or tables
    sheet = sheets[
        pick("sheet", list(sheets), lambda name: name in tables if tables else sheets[name].height > 0, reading)
    ]
    if sheet.height * sheet.width > MAX_SHEET_CELLS:
        raise InputError(f"its sheet has over {MAX_SHEET_CELLS:,} cells. Export it as CSV or Parquet")
    grid = ([_cell_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)[reading.skip_rows :])
    rows: list[layout.Row] = [row for row in grid if not layout.is_blank(row)]
    position = layout.trimmed(rows, reading)
    return infer(layout.from_rows(rows[position], rows[position + 1 :], reading), reading)
