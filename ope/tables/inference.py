"""Giving columns of text their types. What is truly ambiguous stays text, and is recorded as a problem."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ope.findings import count, quoted
from ope.tables import clock, dates, labels
from ope.tables.columns import MISSING_WORDS, TEXT, as_times, is_dates, is_quantity
from ope.tables.numbers import Spelt
from ope.tables.reading import IDENTIFIER, Reading, fold
from ope.tables.writer import FORMULA
from ope.utils.arrays import Bools, Floats

_PLAIN = r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?"
_EITHER_MARK = r"[-−]?[1-9][0-9]{0,2}[.,][0-9]{3}"
# With no more values than this, a column that has "None" among its numbers may be of doses.
FEW_VALUES = 10
# A column with more values than these is not a choice among bands; not an action; and not of codes.
_MOST_BANDS, _MOST_ACTIONS, _MOST_CODES = 20, 500, 20_000
CODES_KEPT = "values such as 250.0 and 250.00 look like different codes, and were kept as text."
CODES_REMEDY = "If it is a measurement, write each number one way."
_ACTION_SIGNS = "[<>≤≥%:]|^none$"


class _Column:
    """A column of text, worked on through its distinct values."""

    def __init__(self, name: str, cells: pd.Series, reading: Reading) -> None:
        self.name, self.reading = name, reading
        self.codes, distinct = pd.factorize(cells.fillna(""))
        self.text = pd.Series(distinct, dtype=TEXT).str.strip()
        if self.text.str.startswith('="').any():  # How an export keeps a spreadsheet from dropping zeros.
            self.text = self.text.str.replace(r'^="([^"]*)"$', r"\1", regex=True)
        self.plain: Bools = self.text.str.fullmatch(_PLAIN).to_numpy()
        self.clean = self.text
        if self.text[~self.plain].str.contains(r"[^\x00-\x7f]").any():
            self.text, self.clean = self.text.str.normalize("NFC"), self.text.str.normalize("NFKC")
        words, self.declared = np.full(len(self.text), "x", object), np.zeros(len(self.text), bool)
        words[~self.plain] = self.clean[~self.plain].str.lower()
        self.missing_codes = {labels.key(code) for code in reading.codes_for(name)}
        if self.missing_codes:
            spellings = ((cell, cell.rstrip(" %").replace(",", ".")) for cell in self.clean)
            self.declared = np.array([not self.missing_codes.isdisjoint(map(labels.key, s)) for s in spellings], bool)
            # Whether 1,000 is the code 1 waits until the decimal mark is known.
            literal = self.clean.isin([str(code) for code in reading.codes_for(name)])
            self.declared &= (literal | ~self.clean.str.fullmatch(_EITHER_MARK)).to_numpy()
        gaps = MISSING_WORDS | {"none"} if len(self.text) > FEW_VALUES else MISSING_WORDS
        self.in_utc = False
        self.words = pd.Series(words, dtype=object)
        self.present: Bools = ~(self.words.isin(gaps).to_numpy() | self.declared)

    @cached_property
    def spelt(self) -> Spelt:
        return Spelt.of(self.clean[self.present])

    @cached_property
    def all_plain(self) -> bool:
        return bool(self.plain[self.present].all())

    @cached_property
    def marks(self) -> list[str]:
        """Both decimal marks for 1,234 or 1.234, and none if the column is not numbers."""
        if not self.all_plain:
            return self.spelt.marks if Spelt.of(self.clean[self.present].iloc[:20]).marks else []
        cells = self.text[self.present]
        return [".", ","] if cells.str.fullmatch(r"-?([0-9]+|[1-9][0-9]{0,2}\.[0-9]{3})").all() else ["."]

    def rows(self, among_present: Bools) -> Bools:
        flags = np.zeros(len(self.text), bool)
        flags[self.present] = among_present
        by_row: Bools = flags[self.codes]
        return by_row

    def spread(self, values: Any) -> pd.Series:
        """From a value for each distinct cell that is present."""
        position = np.where(self.present, self.present.cumsum() - 1, -1)[self.codes]
        return pd.Series(pd.api.extensions.take(values, position, allow_fill=True))

    def problem(self, flagged: Bools, what: str) -> None:
        row = int(self.rows(flagged).argmax())
        place = row if self.reading.rows is None else self.reading.rows[row]
        self.reading.problems[self.name] = (
            f"Column {quoted(self.name)} has {quoted(self.text[self.codes[row]])} in row {place + 1}: {what}"
        )

    def note(self, code: str, severity: Any, what: str, remedy: str = "") -> None:
        self.reading.note(code, severity, f"In column {quoted(self.name)}, {what}", remedy, self.name)

    def as_text(self) -> pd.Series:
        """NA and None are kept, since each may be an action. In any other role, NA is missing."""
        gaps = self.words.isin(MISSING_WORDS - {"na"}).to_numpy() | self.declared
        text = self.text.mask(self.text.str.match(f"'{FORMULA}"), self.text.str[1:]).mask(gaps)
        return pd.Series(text.array.take(self.codes))

    def _mark(self, elsewhere: set[str]) -> str | None:
        marks, given, separator = self.marks, self.reading.decimal, self.reading.how.get("separator")
        digits = self.text[self.present] if self.all_plain else self.spelt.digits
        marked = digits.str.contains("[.,]").to_numpy()
        if len(marks) == 1 or not marked.any():
            return given if given in marks else marks[0]
        commas = bool(digits.str.contains(",").any())
        if given or elsewhere == {"," if commas else "."}:
            return given or next(iter(elsewhere))
        if not (commas or elsewhere or separator == "semicolon"):
            return "."
        # In a comma-separated file, a 1,2 elsewhere is as likely a list as a decimal.
        if commas if separator == "comma" else len(elsewhere) == 1:
            name = "comma" if commas else "point"
            self.note(
                "thousands_separator",
                "warning",
                f"{name}s were read as marking thousands.",
                f"If they mark decimals, give --decimal {name}.",
            )
            return "." if commas else ","
        self.problem(
            marked,
            "the mark could be for decimals or for thousands. "
            "Say which is the decimal mark with --decimal point or --decimal comma.",
        )
        return None

    def _remember_spelling(self, values: Floats) -> None:
        """So that a log can have <5 or 0.9% back, if this turns out to be its action."""
        if len(self.text) > _MOST_ACTIONS or not self.words.str.contains(_ACTION_SIGNS).any():
            return
        numbers = np.full(len(self.text), np.nan)
        numbers[self.present] = values
        # Spellings that differ in no sign, such as 5 and 5.0, are one action anyway.
        written = {
            (None if np.isnan(number) else number, labels.key(cell) if is_value else None): cell if is_value else None
            for number, cell, is_value in zip(numbers, self.text, self.present | (self.words == "none"), strict=True)
        }
        self.reading.spellings[self.name] = json.dumps([[number, cell] for (number, _), cell in written.items()])

    def _may_be_bands(self, values: Floats) -> bool:
        """Whether <5 stands beside 5 among a few values. As numbers they could never be told apart again."""
        repeated = len(values) <= _MOST_BANDS and len(self.codes) >= 2 * len(values)
        distinct = len(set(map(labels.key, self.text[self.present]))) if repeated else 0
        return self.reading.action is None and len(set(values)) < distinct

    def _are_codes(self, values: Floats) -> bool:
        if len(values) > _MOST_CODES or len(merged := pd.unique(values)) == len(values):
            return False
        cells = self.text[self.present]
        if labels.are_codes(cells, self.name):
            self.note("codes_as_text", "info", CODES_KEPT, CODES_REMEDY)
            return True
        few = len(merged) <= _MOST_BANDS and cells.str.fullmatch(r"[0-9.]+").all()
        if few and len(merged) < cells.str.removesuffix(".0").nunique():
            self.note(
                "spellings_merged",
                "info",
                "values such as 2.5 and 2.50 were read as one number.",
                "If they are different codes, put the word code in the column's name.",
            )
        return False

    def as_numbers(self, elsewhere: set[str]) -> pd.Series | None:
        if not self.marks or (not self.all_plain and self.spelt.is_identifier) or not (mark := self._mark(elsewhere)):
            return None
        if self.all_plain and mark == ".":
            values = self.text[self.present].astype("float64[pyarrow]").to_numpy(np.float64)
        else:
            spelt, values = self.spelt, self.spelt.values(mark)
            if spelt.percent.any() and (bare := ~spelt.percent & (values != 0)).any():
                self._remember_spelling(values)
                self.problem(bare, "other cells have a % sign, so its scale is unclear. Write them all one way.")
                return None
            if spelt.censored.any():
                limited = int(self.rows(spelt.censored).sum())
                mostly = 2 * limited > self.rows(np.ones(len(values), bool)).sum()
                if (~spelt.censored).sum() <= (FEW_VALUES if mostly else 1):  # Bands, not a measurement.
                    return None
                if self._may_be_bands(values):
                    self.note(
                        "limits_as_text", "info", "values such as <5 and 5 may be actions, and were kept as text."
                    )
                    return None
                self.note(
                    "censored_values",
                    "warning",
                    f"{count(limited)} values such as <x or >x were read as x.",
                    "If that will not do, replace them in the file.",
                )
            if spelt.percent.any():
                self.note("percentages", "info", "percentages were read as fractions, so 50% is 0.5.")
        if self.missing_codes:
            coded = np.array([labels.key(value) in self.missing_codes for value in values], bool)
            self.declared[self.present] = coded
            values = np.where(coded, np.nan, values)
        # As numbers, the subjects 1.1 and 1.10 would be one.
        if IDENTIFIER.search(self.name) and len(set(values)) < self.text[self.present].str.removesuffix(".0").nunique():
            return None
        if self._are_codes(values):
            return None
        self._remember_spelling(values)
        column = self.spread(values)
        whole = self.present.all() and (values % 1 == 0).all() if np.abs(values).max(initial=0) < 2**53 else False
        return column.astype(np.int64) if whole and len(values) else column

    def as_dates(self) -> pd.Series | None:
        cells, order = self.clean[self.present], self.reading.date_order
        ways = dates.readings(cells) if dates.readings(cells.iloc[:3]) else {}
        if order and ways and not {order, "ymd"} & set(ways):
            self.problem(
                np.ones(len(cells), bool), f"some dates in it cannot be in the order {order}. Check --date-order."
            )
            return None
        if len(ways) == 2 and not order and (differ := ways["dmy"].local != ways["mdy"].local).any():
            self.problem(
                differ, "the day could come first or the month. Say which with --date-order dmy or --date-order mdy."
            )
            return None
        if len(ways) == 1 and "ymd" not in ways and not order:
            self.note(
                "date_order",
                "info",
                f"dates were read with the {'day' if 'dmy' in ways else 'month'} first, the only way that fits.",
            )
        return self._in_local_time(ways.get(order or "", next(iter(ways.values())))) if ways else None

    def _in_local_time(self, times: clock.Times) -> pd.Series:
        """The calendar day is always the one that was written."""
        if times.utc is None or (times.instants == times.local).all():
            self.in_utc = times.all_have_offsets and not clock.is_placeholder(clock.days(times.local)).any()
            return self.spread(times.local)
        if (zoned := times.zoned()) is not None:
            what = "times keep their offset from UTC: a day is the local day, and a difference is the time elapsed."
            self.note("time_zone", "info", what)
            return self.spread(zoned.array)
        self.note(
            "offsets_dropped",
            "warning",
            "no one time zone fits every time, so each was read as its local clock showed it, without its offset from "
            "UTC. Days are as written, but order and differences are out by any change of offset.",
            "If hours matter, export the times in UTC.",
        )
        return self.spread(times.local)

    def as_durations(self) -> pd.Series | None:
        if (lengths := clock.durations(self.clean[self.present])) is None:
            return None
        self.note("durations", "info", "values such as 30:15:00 were read as durations, which count in days.")
        self._remember_spelling(clock.days(lengths))
        return self.spread(lengths)

    def typed(self, elsewhere: set[str]) -> pd.Series:
        column = self._converted(elsewhere)
        if self.text[~self.plain].str.fullmatch(r"[1-9][.,][0-9]{1,5}E\+1[0-9]").any():
            self.note(
                "rounded_numbers",
                "warning",
                "a spreadsheet seems to have rounded long numbers.",
                "If they are identifiers, export them as text.",
            )
        if self.declared.any():
            self.note(
                "declared_missing",
                "info",
                f"{count(self.declared[self.codes].sum())} cells with a declared code were read as missing.",
            )
        return column

    def _converted(self, elsewhere: set[str]) -> pd.Series:
        if (
            fold(self.name) in map(fold, self.reading.identifiers)
            and not self.text[self.present].str.fullmatch(r"[0-9]+(\.0)?").all()
        ):
            return self.as_text()
        if fold(self.name) == fold(self.reading.action or "") and self.words.str.contains(_ACTION_SIGNS).any():
            return self.as_text()
        if self.present.any() and self.words[self.present].isin(("true", "false")).all():
            truths = self.spread(pd.array(self.words[self.present] == "true", "boolean"))
            return truths.astype(bool) if self.present.all() else truths
        column = self.as_numbers(elsewhere)
        column = self.as_dates() if column is None else column
        column = self.as_durations() if column is None else column
        return self.as_text() if column is None else column


def infer(cells: Mapping[str, pd.Series], reading: Reading) -> pd.DataFrame:
    """A column whose decimal mark is unclear follows the other columns, if they agree."""
    columns = [_Column(name, column, reading) for name, column in cells.items()]
    evidence = {column.marks[0] for column in columns if len(column.marks) == 1}
    if evidence or reading.decimal:
        reading.how["decimal mark"] = reading.decimal or " and ".join(sorted(evidence))
    typed = {column.name: column.typed(evidence) for column in columns}
    if any(isinstance(column.dtype, pd.DatetimeTZDtype) for column in typed.values()):
        # Beside other offsets, times in UTC must say that they are, or a difference between them would be out.
        typed |= {column.name: typed[column.name].dt.tz_localize("UTC") for column in columns if column.in_utc}
    return pd.DataFrame(typed)


def with_spelling(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Apply a given decimal mark or date order to the text in a table that came with its types."""
    if reading.decimal or reading.date_order:
        texts = {name: cells for name, cells in table.items() if pd.api.types.infer_dtype(cells) == "string"}
        for name, column in infer({name: cells.astype(TEXT) for name, cells in texts.items()}, reading).items():
            if is_quantity(column):
                table[name] = column.array
    return table


def _has_code(column: pd.Series, codes: list[Any]) -> Bools:
    if is_dates(column):
        days = [str(code) for code in codes if str(code)[4:5] == "-"]
        return np.isin(as_times(column).local.astype("M8[D]"), as_times(pd.Series(days, dtype=TEXT)).local)
    keys = set(map(labels.key, codes))
    flagged: Bools = column.isin([value for value in column.dropna().unique() if labels.key(value) in keys]).to_numpy()
    return flagged


def declared_missing(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Apply the declared codes to a table that came with its types."""
    for name in table.columns if reading.na_values is not None else ():
        if (codes := reading.codes_for(name)) and (flagged := _has_code(table[name], codes)).any():
            table[name] = table[name].mask(flagged)
            message = (
                f"In column {quoted(name)}, {count(flagged.sum())} cells with a declared code were read as missing."
            )
            reading.note("declared_missing", "info", message, column=name)
    return table
