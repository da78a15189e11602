"""Formats that come with their own structure, each through the library that knows it."""

import datetime
import io
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset

from ope.findings import InputError, listing, quoted, unknown
from ope.tables import layout
from ope.tables.columns import from_arrow, widened
from ope.tables.inference import declared_missing, infer
from ope.tables.reading import Reading, check_width, fold

MAX_SHEET_CELLS = 200_000_000
# A smaller table is read whole, so that duplicated rows are judged on every column.
LARGE_CELLS = 5_000_000
_NOT_PARTS = (".txt", ".md", ".json", ".log", ".ini", ".db")


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """A library can fail on a damaged file with any exception, and each means the same to the user."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is not a whole {kind} file ({str(error)[:200]}). Export it again") from error


def _is_part(file: Path) -> bool:
    return file.suffix.lower() not in _NOT_PARTS and not any(part[0] in "._" for part in file.parts)


def parquet_dataset(path: Path) -> Any:
    with parsing("Parquet"):
        files = sorted(
            str(file)
            for file in (path.rglob("*") if path.is_dir() else [path])
            if file.is_file() and (file == path or _is_part(file.relative_to(path)))
        )
        if not files:
            raise InputError("the folder has no Parquet file. Give a file, or a folder of Parquet files")
        options = (
            {"format": "parquet", "partitioning": "hive", "partition_base_dir": str(path)} if path.is_dir() else {}
        )
        dataset = pyarrow.dataset.dataset(files, **options)
        # Parts may differ, as when a column is empty in one of them.
        schemas = [dataset.schema, *(fragment.physical_schema for fragment in dataset.get_fragments())]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        check_width(len(schema))
        # A folder called site=01 holds a code, whose zero must stay.
        for name in set(re.findall(r"([^/\\=]+)=0[0-9]+(?=[/\\])", "\n".join(files))) if path.is_dir() else ():
            if name in schema.names and name not in schemas[1].names:
                schema = schema.set(schema.get_field_index(name), pa.field(name, pa.string()))
        return pyarrow.dataset.dataset(files, schema=schema, **options)


def parquet(path: Path, reading: Reading) -> pd.DataFrame:
    dataset = parquet_dataset(path)
    with parsing("Parquet"):
        large = dataset.count_rows() * len(dataset.schema) > LARGE_CELLS
        names = reading.selection(dataset.schema.names) if large else dataset.schema.names
        reading.unread = "unknown" if len(names) < len(dataset.schema) else None
        return from_arrow(dataset.to_table(columns=names))


def _pick(kind: str, names: list[str], usable: Callable[[str], bool], reading: Reading) -> str:
    chosen = reading.sheet
    if chosen is None:
        if len(found := [name for name in names if usable(name)]) != 1:
            raise InputError(
                f"it has the {kind}s {listing(found)}. Choose one with --sheet NAME" if found else "it has no table"
            )
        chosen = found[0]
    matches = [name for name in names if fold(name) == fold(chosen)]
    if not matches and not (str(chosen).isdecimal() and 1 <= int(chosen) <= len(names)):
        raise unknown(kind, chosen, names)
    reading.how[kind] = name = matches[0] if matches else names[int(chosen) - 1]
    return name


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
        _pick("sheet", list(sheets), lambda name: name in tables if tables else sheets[name].height > 0, reading)
    ]
    if sheet.height * sheet.width > MAX_SHEET_CELLS:
        raise InputError(f"its sheet has over {MAX_SHEET_CELLS:,} cells. Export it as CSV or Parquet")
    grid = ([_cell_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)[reading.skip_rows :])
    rows: list[layout.Row] = [row for row in grid if not layout.is_blank(row)]
    position = layout.trimmed(rows, reading)
    return infer(layout.from_rows(rows[position], rows[position + 1 :], reading), reading)


def statistical(function: str) -> Callable[[bytes, Reading], pd.DataFrame]:
    """SAS, Stata and SPSS. Their declared missing values arrive as missing."""

    def read(content: bytes, reading: Reading) -> pd.DataFrame:
        import pyreadstat

        table, meta = getattr(pyreadstat, function)(io.BytesIO(content), encoding=reading.encoding)
        for name, kind in meta.readstat_variable_types.items():
            if kind == "float" and table[name].dtype == float:
                table[name] = widened(table[name])
        labelled = meta.variable_value_labels if reading.value_labels else {}
        used = {name: table[name].dropna().unique() for name in labelled}
        table = declared_missing(table, reading)  # While codes are still codes.
        for name, meanings in labelled.items():
            texts = [meanings.get(code) for code in sorted(used[name])]
            # Labels on a few values, such as the ends of a scale, do not make a category.
            if texts and None not in texts and len(set(texts)) == len(texts):
                table[name] = pd.Categorical(table[name].map(meanings), texts)
                message = f"In column {quoted(name)}, codes were read as their value labels."
                reading.note("value_labels", "info", message, "For the codes, give --no-value-labels.", name)
        return table

    return read


def r_data(content: bytes, reading: Reading) -> pd.DataFrame:
    try:
        import rdata
    except ImportError as error:
        raise InputError("R data needs the package rdata. Install it: pip install rdata") from error

    def times(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(values, unit=unit)

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": times("D"), "POSIXct": times("s")}
    found = rdata.conversion.convert(rdata.parser.parse_data(content), classes)
    objects = {"table": found} if isinstance(found, pd.DataFrame) else {str(name): each for name, each in found.items()}
    frames = [name for name, each in objects.items() if isinstance(each, pd.DataFrame)]
    return objects[_pick("data frame", frames, lambda _: True, reading)].reset_index(drop=True).rename(columns=str)


def json_lines(text: str) -> pd.DataFrame:
    """One object a line, or one array of objects."""
    records = []
    for number, line in enumerate([text] if text.lstrip().startswith("[") else text.split("\n"), 1):
        try:
            found = json.loads(line) if line.strip() else []
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"line {number} is not JSON, or is nested too deeply. Give one flat object a line"
            ) from error
        records += found if isinstance(found, list) else [found]
    if not all(isinstance(record, dict) for record in records):
        raise InputError("its JSON is not objects. Give one object a line, with a key for each column")
    check_width(len({key for record in records for key in record}))
    # As objects first, so that a long whole number beside a gap keeps its digits.
    table = pd.DataFrame(records, dtype=object)
    with parsing("JSON Lines"):
        whole = [name for name, column in table.items() if pd.api.types.infer_dtype(column) == "integer"]
        exact = {
            name: pd.array(table[name].tolist(), "Int64") for name in whole if table[name].dropna().abs().max() < 2**63
        }
        return table.assign(**exact).infer_objects()
