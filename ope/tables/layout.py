"""Finding the table in a grid of text: its header, and what is above, among and below its rows."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ope.findings import InputError, quoted
from ope.tables.columns import MISSING_WORDS, TEXT
from ope.tables.reading import Reading, check_width, fold
from ope.tables.subtotals import without_subtotals
from ope.tables.writer import unescaped

Row = Sequence[str]
HEAD, TAIL = 200, 10
MAX_FOOTER = 50
# What stands in a workbook's cell whose formula has no stored value.
UNCALCULATED = "(formula)"
_NUMERIC = re.compile(r"[<>≤≥=$€£+\-− ]*[.,]?\d[\d.,:/' T\-]*([eE][+-]?\d+)? ?[%€Z]?")
# These may also be a name or a diagnosis, so they mark a summary only in a row with unusual gaps.
_SUMMARY = re.compile(r"(?i)(all|overall|tota[al]\w*|median|avg|sd|std ?dev|min(imum)?|max(imum)?|n)\W*")
_TOTAL = re.compile(r"(?i)(grand |sub|overall )?(totals?|sum|summe|gesamt|mean|average|count)\b")


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def is_blank(row: Row) -> bool:
    """Empty, or only a ruled line."""
    text = "".join(row).strip()
    return not text or (text.startswith(("--", "==", "+--")) and not text.strip("-=+ "))


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.strip()))


def _is_word(cell: str) -> bool:
    return cell.strip().casefold() not in MISSING_WORDS and cell != UNCALCULATED and not is_number(cell)


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    numbers = Counter(i for row in rows for i, cell in enumerate(row) if is_number(cell))
    words = Counter(i for row in rows for i, cell in enumerate(row) if _is_word(cell))
    return [index for index, n in numbers.items() if n >= words[index]]


def header_position(rows: Sequence[Row]) -> int:
    """Among rows that are not blank: the first with the most different words above columns of numbers."""
    rows = rows[:HEAD]
    sizes = [filled(row) for row in rows]
    wide = [index for index, size in enumerate(sizes) if size > max(sizes) / 2]
    numeric = _numeric_columns([rows[index] for index in wide[1:]])

    def words(index: int) -> int:
        return len({rows[index][i].strip() for i in numeric if i < len(rows[index]) and _is_word(rows[index][i])})

    def is_full(index: int) -> bool:
        return sizes[index] >= max(sizes) - (not rows[index][0].strip())

    # Notes above the table may have as many words as its header, but they leave gaps.
    first_data = next((index for index in wide if any(map(is_number, rows[index]))), 0)
    best = max(wide, key=lambda index: (words(index), index < first_data and is_full(index), -index))
    # A row of data is as full as a header, so with such rows above it the best is only a row with a slip in it.
    fuller = [index for index in wide if index < best and len(set(filter(None, rows[index]))) >= sizes[best]]
    if words(best) and not fuller:
        return best
    return fuller[0] if fuller else next(filter(is_full, wide))


def _is_new(row: Row, others: Sequence[Row]) -> bool:
    """Whether none of the row's words stands in the same column of another row."""
    words = [(index, fold(cell)) for index, cell in enumerate(row) if _is_word(cell)]
    return bool(words) and not any(i < len(other) and fold(other[i]) == word for other in others for i, word in words)


def is_units(row: Row, below: Sequence[Row]) -> bool:
    cells = [row[i] for i in _numeric_columns(below) if i < len(row) and row[i].strip()]
    return len(below) >= 3 and bool(cells) and all(map(_is_word, cells)) and _is_new(row, below)


def _holds_a_sum(row: Row, above: Sequence[Row]) -> bool:
    """Whether one of its whole numbers is at least all those above it put together."""
    for index, cell in enumerate(row):
        cells = [cell, *(other[index] for other in above if index < len(other) and other[index].strip())]
        if all(re.fullmatch("[0-9]{1,12}", each) for each in cells):
            total, *terms = map(int, cells)
            if total >= sum(terms) > 3 * max(terms, default=0):
                return True
    return False


