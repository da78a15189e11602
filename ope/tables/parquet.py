"""Parquet files and folders."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from ope.findings import InputError, listing, quoted
from ope.tables.arrow import as_pandas, open_parquet, parsing_parquet
from ope.tables.delta import current_files
from ope.tables.parts import StoredFile
from ope.tables.promotion import common_type, time_zones
from ope.tables.reading import Reading, check_width

# A smaller table is read whole, so that duplicated rows are judged on every column.
LARGE_CELLS = 5_000_000
_NOT_PARTS = (".txt", ".md", ".json", ".log", ".ini", ".db")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# A folder called site=01 holds a code, whose zero must stay.
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class Dataset:
    files: tuple[StoredFile, ...]
    schema: pa.Schema

    def __len__(self) -> int:
        return sum(sum(file.group_rows) for file in self.files)


def _is_part(file: Path) -> bool:
    return file.suffix.lower() not in _NOT_PARTS and not any(part[0] in "._" for part in file.parts)


def _partition_of(file: Path) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in file.parent.parts if "=" in folder)
    return {unquote(name): None if value == _NO_PARTITION else unquote(value) for name, value in pairs}


def _partition_type(name: str, files: Sequence[StoredFile]) -> pa.DataType:
    values = {value for file in files if (value := file.partition.get(name)) is not None}
    return pa.int64() if all(map(_WHOLE_NUMBER.fullmatch, values)) else pa.string()


@contextmanager
def _naming(file: Path, root: Path) -> Iterator[None]:
    """Say which file of a folder is at fault."""
    try:
        with parsing_parquet():
            yield
    except InputError as error:
        if file == root:
            raise
        raise InputError(f"{file.relative_to(root)}: {error}") from error


def _open(path: Path, partition: Mapping[str, str | None]) -> tuple[StoredFile, pa.Schema]:
    with path.open("rb") as stream:
        if (start := stream.read(3)) and start != b"PAR":
            raise InputError("it is not a Parquet file, and a folder is read as Parquet. Move it, or give one file")
    with open_parquet(path) as stored:
        schema, metadata = stored.schema_arrow, stored.metadata
        group_rows = tuple(metadata.row_group(group).num_rows for group in range(metadata.num_row_groups))
    check_width(len(schema))
    if len(set(schema.names)) < len(schema):
        repeated = {name for name in schema.names if len(schema.get_all_field_indices(name)) > 1}
        raise InputError(f"it has several columns called {listing(sorted(repeated))}. Rename or remove all but one")
    return StoredFile(path, frozenset(schema.names), group_rows, partition), schema


def _column_of(root: Path, name: str, file: str) -> pa.ChunkedArray:
    with _naming(root / file, root), open_parquet(root / file) as stored:
        return stored.read([name])[name]


def _note_differences(name: str, stored: set[pa.DataType], common: pa.DataType, absent: int, reading: Reading) -> None:
    column, remedy = f"Column {quoted(name)}", "Export every file with the same columns and types."
    if absent:
        message = f"{column} is not in {absent:,} of the folder's files, so it is missing in their rows."
        reading.note("parts_differ", "warning", message, remedy, name)
    if not pa.types.is_timestamp(common):
        return
    if len(time_zones(stored)) > 1 and common.tz == "UTC":
        message = f"{column} has different time zones in the folder's files, so its times and days are those of UTC."
        reading.note("parts_differ", "warning", message, remedy, name)
    if common.unit != "ns" and any(getattr(kind, "unit", None) == "ns" for kind in stored):
        message = f"{column} was read to the microsecond, since some files have dates that nanoseconds cannot hold."
        reading.note("parts_differ", "info", message, remedy, name)


def _joined(
    root: Path,
    partitions: Mapping[Path, Mapping[str, str | None]],
    declared: Mapping[str, pa.DataType],
    reading: Reading,
) -> Dataset:
    """The files as one table. A partition column that is also in the files is taken from them."""
    files = []
    stored: dict[str, dict[str, pa.DataType]] = {}  # by column, then by file
    for path, partition in partitions.items():
        with _naming(path, root):
            file, schema = _open(path, partition)
        files.append(file)
        label = str(path.relative_to(root))
        for name, kind in zip(schema.names, schema.types, strict=True):
            stored.setdefault(name, {})[label] = kind
    partition_names = dict.fromkeys(name for file in files for name in file.partition)
    types = {}
    for name in stored | partition_names:
        kinds = stored.get(name, {})
        types[name] = common_type(name, kinds, partial(_column_of, root, name))
        if name in partition_names and pa.types.is_null(types[name]):
            types[name] = declared.get(name) or _partition_type(name, files)
        absent = sum(
            name not in file.partition and name not in file.names and any(file.group_rows)
            for file in (files if len(kinds) < len(files) else ())
        )
        _note_differences(name, set(kinds.values()), types[name], absent, reading)
    check_width(len(types))
    return Dataset(tuple(files), pa.schema(types))


def parquet_dataset(path: Path, reading: Reading) -> Dataset:
    """From the files' footers. `path` is absolute, so that a worker with another working folder finds them."""
    if not path.is_dir():
        return _joined(path, {path: {}}, {}, reading)
    if snapshot := current_files(path):
        reading.how["format"] = "Delta Lake"
        message = (
            f"The folder is a Delta Lake table. Only the {len(snapshot.files):,} files that are current at "
            f"version {snapshot.version} were read."
        )
        reading.note("delta_table", "info", message)
        partitions = {file: given or _partition_of(file.relative_to(path)) for file, given in snapshot.files.items()}
        return _joined(path, partitions, snapshot.partition_types, reading)
    files = sorted((file for file in path.rglob("*") if file.is_file() and _is_part(file.relative_to(path))), key=str)
    if not files:
        raise InputError("the folder has no Parquet file. Give a file, or a folder of Parquet files")
    return _joined(path, {file: _partition_of(file.relative_to(path)) for file in files}, {}, reading)


def parquet(path: Path, reading: Reading) -> pd.DataFrame:
    dataset = parquet_dataset(root := path.resolve(), reading)
    large = len(dataset) * len(dataset.schema) > LARGE_CELLS
    names = reading.selection(dataset.schema.names) if large else dataset.schema.names
    reading.unread = "unknown" if len(names) < len(dataset.schema) else None
    tables = []
    for file in dataset.files:
        with _naming(file.path, root):
            tables.append(file.read(dataset.schema, names))
    with parsing_parquet():
        return as_pandas(pa.concat_tables(tables))
