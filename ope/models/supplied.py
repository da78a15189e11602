"""Predictions that the user made elsewhere."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ope.findings import InputError, listing, quoted
from ope.log import Records
from ope.log.actions import by_action
from ope.log.alignment import aligned
from ope.tables.columns import as_numbers, find, refuse_rows
from ope.utils.arrays import Floats


def is_supplied(model: Any) -> bool:
    return isinstance(model, Mapping | pd.DataFrame | np.ndarray)


def _columns(given: Any, records: Records, keyword: str) -> dict[Any, pd.Series]:
    if isinstance(given, Mapping):
        return {label: records.table[find(records.table, name)] for label, name in given.items()}
    if isinstance(given, np.ndarray):
        logged = int(records.action.max()) + 1
        if given.ndim != 2 or len(given) != records.source_rows or not logged <= given.shape[1] <= len(records.actions):
            raise InputError(
                f"{keyword} is an array of shape {given.shape}. It needs a row for each of the table's "
                f"{records.source_rows:,} rows, and a column for each of {listing(records.actions)}."
            )
        whole = len(records) == records.source_rows
        frame = pd.DataFrame(
            given if whole else given[records.row], columns=records.actions[: given.shape[1]], copy=False
        )
        return dict(frame.items())
    return dict(aligned(given, records, keyword).items())


def supplied_predictions(given: Any, records: Records, keyword: str) -> Floats:
    """(n, K) from a DataFrame or array with a column an action, or a mapping from action to a column of the log.

    An action that was never logged and has no column is left as NaN.
    """
    columns = by_action(_columns(given, records, keyword), records.actions, keyword)
    matrix = np.full((len(records), len(records.actions)), np.nan)
    for index, action in enumerate(records.actions):
        if index in columns:
            matrix[:, index] = values = as_numbers(columns[index], records.row, "Give a prediction.")
            if (missing := np.isnan(values)).any():
                refuse_rows(columns[index], missing, records.row, f"{keyword} needs a prediction in every row.")
        elif (records.action == index).any():
            raise InputError(f"{keyword} has no predictions for the action {quoted(action)}. Give a column for it.")
    return matrix
