"""Finding a column of a table, and reading it as the kind of thing that its role needs."""

from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from ope.findings import InputError, quoted, unknown
from ope.tables import clock
from ope.tables.labels import plain
from ope.tables.reading import PROBLEMS, check_width, fold
from ope.utils.arrays import Bools, Floats, Ints

# What pandas 3 calls "str". In pandas 2 that name would turn a gap into the text "nan".
TEXT = pd.StringDtype("pyarrow_numpy") if pd.__version__.startswith("2.2") else pd.StringDtype("pyarrow", np.nan)
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING_WORDS = frozenset({"", ".", "na", "n/a", "<na>", "nan", "nat", "null", "(null)", "\\n", *_SPREADSHEET_ERRORS})
TRUTH_WORDS = {"true": 1.0, "yes": 1.0, "y": 1.0, "t": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "f": 0.0}
# Any other two letters are labels: F and N may be fatal and non-fatal.
_TRUTH_PAIRS = ({"y", "n"}, {"t", "f"})
_POWERS = np.array([float(10**places) for places in range(23)])  # Those that a float holds exactly.
_BLOCK = 2**15  # Small enough to stay in the cache.


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Long whole numbers beside a gap keep their digits, and a stored pandas index is a column like any other."""
    table = table.select(
        [index for index, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    )
    frame = table.to_pandas(ignore_metadata=True, split_blocks=True, date_as_object=False)
    for index, column in enumerate(table.columns):
        if column.null_count and column.type in (pa.int64(), pa.uint64()):
            frame.isetitem(index, pd.arrays.ArrowExtensionArray(column))
    return frame


def as_frame(table: Any) -> pd.DataFrame:
    """Our own pandas view of a pandas, Polars or Arrow table. Later changes to either leave the other alone."""
    if hasattr(table, "collect") and hasattr(table, "collect_schema"):
        table = table.collect()
    if not isinstance(table, pd.DataFrame):
        if not hasattr(table, "__arrow_c_stream__"):
            raise InputError(
                f"The table must be a pandas, Polars or Arrow table, not {type(table).__name__}. "
                "For a file, use ope.read_table(path)."
            )
        table = from_arrow(pa.table(table))
    try:
        check_width(table.shape[1])
    except InputError as error:
        raise InputError(f"The table is too wide: {error}.") from None
    return table.set_axis([str(name) for name in table.columns], axis="columns")


def detached(table: pd.DataFrame) -> pd.DataFrame:
    """A copy that may be changed. Before pandas 3, a shallow one would write through to the original."""
    return table.copy(deep=pd.__version__.startswith("2."))


def find(table: pd.DataFrame, name: object) -> str:
    """The table's own spelling of a column name, forgiving case and stray spaces."""
    names = table.columns
    if names.is_unique and str(name) in names:  # A look-up, since a log may name thousands of columns.
        matches = [str(name)]
    else:
        matches = [other for other in names if other == str(name)] or [n for n in names if fold(n) == fold(name)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {quoted(name)}. Rename or remove all but one.")
    if not matches:
        raise unknown("column", name, names)
    # A column that the user has since converted is no longer in doubt, unless its name is.
    problem = table.attrs.get(PROBLEMS, {}).get(matches[0])
    if problem and (problem.startswith("Two") or types.is_string_dtype(table.dtypes[matches[0]])):
        raise InputError(problem)
    return str(matches[0])


def refuse_rows(column: pd.Series, bad: Bools, rows: Ints, problem: str) -> NoReturn:
    """Stop at the first bad row. `rows` holds each row's position in the user's table."""
    first = int(np.argmax(bad))
    value = column.iloc[first]
    shown = "no value (NaN)" if pd.isna(value) else quoted(value).removesuffix(".0")
    others = f" (and {bad.sum() - 1:,} more like it)" if bad.sum() > 1 else ""
    raise InputError(f"Column {quoted(column.name)} has {shown} in row {rows[first] + 1}{others}: {problem}")


def factorize(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's position among the distinct values, or −1 where it is missing."""
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {quoted(column.name)} holds lists or other nested values. Give one value a row."
        ) from error
    found = list(values.to_numpy() if column.dtype == np.float32 else values.tolist())
    if found and isinstance(found[0], bytes):  # As some databases and SAS readers give text.
        found = [each.decode(errors="backslashreplace") if isinstance(each, bytes) else each for each in found]
    return codes, found


def widened(column: pd.Series) -> Floats:
    """Single-precision numbers as they were typed, so that a stored 2.2 is not above 2.2."""
    stored = column.to_numpy(np.float32, na_value=np.nan)
    numbers: Floats = stored.astype(np.float64)
    with np.errstate(all="ignore"):
        for start in range(0, len(stored), _BLOCK):
            single, double = stored[start : start + _BLOCK], numbers[start : start + _BLOCK]
            places = np.fmin(6 - np.floor(np.log10(np.abs(single))), 30).clip(0).astype(np.intp)
            # Seven digits, then six, which always come back. A number that neither gives was computed, not typed.
            for scale in (_POWERS.take(places, mode="clip"), _POWERS.take(places - 1, mode="clip")):
                typed = np.rint(single * scale) / scale
                np.copyto(double, typed, where=typed.astype(np.float32) == single)
    return numbers


def _number(value: Any) -> float | None:
    """A cell as a number, NaN if it says that it is missing, and None if it is neither."""
    if isinstance(value, int | float | Decimal | np.number | np.bool_):
        return float(value)
    text = str(value).strip().casefold()
    if text in MISSING_WORDS:
        return np.nan
    if text in TRUTH_WORDS:
        return TRUTH_WORDS[text]
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def try_numbers(column: pd.Series) -> tuple[Floats, Bools]:
    """The column as numbers, and where it is not one. Yes and No count as 1 and 0, and a duration as days."""
    if is_durations(column):
        return clock.days(pd.to_timedelta(column).to_numpy("m8[us]", na_value=np.timedelta64("NaT", "us"))), np.zeros(
            len(column), bool
        )
    if types.is_numeric_dtype(column) and not types.is_complex_dtype(column):
        return column.to_numpy(np.float64, na_value=np.nan), np.zeros(len(column), bool)
    codes, values = factorize(column)
    letters = {str(value).strip().casefold() for value in values[:20]} - MISSING_WORDS
    if len(letters) == 2 and all(len(each) == 1 and each.isalpha() for each in letters) and letters not in _TRUTH_PAIRS:
        values = [value if str(value).strip().casefold() in MISSING_WORDS else "label" for value in values]
    parsed = [*(_number(value) for value in values), np.nan]
    unread = [index for index, number in enumerate(parsed) if number is None]
    if (lengths := clock.durations(str(values[index]).strip() for index in unread)) is not None and not any(
        number is not None and np.isfinite(number)
        for number in parsed  # Beside plain numbers, the unit is unclear.
    ):
        for index, length in zip(unread, clock.days(lengths), strict=True):
            parsed[index] = length
    return np.array(parsed, np.float64)[codes], np.array([value is None for value in parsed])[codes]


def as_numbers(column: pd.Series, rows: Ints, remedy: str) -> Floats:
    """The column as finite numbers, with NaN where missing."""
    numbers, bad = try_numbers(column)
    if (bad := bad | np.isinf(numbers)).any():
        refuse_rows(column, bad, rows, f"that is not a finite number. {remedy}")
    return numbers


def as_flags(column: pd.Series, rows: Ints) -> Bools:
    numbers, _ = try_numbers(column)
    if (bad := (numbers != 0) & (numbers != 1)).any():
        refuse_rows(column, bad, rows, "it must be true or false (or 1 or 0, Yes or No) in every row.")
    flags: Bools = numbers == 1
    return flags


def is_dates(column: pd.Series) -> bool:
    return bool(
        types.is_datetime64_any_dtype(column)
        or (column.dtype.kind in "OM" and types.infer_dtype(column) in ("date", "datetime"))
    )


def is_durations(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "m" or (column.dtype == object and types.infer_dtype(column) == "timedelta"))


def as_times(column: pd.Series) -> clock.Times:
    """Dates or ISO date text, with NaT where missing or unreadable."""
    if column.dtype.kind == "M":
        return clock.of_typed(column)
    # Objects go through text, since equal instants may have been written with different offsets.
    return clock.parse(column.astype(TEXT))


def as_days(column: pd.Series) -> Floats:
    """Days since 1970, with NaN where missing, unreadable or a placeholder such as 9999-12-31."""
    days = clock.days(as_times(column).instants)
    return np.where(clock.is_placeholder(days), np.nan, days)


def as_text(column: pd.Series) -> pd.Series:
    """The column as trimmed text, with the usual words for a missing value made missing."""
    codes, values = factorize(column)
    texts = [str(plain(value)) for value in values]
    cells = [None if text.casefold() in MISSING_WORDS else text for text in texts]
    return pd.Series(np.array([*cells, None], object)[codes], index=column.index, name=column.name, dtype=object)


def is_quantity(column: pd.Series) -> bool:
    """Whether a context column is a measurement rather than a category."""
    if types.is_numeric_dtype(column) or is_durations(column) or is_dates(column):
        return True
    kinds = ("decimal", "integer", "floating", "mixed-integer-float", "boolean", "empty")
    return column.dtype == object and (types.infer_dtype(column) in kinds or _numbers_and_gaps(column))


def _numbers_and_gaps(column: pd.Series) -> bool:
    return all(not isinstance(value, str) and _number(value) is not None for value in factorize(column)[1])


def as_quantity(column: pd.Series) -> Floats:
    return as_days(column) if is_dates(column) else try_numbers(column)[0]
