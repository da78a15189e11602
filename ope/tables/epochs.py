"""Dates and durations that a file stores as a count of units, from an epoch or from zero."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ope.findings import count, quoted
from ope.tables.reading import Reading
from ope.tables.value_labels import ValueLabels, warn_of_codes, without_na_values
from ope.utils.arrays import Floats

MINUTE, HOUR, DAY = 60, 3600, 86_400
YEAR = 365.25 * DAY
# pandas can hold no longer a duration at its finest resolution.
_LONGEST = 290 * YEAR


def seconds_to(day: str) -> int:
    """From the start of 1970."""
    return int(np.datetime64(day, "s").astype(np.int64))


class Times(NamedTuple):
    """Dates as seconds since 1970, or durations as seconds."""

    seconds: Floats
    are_dates: bool


def month_starts(months: Floats) -> Floats:
    """Months since January 1970 as seconds since then. One that no calendar has is infinitely far."""
    known = np.abs(months) < 12 * 100_000
    starts = np.floor(np.where(known, months, 0)).astype(np.int64).astype("datetime64[M]").astype("datetime64[s]")
    return np.where(known, starts.astype(np.int64), np.where(np.isnan(months), np.nan, np.inf))


def without_codes(column: pd.Series, labels: ValueLabels, reading: Reading, *, are_dates: bool) -> pd.Series:
    """Stored times without the user's codes. A 99 meant for every column is a true birthday in 1960, and stays."""
    if not are_dates or isinstance(reading.na_values, Mapping):
        column = without_na_values(column, reading)
    warn_of_codes(column, labels, reading)
    return column


def as_times(stored: pd.Series, times: Times, reading: Reading) -> pd.Series:
    """The column as datetime64 or timedelta64, in microseconds so that the years 1 and 9999 fit."""
    name, seconds = str(stored.name), times.seconds
    low, high = (seconds_to("0001-01-01"), seconds_to("10000-01-01")) if times.are_dates else (-_LONGEST, _LONGEST)
    possible = (seconds >= low) & (seconds < high)
    if n_impossible := int((~possible & ~np.isnan(seconds)).sum()):
        misformatted = (~possible & np.isfinite(stored.to_numpy(np.float64, na_value=np.nan))).sum() > possible.sum()
        reading.note(
            "impossible_times",
            "warning",
            f"In column {quoted(name)}, {count(n_impossible)} values are too large for a "
            f"{'date' if times.are_dates else 'duration'}. "
            + ("The column was read as the numbers stored." if misformatted else "They were read as missing."),
            "Check the column's format in the program that wrote it.",
            name,
        )
        if misformatted:
            return stored
    # Whole seconds apart from their fraction, since a float cannot count that many microseconds.
    whole, fraction = np.divmod(np.where(possible, seconds, 0), 1)
    microseconds = whole.astype(np.int64) * 10**6 + np.rint(fraction * 10**6).astype(np.int64)
    values = microseconds.astype("datetime64[us]" if times.are_dates else "timedelta64[us]")
    values[~possible] = "NaT"
    return pd.Series(values, stored.index, name=stored.name)
