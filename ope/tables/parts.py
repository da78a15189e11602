"""A Parquet file or folder as parts that any worker can read for itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.dataset

from ope.findings import InputError
from ope.tables.parsing import parsing

PART_ROWS = 500_000
BATCH_ROWS = 125_000


@dataclass(frozen=True)
class Part:
    fragment: Any  # some row groups of one file
    schema: pa.Schema
    start: int  # the position of its first row in the whole table

    def batches(self, columns: Sequence[str]) -> Iterator[tuple[int, pa.Table]]:
        """Each with its first row's position. Small row groups are joined, and large ones are read in pieces."""
        start, held, size = self.start, [], 0
        options: dict[str, Any] = {"batch_size": BATCH_ROWS, "batch_readahead": 0, "use_threads": False}
        options["fragment_scan_options"] = pyarrow.dataset.ParquetFragmentScanOptions(
            pre_buffer=False, use_buffered_stream=True, buffer_size=2**20
        )
        try:
            with parsing("Parquet"):
                stream = self.fragment.to_batches(schema=self.schema, columns=list(columns), **options)
            while True:
                with parsing("Parquet"):
                    batch = next(stream, None)
                if batch is not None:
                    held.append(batch)
                    size += len(batch)
                if size and (batch is None or size >= BATCH_ROWS // 2):
                    yield start, pa.Table.from_batches(held)
                    start, held, size = start + size, [], 0
                if batch is None:
                    return
        except InputError as error:
            raise InputError(
                f"Cannot read {self.fragment.path}: {error}, and check that every worker can reach it."
            ) from error


def parts_of(dataset: Any) -> list[Part]:
    parts, start = [], 0
    for fragment in dataset.get_fragments():
        ids, size, groups = [], 0, fragment.row_groups
        for group in groups:
            ids.append(group.id)
            size += group.num_rows
            if size >= PART_ROWS or group is groups[-1]:
                parts.append(Part(fragment.subset(row_group_ids=ids), dataset.schema, start))
                ids, size, start = [], 0, start + size
    return parts
