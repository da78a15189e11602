"""Dates, times and durations as counts of days, whatever their unit or time zone."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ope.utils.arrays import Bools, Floats

Stamps = NDArray[np.datetime64]
_MICROSECONDS_A_DAY = 86_400 * 10**6
# Databases write their least or greatest date for "no date": 0001-01-01, 1753-01-01, 2262-04-11, 9999-12-31.
# The limits leave room for de-identified logs, whose dates are shifted by a century or two.
_EARLIEST, _LATEST = (float(np.datetime64(day).astype(np.int64)) for day in ("1754-01-01", "2262-01-01"))
_OFFSET = r"^(.*[T ]\d\d(?::?\d\d){0,2}(?:\.\d+)?) ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
_DURATION = re.compile(
    r"(?:(?P<days>[+-]?\d{1,5}) days?(?:,? \+?|$))?"
    r"(?:(?P<minus>-)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?))?",
    re.ASCII,
)
# One zone for each widely used rule of daylight saving.
_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage"),
    *("America/Halifax", "America/St_Johns", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Europe/London", "Europe/Paris", "Europe/Helsinki", "Asia/Jerusalem", "Asia/Tehran", "Africa/Cairo"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def days(stamps: NDArray[Any]) -> Floats:
    """Dates as days since 1970, or durations as days. One unit for all, so that equal times give equal numbers."""
    ticks = stamps.astype(f"{stamps.dtype.kind}8[us]", copy=False).view(np.int64)
    return np.where(np.isnat(stamps), np.nan, ticks / _MICROSECONDS_A_DAY)


def from_days(numbers: Floats) -> Stamps:
    """To the millisecond, which is all that a count of days holds."""
    stamps = np.rint(np.nan_to_num(numbers) * 86_400_000).astype(np.int64).view("M8[ms]").astype("M8[us]")
    stamps[np.isnan(numbers)] = np.datetime64("NaT", "us")
    return stamps


def is_placeholder(numbers: Floats) -> Bools:
    """Which of these days since 1970 stand for "no date"."""
    return (numbers < _EARLIEST) | (numbers >= _LATEST)


class Times(NamedTuple):
    """What the local clock showed, and the same in UTC where an offset is known (NaT elsewhere)."""

    local: Stamps
    utc: Stamps | None = None
    zone: Any = None

    @property
    def instants(self) -> Stamps:
        """For putting in order. A time with no offset is taken as it stands."""
        return self.local if self.utc is None else np.where(np.isnat(self.utc), self.local, self.utc)

    @property
    def all_have_offsets(self) -> bool:
        return self.utc is not None and not (np.isnat(self.utc) & ~np.isnat(self.local)).any()

    def zoned(self) -> pd.Series | None:
        """In a time zone that gives every row the offset that it was written with, if there is one."""
        if self.utc is None or not self.all_have_offsets or is_placeholder(days(self.local)).any():
            return None
        offsets = pd.unique(self.local - self.utc)
        instants = pd.Series(self.utc).dt.tz_localize("UTC")
        if len(offsets) == 1:
            return instants.dt.tz_convert(timezone(offsets[0].item()))
        for zone in _ZONES:
            with suppress(KeyError):  # The system's table of zones may lack it.
                tries = (slice(None, None, len(instants) // 50 + 1), slice(None))
                if all((_wall_clock(instants[rows].dt.tz_convert(zone)) == self.local[rows]).all() for rows in tries):
                    return instants.dt.tz_convert(zone)
        return None


def _wall_clock(column: pd.Series) -> Stamps:
    stamps: Stamps = column.dt.tz_localize(None).to_numpy("M8[us]")
    return stamps


def _without_offsets(texts: pd.Series) -> Stamps:
    parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    stamps = _wall_clock(parsed).copy()
    # In nanoseconds, pandas holds only the years 1677 to 2262.
    unread = np.flatnonzero(np.isnat(stamps))
    codes, cells = pd.factorize(texts.iloc[unread].fillna(""))
    stamps[unread] = np.array([_far(cell) for cell in cells], "M8[us]")[codes]
    return stamps


def _far(cell: str) -> datetime | None:
    try:
        return datetime.fromisoformat(cell).replace(tzinfo=None) if cell[4:5] == "-" else None
    except ValueError:
        return None


def _minutes_east(offset: str) -> int | None:
    digits = offset.strip(" Z+-").replace(":", "").ljust(4, "0")
    hours, minutes = int(digits[:2]), int(digits[2:])
    return (60 * hours + minutes) * (-1 if "-" in offset else 1) if hours < 24 and minutes < 60 else None


def parse(texts: pd.Series) -> Times:
    """ISO 8601 text, with NaT for whatever is not."""
    has_offset = texts.str.contains(r"[T ]\d[\d:.]* ?[Z+-][\d:]*$", na=False).to_numpy(bool)
    if not has_offset.any():
        return Times(_without_offsets(texts))
    codes, offsets = pd.factorize(texts.str[-6:])
    if has_offset.all() and offsets.str.fullmatch(r"[+-]\d\d:\d\d").all():  # The usual spelling, and quick to cut off.
        local = _without_offsets(texts.str[:-6].str.rstrip())
    else:
        local = _without_offsets(texts.str.replace(_OFFSET, r"\1", regex=True))
        codes, offsets = pd.factorize(texts[has_offset].str.replace(r"^.*([Z+-])", r"\1", regex=True))
    east = np.array([_minutes_east(offset) for offset in offsets], "m8[m]")[codes]
    utc = np.full(len(local), "NaT", "M8[us]")
    utc[has_offset] = local[has_offset] - east
    local[has_offset & np.isnat(utc)] = np.datetime64("NaT", "us")
    return Times(local, utc)


def of_typed(column: pd.Series) -> Times:
    """From a column of a datetime type."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__().to_pandas(date_as_object=False)
    zone = column.dt.tz
    if zone is None:
        return Times(column.to_numpy("M8[us]"))
    utc = _wall_clock(column.dt.tz_convert("UTC"))
    far = is_placeholder(days(utc))
    local = _wall_clock(column.mask(far)).copy()
    # A zone's rules cannot be asked about the very ends of the calendar, so a year inside them stands in.
    ends, positions = np.unique(utc[far], return_inverse=True)
    inside = ends.clip(np.datetime64("0002-01-01", "us"), np.datetime64("9998-12-31", "us"))
    east = np.array([each.replace(tzinfo=UTC).astimezone(zone).utcoffset() for each in inside.tolist()], "m8[us]")
    local[far] = (ends + east)[positions]
    return Times(local, utc, zone)


def _microseconds(cell: str) -> int | None:
    if not cell or not (parts := _DURATION.fullmatch(cell)):
        return None
    seconds = 3600 * int(parts["hours"] or 0) + 60 * int(parts["minutes"] or 0) + float(parts["seconds"] or 0)
    return int(parts["days"] or 0) * _MICROSECONDS_A_DAY + round(seconds * 1e6) * (-1 if parts["minus"] else 1)


def durations(cells: Iterable[str]) -> NDArray[np.timedelta64] | None:
    """If every cell is the like of 30:15:00 or "1 day, 7:00:00". The like of 1:20 may be a titre or a ratio."""
    found = []
    for cell in cells:
        if (length := _microseconds(cell)) is None:
            return None
        found.append(length)
    return np.array(found, "m8[us]") if found else None
