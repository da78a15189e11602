"""What the display formats of Stata, SAS and SPSS say that a number means."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ope.tables.epochs import DAY, YEAR, Times, month_starts, seconds_to
from ope.utils.arrays import Floats

_SAS_EPOCH = _STATA_EPOCH = seconds_to("1960-01-01")
_SPSS_EPOCH = seconds_to("1582-10-14")

_ISO = "(?:B|E|IS|ND)8601"
_SAS_DATE = re.compile(
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?"
    r"|(MMYY|YYMM|YYQR?)[CDNPS]?|YYQZ|(YY)?WEEK[UVW]|WEEKDAY|(WEEK|WORD)DAT[EX]|J?NENGO|MINGUO|H(EB)?DATE"
    rf"|JDATE(YMD|MD|MON|QR|SEM|WK|YM|YMDW|MDW|QRW|SEMW|YMW|MONW)|NLDATE[A-Z]*|[A-Z]{{3}}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
    rf"|{_ISO}DA"
)
_SAS_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM[A-Z]*|[A-Z]{3}DFDT|JDATEYTW?"
    rf"|{_ISO}(D[NTXZ]|LX)"
)
_SAS_DURATION = re.compile(rf"TIME|HHMM|HOUR|MMSS|JTIME(H|HM|HMS|HW|MW|SW)|{_ISO}(T[MXZ]|LZ)")
_SAS_CLOCK = re.compile(r"TOD|TIMEAMPM|NLTIME|NLTIMAP")
_SAS_PLAIN = re.compile(
    r"|[DEFZ]|BEST[DX]?|(COMMA|DOLLAR|EURO)X?|YEN|PERCENTN?|NEGPAREN|NUMX|FRACT|FLOAT|ROMAN|SSN|WORD[FS]|PVALUE|ODDSR"
    r"|BINARY|HEX|OCTAL|IEEER?|P?IBR?|PD|PK|RB|ZD|S370F\w+|SIZEK\w*|NL(BEST|MN|NUM|PCT|PVALUE)\w*"
    r"|\$(|F|CHAR|ASCII|EBCDIC|BINARY|HEX|OCTAL|QUOTE|REVER[JS]|UPCASE|VARYING|CSTR|UTF8X|N8601\w+)"
)
_SPSS_DATE = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS")
_SPSS_DURATION = re.compile(r"[DM]?TIME")
_STATA = re.compile(r"%-?(?:t(?P<unit>[cCdwmqhy])|d)(?P<display>.*)")
_STATA_CLOCK = re.compile(r"(HH|Hh|hH|hh|MM|mm|SS|ss|\.s+|[ap]\.?m\.?|[AP]\.?M\.?|!.|[-:._, +])+")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
# A leap second came at the end of June, or of December, in these years.
_JUNE_LEAPS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_DECEMBER_LEAPS = (*range(1972, 1980), 1987, 1989, 1990, 1995, 1998, 2005, 2008, 2016)


class TimeFormat(NamedTuple):
    seconds: Callable[[Floats], Floats]
    """From the stored numbers to seconds since the epoch."""
    epoch: int | None = None
    """None for a duration."""
    shows_only_clock: bool = False

    def times(self, stored: Floats) -> Times:
        seconds = self.seconds(stored)
        # A clock format serves a time of day and a whole timestamp alike. Only their size tells them apart.
        within_a_year = (np.abs(seconds) < YEAR).sum() >= (np.abs(seconds) >= YEAR).sum()
        if self.epoch is None or (self.shows_only_clock and within_a_year):
            return Times(seconds, are_dates=False)
        return Times(seconds + self.epoch, are_dates=True)


def _scaled(seconds_in_unit: float) -> Callable[[Floats], Floats]:
    return partial(np.multiply, seconds_in_unit)


def _name(display: str) -> str:
    """DATE of date9., without its width and decimals."""
    return display.strip().upper().rstrip("0123456789.")


def sas_time(display: str) -> TimeFormat | None:
    name = _name(display)
    if _SAS_DATE.fullmatch(name):
        return TimeFormat(_scaled(DAY), _SAS_EPOCH)
    if _SAS_DATETIME.fullmatch(name) or _SAS_CLOCK.fullmatch(name):
        return TimeFormat(_scaled(1), _SAS_EPOCH, shows_only_clock=bool(_SAS_CLOCK.fullmatch(name)))
    return TimeFormat(_scaled(1)) if _SAS_DURATION.fullmatch(name) else None


def is_sas_user_format(display: str) -> bool:
    return not (_SAS_PLAIN.fullmatch(_name(display)) or sas_time(display))


def is_business_calendar(display: str) -> bool:
    return display.startswith(("%tb", "%-tb"))


def spss_time(display: str) -> TimeFormat | None:
    """WKDAY and MONTH are not here: they show the plain numbers 1 to 7 and 1 to 12."""
    if _SPSS_DATE.fullmatch(_name(display)):
        return TimeFormat(_scaled(1), _SPSS_EPOCH)
    return TimeFormat(_scaled(1)) if _SPSS_DURATION.fullmatch(_name(display)) else None


def stata_time(display: str) -> TimeFormat | None:
    """Weeks, months, quarters, halves and years are read as their first day."""
    if not (match := _STATA.fullmatch(display)):
        return None
    unit = match["unit"] or "d"
    if unit == "d":
        return TimeFormat(_scaled(DAY), _STATA_EPOCH)
    if unit in "cC":
        seconds = _without_leap_seconds if unit == "C" else lambda stored: stored / 1000
        return TimeFormat(seconds, _STATA_EPOCH, shows_only_clock=bool(_STATA_CLOCK.fullmatch(match["display"])))
    if unit == "w":  # Every year has 52, and the last is longer.
        return TimeFormat(lambda weeks: _since_1960(weeks // 52 * 12) + weeks % 52 // 1 * 7 * DAY, _STATA_EPOCH)
    if unit == "y":
        return TimeFormat(lambda years: _since_1960((years // 1 - 1960) * 12), _STATA_EPOCH)
    return TimeFormat(lambda periods: _since_1960(periods // 1 * _MONTHS_IN[unit]), _STATA_EPOCH)


def _since_1960(months: Floats) -> Floats:
    return month_starts(months - 12 * (1970 - 1960)) - _STATA_EPOCH


def _without_leap_seconds(milliseconds: Floats) -> Floats:
    days_after = [f"{year}-07-01" for year in _JUNE_LEAPS] + [f"{year + 1}-01-01" for year in _DECEMBER_LEAPS]
    midnights = np.sort([seconds_to(day) - _STATA_EPOCH for day in days_after])
    leap_starts = midnights + np.arange(len(midnights))  # Each is counted after those before it.
    seconds = milliseconds / 1000
    return seconds - np.searchsorted(leap_starts, seconds, side="right")
