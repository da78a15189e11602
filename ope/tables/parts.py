"""A Parquet file, and the parts of it that any worker can read for itself."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from ope.findings import InputError
from ope.tables.arrow import open_parquet, parsing_parquet
from ope.tables.promotion import converted

PART_ROWS = 500_000
BATCH_ROWS = 125_000


@dataclass(frozen=True)
class StoredFile:
    path: Path
    names: frozenset[str]  # of the columns in the file itself
    group_rows: tuple[int, ...]  # in each row group
    partition: Mapping[str, str | None]  # the values that all its rows share, from its folder's name

    def own(self, columns: Iterable[str]) -> list[str]:
        return [name for name in columns if name in self.names]

    def conformed(self, table: pa.Table, schema: pa.Schema, columns: Sequence[str]) -> pa.Table:
        """Some of its rows, with the columns and types of the whole table."""

        def column(name: str) -> pa.ChunkedArray:
            if name in self.names:
                return table[name]
            return pa.chunked_array([pa.repeat(pa.scalar(self.partition.get(name), pa.string()), len(table))])

        return pa.table({name: converted(name, column(name), schema.field(name).type) for name in columns})

    def read(self, schema: pa.Schema, columns: Sequence[str]) -> pa.Table:
        with parsing_parquet(), open_parquet(self.path) as stored:
            return self.conformed(stored.read(self.own(columns)), schema, columns)


@dataclass(frozen=True)
class Part:
    file: StoredFile
    groups: tuple[int, ...]
    schema: pa.Schema
    start: int  # the position of its first row in the whole table

    def _pieces(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        with parsing_parquet():
            stored = open_parquet(self.file.path, streamed=True)
        with stored:
            with parsing_parquet():
                stream = stored.iter_batches(BATCH_ROWS, self.groups, self.file.own(columns), use_threads=False)
            while True:
                with parsing_parquet():
                    batch = next(stream, None)
                if batch is None:
                    return
                yield self.file.conformed(pa.Table.from_batches([batch]), self.schema, columns)

    def batches(self, columns: Sequence[str]) -> Iterator[tuple[int, pa.Table]]:
        """Each with its first row's position. Small row groups are joined, and large ones are read in pieces."""
        start = self.start
        try:
            for piece in self._pieces(columns):
                yield start, piece
                start += len(piece)
        except InputError as error:
            raise InputError(
                f"Cannot read {self.file.path}: {error}, and check that every worker can reach it."
            ) from error


def parts_of(files: Iterable[StoredFile], schema: pa.Schema) -> list[Part]:
    parts, start = [], 0
    for file in files:
        groups, size = [], 0
        for group, rows in enumerate(file.group_rows):
            groups.append(group)
            size += rows
            if size and (size >= PART_ROWS or group == len(file.group_rows) - 1):
                parts.append(Part(file, tuple(groups), schema, start))
                groups, size, start = [], 0, start + size
    return parts
