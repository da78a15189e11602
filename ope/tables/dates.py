"""Text as dates. Day and month are never guessed."""

import re
from datetime import date

import numpy as np
import pandas as pd

from ope.tables import clock
from ope.tables.columns import TEXT
from ope.utils.arrays import Bools

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:[T :,-]+(?P<h>\d{1,2})[:.](?P<min>\d\d)(?:[:.](?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)? "
    r"?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(_WEEKDAY + form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<y>\d{4})(?P<sep>[-/.])(?P<m>\d{1,2}|[a-z]{3})(?P=sep)(?P<d>\d{1,2})",
        r"(?P<a>\d{1,2})(?P<sep>[-/]|\. ?)(?P<b>\d{1,2})(?P=sep)(?P<y>\d{4}|\d\d)",
        r"(?P<d>\d{1,2})(?:st|nd|rd|th|\.)?[- /]?(?P<m>[a-z]{3,9})\.?[- /,]*(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})\.?[- ](?P<d>\d{1,2})(?:st|nd|rd|th)?[-, ]+(?P<y>\d{4})",
    )
]


def _iso(parts: dict[str, str], order: str) -> str:
    day, month = (parts["d"], parts["m"]) if "d" in parts else (parts["a"], parts["b"])[:: 1 if order == "dmy" else -1]
    if month.isalpha():
        month = str(next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(month.lower())), 0))
    year, hour = int(parts["y"]), int(parts["h"] or 0)
    if len(parts["y"]) == 2:  # A log is of the past.
        year += 2000 if 2000 + year <= date.today().year + 1 else 1900
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    zone = (parts["zone"] or "").upper().replace("UTC", "Z").replace("GMT", "Z")
    return f"{year:04}-{month:0>2}-{day:0>2}T{hour:02}:{parts['min'] or '00'}:{parts['s'] or '00'}{zone}"


def _match(cell: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)


def fits(cells: pd.Series) -> Bools:
    """Which cells are dates, in the order of day and month that suits most of them."""
    found = [_match(cell) for cell in cells]
    texts = ([_iso(match.groupdict(), order) if match else "" for match in found] for order in ("dmy", "mdy"))
    best: Bools = max((~np.isnat(clock.parse(pd.Series(each, dtype=TEXT)).local) for each in texts), key=np.sum)
    return best


def readings(cells: pd.Series) -> dict[str, clock.Times]:
    """Each way in which all the cells are dates: "ymd" where the spelling settles it, or else "dmy" and "mdy"."""
    if cells.str.match(r"\d{4}-\d\d-\d\d").all() and not np.isnat((dates := clock.parse(cells)).local).any():
        return {"ymd": dates}
    found = []
    for cell in cells:
        if not (match := _match(cell)):
            return {}
        found.append(match.groupdict())
    orders = ("dmy", "mdy") if any("a" in parts for parts in found) else ("ymd",)
    ways = {order: clock.parse(pd.Series([_iso(parts, order) for parts in found], dtype=TEXT)) for order in orders}
    return {order: dates for order, dates in ways.items() if not np.isnat(dates.local).any()}
