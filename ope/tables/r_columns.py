"""An R vector as a column, by its class."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ope.findings import quoted
from ope.tables.epochs import DAY, HOUR, MINUTE, YEAR, Times, as_times, month_starts, seconds_to, without_codes
from ope.tables.r_objects import RObject
from ope.tables.reading import Reading
from ope.tables.value_labels import ValueLabels, note_missing, with_labels, without_missing
from ope.utils.arrays import Floats

_DIFFTIME_UNITS = {"secs": 1, "mins": MINUTE, "hours": HOUR, "days": DAY, "weeks": 7 * DAY}
_PERIOD_UNITS = {"minute": MINUTE, "hour": HOUR, "day": DAY, "month": YEAR / 12, "year": YEAR}
_UTC = ("UTC", "GMT", "Etc/UTC", "Etc/GMT")
_INTEGER64_NA = np.iinfo(np.int64).min


def column_of(name: str, vector: RObject, reading: Reading) -> pd.Series:
    classes = vector.classes
    if "factor" in classes:
        return _factor(name, vector, reading)
    if "POSIXlt" in classes:
        seconds = _broken_down(vector)
        return as_times(pd.Series(seconds, name=name), Times(seconds, are_dates=True), reading)
    column = pd.Series(_values(vector), name=name)
    if vector.kind not in ("INT", "REAL", "STR"):
        return column
    column, labels = _without_declared(column, vector, reading), _labels(vector)
    if vector.kind == "STR" or not (times := _times(column, vector)):
        return with_labels(column, labels, reading)
    column = without_codes(column, labels, reading, are_dates=times.are_dates)
    seconds = np.where(column.isna(), np.nan, times.seconds)
    if "POSIXct" in classes:
        seconds = _wall_clock(name, seconds, next(iter(vector.text_attribute("tzone")), None), reading)
    return as_times(column, Times(seconds, times.are_dates), reading)


def _floats(vector: RObject) -> Floats:
    return np.ma.filled(np.ma.asarray(vector.values).astype(np.float64), np.nan)


def _values(vector: RObject) -> Any:
    if vector.kind == "STR":
        return pd.array(vector.texts(), pd.StringDtype())
    if vector.kind == "VEC":
        return _list_cells(vector)
    if vector.kind in ("INT", "LGL"):
        stored, gaps = np.ma.getdata(vector.values), np.ma.getmaskarray(vector.values).copy()
        if vector.kind == "LGL":
            return pd.arrays.BooleanArray(stored.astype(bool), gaps)
        return pd.arrays.IntegerArray(stored.astype(np.int32), gaps)
    if vector.kind != "REAL":
        return np.asarray(vector.values)
    if "integer64" in vector.classes:  # Its bits are kept in those of a double.
        whole = _floats(vector).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == _INTEGER64_NA)
    return _floats(vector)


def _list_cells(vector: RObject) -> np.ndarray:
    """Lists, which stop the work only if the column is used."""
    cells = np.empty(len(vector.values), object)
    for row, (_, item) in enumerate(vector.elements()):
        cells[row] = list(_values(item)) if item.kind in ("INT", "LGL", "REAL", "STR", "VEC") else []
    return cells


def _factor(name: str, vector: RObject, reading: Reading) -> pd.Series:
    levels = vector.attributes["levels"].texts()
    categories = list(dict.fromkeys(level for level in levels if level is not None))
    place_of = {level: place for place, level in enumerate(categories)}
    stored = np.nan_to_num(_floats(vector)).astype(np.intp)  # From 1, which leaves 0 for NA.
    codes = np.array([-1, *(-1 if level is None else place_of[level] for level in levels)])[stored]
    note_missing(name, int(((codes < 0) & (stored > 0)).sum()), reading)
    return pd.Series(pd.Categorical.from_codes(codes, categories, ordered="ordered" in vector.classes), name=name)


def _without_declared(column: pd.Series, vector: RObject, reading: Reading) -> pd.Series:
    if column.dtype == np.float64:
        # haven keeps the letter of a tagged NA in the fifth byte of the NaN, which is made a plain one here.
        numbers = column.to_numpy()
        tags = (numbers.view(np.uint64) >> np.uint64(32)) & np.uint64(0xFF)
        note_missing(str(column.name), int((np.isnan(numbers) & (tags > 0)).sum()), reading)
        column = pd.Series(np.where(np.isnan(numbers), np.nan, numbers), name=column.name)
    codes, ends = (
        list(_values(vector.attributes[key])) if key in vector.attributes else [] for key in ("na_values", "na_range")
    )
    if not (codes or ends):
        return column
    return without_missing(column, reading, codes, [(ends[0], ends[1])] if ends else [])


def _labels(vector: RObject) -> ValueLabels:
    """haven and sjlabelled call them labels, and foreign calls them value.labels."""
    labels = vector.attributes.get("labels") or vector.attributes.get("value.labels")
    if labels is None or labels.kind not in ("INT", "REAL", "STR"):
        return {}
    codes = _values(labels)
    if vector.kind != "STR":
        codes = pd.to_numeric(pd.Series(codes), errors="coerce").tolist()
    named = zip(codes, labels.text_attribute("names"), strict=False)
    return {code: text for code, text in named if text and pd.notna(code)}


def _times(column: pd.Series, vector: RObject) -> Times | None:
    classes, stored = set(vector.classes), column.to_numpy(np.float64, na_value=np.nan)
    if classes & {"Date", "dates"}:
        return Times(stored * DAY, are_dates=True)
    if "POSIXct" in classes:
        return Times(stored, are_dates=True)
    if "nanotime" in classes:
        return Times(stored / 10**9, are_dates=True)
    if "difftime" in classes:  # hms is one.
        return Times(stored * _DIFFTIME_UNITS[str(vector.text_attribute("units")[0])], are_dates=False)
    if classes & {"ITime", "Duration"}:
        return Times(stored, are_dates=False)
    if "times" in classes:
        return Times(stored * DAY, are_dates=False)
    if "Period" in classes:
        larger = sum(_floats(vector.attributes[unit]) * seconds for unit, seconds in _PERIOD_UNITS.items())
        return Times(stored + larger, are_dates=False)
    return None


def _broken_down(vector: RObject) -> Floats:
    """A POSIXlt, which holds the wall-clock time in parts."""
    second, minute, hour, day, month, since_1900 = (_floats(part) for _, part in vector.elements()[:6])
    first_of_month = month_starts((since_1900 - 70) * 12 + month)
    return first_of_month + (day - 1) * DAY + hour * HOUR + minute * MINUTE + second


def _wall_clock(name: str, seconds: Floats, zone: str | None, reading: Reading) -> Floats:
    """Instants as the clocks of their zone showed them, so that each keeps its calendar day."""
    if zone in _UTC:
        return seconds
    try:
        rules = ZoneInfo(zone or "")
    except (KeyError, ValueError, OSError):
        problem = f"the time zone {quoted(zone)}, which is not known here" if zone else "no time zone"
        reading.note(
            "time_zone_unknown",
            "warning",
            f"Column {quoted(name)} has {problem}. Its times were read in UTC, so hours and calendar days may differ "
            "from those that R showed.",
            'If they matter, name the zone in R, as in attr(x, "tzone") <- "Europe/London", and save it again.',
            name,
        )
        return seconds
    # pandas knows the offsets of fewer years than it can hold. Those beyond take the nearest new year's.
    nearest = np.nan_to_num(seconds).clip(seconds_to("1700-01-01"), seconds_to("2200-01-01"))
    instants = pd.DatetimeIndex(np.floor(nearest).astype(np.int64).astype("datetime64[s]"))
    offsets = instants.tz_localize("UTC").tz_convert(rules).tz_localize(None) - instants
    message = (
        f"In column {quoted(name)}, times were read as the clocks showed them in {quoted(zone)}. "
        "A span across a change of the clocks is longer or shorter by that change."
    )
    reading.note("time_zone", "info", message, column=name)
    local: Floats = seconds + offsets.total_seconds().to_numpy()
    return local
