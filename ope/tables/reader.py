"""Opening a file as a table. Its first bytes say what it is, since names mislead."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ope.findings import InputError, unknown
from ope.tables import statistical
from ope.tables.arrow import FEATHER_MAGIC, PARQUET_MAGIC, feather, parquet_bytes
from ope.tables.delimited import read_delimited
from ope.tables.inference import declared_missing, infer, with_spelling
from ope.tables.json_lines import json_lines
from ope.tables.parquet import parquet
from ope.tables.parsing import parsing
from ope.tables.r_data import r_data
from ope.tables.reading import Reading, check_width, fold
from ope.tables.unpacking import to_text, unpack
from ope.tables.workbooks import workbook
from ope.utils.files import PathLike

_FORMATS: dict[str, tuple[bytes, Callable[[bytes, Reading], pd.DataFrame]]] = {
    "Parquet": (PARQUET_MAGIC, parquet_bytes),
    "Feather": (FEATHER_MAGIC, feather),
    "Excel": (rb"PK\x03\x04|\xd0\xcf\x11\xe0", workbook),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", statistical.sas),
    "SAS transport": (rb"HEADER RECORD\*{7}", statistical.sas_transport),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", statistical.stata),
    "SPSS": (rb"\$FL[23]", statistical.spss),
    "SPSS portable": (rb"(?s).{40}ASCII SPSS PORT FILE|.{456,470}SPSSPORT", statistical.spss_portable),
    "R data": (rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n(\d{6}\r?\n){2}", r_data),
}
# Whole files that hold no table that can be read, and the way out of each.
_NOT_READ = {
    rb"\*\*COMPRESSED\*\* |LIB CONTROL ": (
        "it is a SAS CPORT file, which only SAS can open. Restore it with PROC CIMPORT, and use the .sas7bdat file"
    ),
    rb"\0{12}\xc2\xea\x81\x63": "it is a SAS catalogue, which holds formats and no rows. Give the .sas7bdat file",
    rb"(?s).{8}ENCRYPTEDSAV": "it is an SPSS file with a password. Save a copy without one",
}


def is_parquet(path: PathLike) -> bool:
    """Whether it is a folder, or a Parquet file on disk."""
    file = Path(path)
    if not file.is_file():
        return file.is_dir()
    with file.open("rb") as stream:
        return bool(re.match(PARQUET_MAGIC, stream.read(8)))


def _with_options(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    return with_spelling(declared_missing(table, reading), reading)


def _read(path: PathLike, reading: Reading) -> pd.DataFrame:
    if str(path) != "-" and is_parquet(path):
        reading.how["format"] = "Parquet"
        return _with_options(parquet(Path(path), reading), reading)
    content = unpack(sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes(), reading)
    for kind, (magic, reader) in _FORMATS.items():
        if re.match(magic, content):
            reading.how["format"] = kind
            with parsing(kind):
                table = reader(content, reading)
                return table if kind == "Excel" else _with_options(table, reading)
    for magic, refusal in _NOT_READ.items():
        if re.match(magic, content):
            raise InputError(refusal)
    text = to_text(content, reading)
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        reading.how["format"] = "JSON Lines"
        return _with_options(json_lines(text), reading)
    if re.match(r"(?i)\s*(<(!doctype|html|\?xml|table)|%PDF)", text):
        raise InputError("it is a web page, XML or PDF, whatever its name. Save it as CSV or as an Excel workbook")
    return infer(read_delimited(text, reading), reading)


def read(path: PathLike, reading: Reading) -> pd.DataFrame:
    try:
        table = _read(path, reading)
        check_width(table.shape[1])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except InputError as error:
        raise InputError(
            f"Cannot read {path}: {str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}"
        ) from error.__cause__
    for name in reading.na_values if isinstance(reading.na_values, Mapping) else ():
        if fold(name) not in map(fold, table.columns):
            raise InputError(f"na_values: {unknown('column', name, table.columns)}")
    return reading.attach(table)


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    na_values: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    skip_rows: int | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read delimited text, Parquet, Feather, JSON Lines, Excel, SAS, Stata, SPSS or R data; "-" is standard input.

    The options are for what the file does not show. What was done in reading it travels with the table and
    becomes findings. A column that is truly ambiguous stays text, and using it raises `InputError`.

    Parameters
    ----------
    sheet
        A sheet, a file in a zip, a data set in a SAS transport file or a data frame in R data, by name; or a sheet's
        number, from 1.
    separator, encoding, decimal
        Of delimited text; the encoding also of SAS, Stata, SPSS and R files. The decimal mark is "." or ",".
    date_order
        "dmy" or "mdy", for dates such as 03/04/2024.
    na_values
        Further codes for a missing value, such as -9: for every column, or as a mapping from column to codes.
    skip_rows
        The number of lines above the column names.
    value_labels
        Whether Stata, SPSS and R (haven) codes are read as their labels.
    """
    return read(path, Reading(sheet, separator, encoding, decimal, date_order, na_values, skip_rows, value_labels))