def is_footer(row: Row, above: Sequence[Row], width: int, *, over_a_footer: bool) -> bool:
    place, first = next((index, cell.strip()) for index, cell in enumerate(row) if cell.strip())
    if _TOTAL.match(first):
        return _is_new(row, above) and bool(above)
    data = above[:-TAIL]  # The rows just above may be summaries too.
    if data and filled(row) < min(map(filled, data)):
        if _SUMMARY.fullmatch(first) and _is_new(row, above):
            return True
        if place and not any(map(_is_word, row)) and _holds_a_sum(row, above):
            return True
    most_cells = max(width // 3, 2 if first.endswith(":") and width > 2 else 1)
    if width < 2 or filled(row) > most_cells or not _is_word(first):
        return False
    # A lone word may be a patient's name, unless it stands among numbers or leads into other notes.
    prose = not re.search("[0-9]", first) and (over_a_footer or place in _numeric_columns(above))
    remark = prose or re.search(r"[ =]|:$|^[`#*(]", first)
    return bool(remark) and _is_new(row, above)


def names_position(head: Sequence[Row], reading: Reading) -> int:
    if not head:
        raise InputError("it is empty. Export it again")
    position = 0 if reading.skip_rows is not None else header_position(head)
    check_width(len(head[position]))
    return position


def note_titles(position: int, reading: Reading) -> None:
    if position:
        message = (
            f"{position} line{'s' * (position > 1)} above the column names "
            f"{'were' if position > 1 else 'was'} passed over."
        )
        reading.note("title_rows", "info", message, "If the names are on another line, give --skip-rows.")


def body_of(rows: list[Row], width: int, reading: Reading) -> slice:
    """Which of the rows under the header are data."""
    start, stop = int(bool(rows) and is_units(rows[0], rows[1:HEAD])), len(rows)
    if start:
        reading.note(
            "units_row",
            "warning",
            "The row under the column names holds no numbers, and was left out as units.",
            "If it holds the names to use, give --skip-rows.",
        )
    while stop > max(start, len(rows) - MAX_FOOTER) and is_footer(
        rows[stop - 1], rows[max(start, stop - HEAD) : stop - 1], width, over_a_footer=stop < len(rows)
    ):
        stop -= 1
    if stop < len(rows):
        message = f"A totals or footer line was left out ({len(rows) - stop} at the end of the file)."
        reading.note("footer_rows", "warning", message, "Check that it was not a patient's row.")
    return slice(start, stop)


def column_name(given: str, number: int) -> str:
    return unescaped(" ".join(given.split())) or f"column {number}"


def named(header: Row, cells: Sequence[pd.Series], reading: Reading, *, labelled: bool = True) -> dict[str, pd.Series]:
    """Columns by name, without repeated header lines, subtotals, and columns that have no name and no value."""
    repeat = np.ones(len(cells[0]), bool)
    names = [name.strip().lower() for name in header]
    for name, column in zip(names, cells, strict=True):
        if repeat.any() and name:
            repeat[repeat] = column[repeat].str.strip().str.lower().isin([each for each in names if each]).to_numpy()
    for row in np.flatnonzero(repeat):
        again = [column.iloc[row].strip().lower() if name else "" for name, column in zip(names, cells, strict=True)]
        if again != names and sorted(again) == sorted(names):
            raise InputError(f"row {row + 1} has the column names in another order. Export every part in one order")
        repeat[row] = again == names
    if len(header) > 1 and repeat.any():
        reading.note(
            "repeated_header",
            "info",
            f"The column names recur among the rows, and were left out there ({repeat.sum()} in all).",
        )
        cells = [column[~repeat].reset_index(drop=True) for column in cells]
    cells = without_subtotals(cells, reading, labelled=labelled)
    table: dict[str, pd.Series] = {}
    for number, (given, column) in enumerate(zip(header, cells, strict=True), 1):
        name = column_name(given, number)
        if name in table and not column.equals(table[name]):
            reading.problems[name] = f"Two different columns are called {quoted(name)}. Rename or remove one."
            table[f"{name} (column {number})"] = column
        elif given.strip() or column.str.strip().ne("").any():
            table[name] = column
    return table


def from_rows(header: Row, rows: list[Row], reading: Reading) -> dict[str, pd.Series]:
    """From rows that are not blank and may be ragged."""
    rows = rows[body_of(rows, len(header), reading)]
    # R leaves out the name of its column of row names.
    one_more = all(len(row) == len(header) + 1 for row in rows) and any(row[-1].strip() for row in rows)
    if one_more and reading.how.get("separator") in ("space", "tab") and len({row[0] for row in rows}) == len(rows):
        header = ["", *header]
    width, least = len(header), max(index for index, name in enumerate(header, 1) if name.strip())
    for number, row in enumerate(rows, 1):
        if len(row) != width:
            if len(row) < least or filled(row[width:]):
                raise InputError(
                    f"row {number} has {len(row)} cells and the header has {width}. "
                    "The file may be cut short, or have a "
                    "separator inside a cell without quotes. Mend that row, or give --separator or --skip-rows"
                )
            rows[number - 1] = [*row, *[""] * width][:width]
    columns = zip(*rows, strict=True) if rows else [()] * width
    return named(header, [pd.Series(column, dtype=TEXT) for column in columns], reading)
