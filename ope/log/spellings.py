"""Columns that may be measurements or actions, such as <5 and 0.9%. Only the log's roles can say which."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ope.findings import InputError, quoted
from ope.tables import columns
from ope.tables.inference import infer
from ope.tables.reading import PROBLEMS, Reading, fold

# What was noted in reading a column as a measurement, which is untrue of it as an action.
_ON_MEASUREMENTS = ("censored_values", "percentages", "durations", "spellings_merged")


def as_written(column: pd.Series, spellings: Mapping[str, str]) -> pd.Series:
    """The file's own spelling of a column read as numbers, unless the user has changed its values since."""
    if column.name not in spellings or not columns.is_quantity(column):
        return column
    pairs = json.loads(spellings[column.name])
    numbers = pd.Index([number for number, _ in pairs], dtype=np.float64)
    values = columns.as_quantity(column)
    if not pd.Index(values).isin(numbers).all():
        return column
    if numbers.has_duplicates:
        alike = [cell for (_, cell), repeated in zip(pairs, numbers.duplicated(keep=False), strict=True) if repeated]
        raise InputError(
            f"Column {quoted(column.name)} was read as a measurement, in which {quoted(alike[0])} and another value "
            "became the same number. To use it as the action or as codes, read it as text: "
            "pandas.read_csv(path, dtype=str)."
        )
    cells = pd.array([cell for _, cell in pairs], columns.TEXT)
    return pd.Series(cells.take(numbers.get_indexer(values)), column.index, name=column.name)


@dataclass(frozen=True)
class Settled:
    table: pd.DataFrame
    notes: list[Any]
    changed: list[str]


def settled(
    table: pd.DataFrame, action: str, spellings: Mapping[str, str], notes: Sequence[Any], codes: Collection[str] = ()
) -> Settled:
    """The action and `codes` as they were written; and as measurements, the others that were kept as text in case."""
    labelled = set(map(fold, (action, *codes)))
    table, notes, changed = table.copy(deep=False), list(notes), []
    waiting = {note[0] for note in notes if note[1] == "limits_as_text"}
    notes = [note for note in notes if note[1] != "limits_as_text"]
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        if fold(name) in labelled and name in spellings:
            column = as_written(table[name], spellings)
            if not columns.is_quantity(column):
                table[name] = column.array
                notes = [note for note in notes if note[0] != name or note[1] not in _ON_MEASUREMENTS]
                doubts = table.attrs.get(PROBLEMS, {})
                table.attrs = {PROBLEMS: {key: text for key, text in doubts.items() if key != name}}
                changed.append(name)
        elif fold(name) not in labelled and name in waiting and not columns.is_quantity(table[name]):
            reading = Reading(action=str(action))
            table[name] = infer({name: table[name].astype(columns.TEXT)}, reading)[name].array
            notes += reading.notes
            changed.append(name)
    return Settled(table, notes, changed)
