"""What an expression computes: a column, or a constant that stands for one."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from ope.arrays import Bools, Floats
from ope.findings import InputError, quoted
from ope.labels import key, plain
from ope.tables import columns

Kind = Literal["number", "truth", "date", "text"]
_ANSWERS = {"yes", "no", "y", "n"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Value:
    """Text is held as codes into `levels` and all else as numbers; NaN is missing. A constant has one entry."""

    kind: Kind
    data: Floats
    levels: tuple[Any, ...] = ()
    column: str | None = None

    @classmethod
    def of(cls, column: pd.Series) -> "Value":
        if types.is_float_dtype(column) and getattr(column.dtype, "itemsize", 8) == 4:
            return cls("number", columns.widened(column), (), column.name)
        # As floats, long patient numbers would equal their neighbours.
        long = types.is_integer_dtype(column) and (column > 2**53).any()
        if columns.is_quantity(column) and not long:
            kind: Kind = "truth" if types.is_bool_dtype(column) else "number"
            return cls("date" if columns.is_dates(column) else kind, columns.as_quantity(column), (), column.name)
        codes, levels = columns.factorize(column)
        return cls("text", np.where(codes < 0, np.nan, codes), tuple(map(plain, levels)), column.name)

    def by_level(self, entries: list[Any], missing: Any) -> NDArray[Any]:
        codes = np.nan_to_num(self.data, nan=-1).astype(np.intp)
        return np.array([*entries, missing], object if missing is None else None)[codes]

    @property
    def missing(self) -> Bools:
        if self.kind != "text" or self.column is None:
            return np.isnan(self.data)
        return self.by_level([key(level) in columns.MISSING_WORDS for level in self.levels], True)

    def numbers(self, kind: Kind = "number") -> Floats:
        """As numbers, reading text that spells a number, a truth or (when one is wanted) a date."""
        if self.kind != "text":
            return self.data
        levels = pd.Series(self.levels, dtype=object)
        if kind == "date":
            parsed = columns.as_days(levels.astype(str))
            bad = np.isnan(parsed)
        else:
            parsed, bad = columns.try_numbers(levels)
        if (wrong := self.by_level(list(bad), False)).any():
            place = f" in column {quoted(self.column)}" if self.column else ""
            wanted = "a date such as '2024-12-31'" if kind == "date" else "a number or true/false"
            remedy = ". Correct it, or declare it missing with --na-values" if self.column and not bad.all() else ""
            level = self.levels[int(self.data[wrong][0])]
            raise InputError(f"the text {quoted(level)}{place} is used where {wanted} is needed{remedy}")
        return self.by_level(list(parsed), np.nan)

    @property
    def spells_date(self) -> bool:
        return self.kind == "text" and self.column is None and all(map(_DATE.match, map(str, self.levels)))

    def truths(self) -> Floats:
        numbers = self.numbers()
        if self.kind != "truth" and not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            raise InputError(f"{self.column or 'a number'} is used as a condition; compare it with something")
        return numbers

    def labelled(self) -> "Value":
        """As codes and levels."""
        if self.kind == "text":
            return self
        codes, levels = pd.factorize(self.data)
        label: Callable[[Any], Any] = bool if self.kind == "truth" else plain
        return Value("text", np.where(codes < 0, np.nan, codes), tuple(map(label, levels)))

    def to_series(self, index: pd.Index) -> pd.Series:
        if self.kind == "text":
            names = pd.Index([str(level) for level in self.levels], dtype=columns.TEXT)
            distinct = names.unique()
            codes = self.by_level(list(distinct.get_indexer(names)), -1)
            return pd.Series(pd.Categorical.from_codes(np.broadcast_to(codes, len(index)), distinct), index)
        series = pd.Series(np.broadcast_to(self.data, len(index)), index)
        if self.kind == "date":
            return pd.to_datetime(series * 86_400, unit="s").dt.round("ms")
        return series.astype("boolean") if self.kind == "truth" else series


def comparable(*values: Value) -> tuple[Kind, list[Floats]]:
    """As numbers on one scale. A date's number counts days from 1970, which nobody means by `seen > 2023`."""
    kind: Kind = "date" if any(value.kind == "date" or value.spells_date for value in values) else "number"
    if kind == "date" and any(value.kind in ("number", "truth") and not value.missing.all() for value in values):
        raise InputError("it compares a date with a number. Write a date in quotes, as in '2024-12-31'")
    return kind, [value.numbers(kind) for value in values]


def where(test: Floats, yes: Value, no: Value) -> Value:
    """`yes if test else no`, and missing where the test is."""
    if "date" in (yes.kind, no.kind):
        yes, no = (Value("date", value.numbers("date")) if value.spells_date else value for value in (yes, no))
    kinds = {value.kind for value in (yes, no) if not np.isnan(value.data).all()} or {yes.kind}
    kind: Kind = "text" if "text" in kinds else kinds.pop() if len(kinds) == 1 else "number"
    if kind == "text":
        yes, no = yes.labelled(), no.labelled()
    data = np.where(test == 1, yes.data, np.where(test == 0, no.data + len(yes.levels), np.nan))
    return Value(kind, data, yes.levels + no.levels)


def equal(left: Value, right: Value) -> Floats:
    """Text is matched as action labels are: case and stray spaces do not matter, and '1' is 1."""
    if left.kind != "text" and right.kind != "text":
        x, y = comparable(left, right)[1]
        return np.where(np.isnan(x + y), np.nan, x == y)
    text, other = (left, right) if left.kind == "text" else (right, left)
    if other.kind == "date" or (other.kind != "text" and text.column is None and len(text.data) == 1):
        return equal(Value(other.kind, text.numbers(other.kind)), other)
    answers = other.kind == "number" and {key(level) for level in text.levels} - columns.MISSING_WORDS <= _ANSWERS
    if other.kind == "truth" or answers:
        return equal(Value("truth", text.truths()), other)
    other = other.labelled()
    ids: dict[str, int] = {}
    a, b = (v.by_level([ids.setdefault(key(x), len(ids)) for x in v.levels], -1) for v in (text, other))
    # A rule that spells out 'NA' means that very label, so there it is not missing.
    named = any(v.column is None and columns.MISSING_WORDS & set(map(key, v.levels)) for v in (text, other))
    unknown = np.isnan(text.data + other.data) if named else text.missing | other.missing
    return np.where(unknown, np.nan, a == b)
