"""An outcome column as numbers with known limits."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ope.findings import InputError, listing, quoted
from ope.tables import labels
from ope.tables.columns import as_numbers, as_text, factorize, refuse_rows, try_numbers
from ope.utils.arrays import Floats, Ints

# Past this, the squares and fourth powers behind an interval overflow.
LARGEST = 1e30


class Outcome(NamedTuple):
    values: Floats
    limits: tuple[float, float] | None
    binary: bool


def _events(column: pd.Series, event: Any) -> Floats:
    codes, values = factorize(as_text(column))
    keys, named = labels.keys(values, column.name), labels.position(event, values)
    if named is None and not labels.are_codes(values, column.name) and labels.key(event) in keys:
        named = keys.index(labels.key(event))
    if len(set(keys)) > 2 or (len(set(keys)) == 2 and named is None):
        found = f"the labels {listing(values)}" if len(values) <= 10 else f"{len(values):,} different values"
        raise InputError(
            f"event is {quoted(event)}, but column {quoted(column.name)} has {found}. "
            "Name one of two labels, or define the outcome with `derive`."
        )
    events: Floats = np.array([*(named is not None and key == keys[named] for key in keys), np.nan])[codes]
    return events


def read_outcome(column: pd.Series, rows: Ints, limits: tuple[float, float] | None, event: Any = None) -> Outcome:
    if event is not None:
        values = _events(column, event)
    else:
        numbers, unreadable = try_numbers(column)
        if unreadable.any() and np.isnan(numbers).all():
            found = {labels.key(label): label for label in as_text(column).dropna().unique()}
            if len(found) == 2:
                raise InputError(
                    f"Column {quoted(column.name)} has the labels {listing(found.values())}. Which is the "
                    "event? Name it with `event` (--event LABEL), and it will count as 1."
                )
        values = as_numbers(column, rows, "Correct it, or define the outcome with `derive`.")
    low, high = limits or (-LARGEST, LARGEST)
    if (bad := (values < low) | (values > high)).any():
        refuse_rows(column, bad, rows, f"that is outside the reward_range, {low:g} to {high:g}. Correct one of them.")
    binary = limits in (None, (0, 1)) and bool(((values == 0) | (values == 1) | np.isnan(values)).all())
    return Outcome(values, (0.0, 1.0) if binary else limits, binary)
