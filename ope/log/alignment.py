"""Matching something given per row to the rows of a log: by index, never by position."""

from typing import TypeVar

import pandas as pd

from ope.findings import InputError
from ope.log.records import Records

Indexed = TypeVar("Indexed", pd.Series, pd.DataFrame)


def aligned(given: Indexed, records: Records, source: str) -> Indexed:
    index = records.table.index
    if given.index.equals(index):
        return given
    if records.source_index is not None and given.index.equals(records.source_index):
        return given.iloc[records.row]
    if not (given.index.is_unique and index.is_unique):
        raise InputError(f"{source} cannot be matched to the log: an index has repeats. Give both a unique index.")
    positions = given.index.get_indexer(index)
    if (absent := positions < 0).any():
        raise InputError(
            f"{source} has no entry for row {records.row[absent][0] + 1} of the log ({absent.sum():,} such "
            "rows). Rows are matched by index, so give it the index of the log's table."
        )
    return given.iloc[positions]
