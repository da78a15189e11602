"""Parquet files and folders."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset

from ope.findings import InputError
from ope.tables.columns import from_arrow
from ope.tables.parsing import parsing
from ope.tables.reading import Reading, check_width

# A smaller table is read whole, so that duplicated rows are judged on every column.
LARGE_CELLS = 5_000_000
_NOT_PARTS = (".txt", ".md", ".json", ".log", ".ini", ".db")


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
