"""Subtotal rows among the data. A word is never enough: a gastrectomy, too, is total or subtotal."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ope.tables.reading import Reading, fold
from ope.utils.arrays import Bools, Floats

_WORD = (
    r"\b(?:(?:grand|sub|sous)[ -]?)?(?:totals?|totale|totaal|sum|summe|zwischensumme|gesamt|ergebnis|mean|average)\b"
)
_NUMBER = r"^-?[0-9]{1,15}(\.[0-9]+)?$"
# A label whose rows have failed this many times more than they have passed is a category, and is tried no more.
_ENOUGH_FAILURES = 20
# A column filled in this share of the ordinary rows is one that a patient's row is expected to have.
_NEARLY_ALWAYS = 0.98
# A printed total is rounded, usually to two decimals.
_ROUNDING = 0.00501


def is_mentioned(text: str) -> bool:
    return bool(pc.match_substring_regex(pa.scalar(text, pa.large_string()), _WORD, ignore_case=True).as_py())


def _matches(column: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(column, pattern, ignore_case=True))


def _numbers(column: pa.Array) -> Floats:
    """Near enough to check a sum: a comma before three digits marks thousands, and any other decimals."""
    text = pc.replace_substring_regex(pc.utf8_trim(column, " $€£"), r"[, ]([0-9]{3})\b", r"\1")
    text = pc.replace_substring(text, ",", ".")
    return np.asarray(pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None).cast(pa.float64()), np.float64)


class _Rows:
    """The table's cells, with running sums so that any block of rows is added up at once."""

    def __init__(self, columns: Sequence[pa.Array], gaps: Bools, candidates: Bools) -> None:
        self.columns, self.gaps = columns, gaps
        self.expected = gaps[~candidates].mean(axis=0) <= 1 - _NEARLY_ALWAYS
        self.numbers = np.column_stack([_numbers(column) for column in columns])
        self.numeric = np.isfinite(self.numbers[~candidates]).sum(axis=0) > (~gaps[~candidates]).sum(axis=0) / 2
        terms = np.vstack([np.zeros(len(columns)), np.nan_to_num(self.numbers)])
        self.sums, self.terms = terms.cumsum(axis=0), (terms != 0).cumsum(axis=0, dtype=np.int32)
        self.values: dict[int, set[str]] = {}

    def sums_of(self, row: int, start: int, least_terms: int) -> Bools:
        """Which of the row's cells add up the rows from `start` to it."""
        differences = np.abs(self.numbers[row] - (self.sums[row] - self.sums[start]))
        enough = self.terms[row] - self.terms[start] >= least_terms
        found: Bools = (differences <= _ROUNDING) & enough & (self.numbers[row] != 0)
        return found

    def is_bare(self, label: str, column: int) -> bool:
        """Whether it is "Total" alone or with the name of a group, and not "Total hip replacement"."""
        if column not in self.values:
            self.values[column] = set(map(fold, pc.unique(self.columns[column]).to_pylist()))
        rest = re.sub(rf"{_WORD}(?: (?:for|of)\b)?", "", label).strip(" :-–()*")
        return not rest or rest in self.values[column]

    def is_subtotal(self, row: int, start: int, label: str, column: int) -> bool:
        lacking = self.gaps[row] & self.expected
        if not label:
            numbers = np.isfinite(self.numbers[row]) & (self.numbers[row] != 0)
            only_numbers = (self.gaps[row] | np.isfinite(self.numbers[row])).all()
            return bool(only_numbers and numbers.any() and self.sums_of(row, start, 3)[numbers].all())
        adds_up = self.sums_of(row, start, 2).sum()
        if not self.is_bare(label, column):
            return bool(adds_up and lacking.any())
        describes_a_patient = (~self.gaps[row] & ~self.numeric)[column + 1 :].any()
        return bool((lacking.any() and (adds_up or not describes_a_patient)) or (adds_up and not describes_a_patient))


def _found(columns: Sequence[pa.Array], labelled: bool) -> list[int]:
    n_rows = len(columns[0])
    label_column = np.full(n_rows, -1)
    for index, column in reversed(list(enumerate(columns if labelled else ()))):
        label_column[_matches(column, _WORD)] = index
    gaps = np.column_stack([np.asarray(pc.binary_length(column)) == 0 for column in columns])
    # A row without a label is suspected only if it lacks its first cell and another that all other rows have.
    unlabelled = gaps[:, 0]
    if unlabelled.any():
        always = ~gaps[~unlabelled & (label_column < 0)].any(axis=0)
        unlabelled = unlabelled & ((gaps & always).sum(axis=1) > 1)
    candidates = unlabelled | (label_column >= 0)
    if not candidates.any() or candidates.all():
        return []
    rows, start = _Rows(columns, gaps, candidates), 0
    balance: Counter[str] = Counter()
    passed: dict[int, str] = {}
    for row in np.flatnonzero(candidates).tolist():
        index = int(label_column[row])
        label = fold(columns[index][row].as_py()) if index >= 0 else ""
        if balance[label] <= -_ENOUGH_FAILURES:
            continue
        if rows.is_subtotal(row, start, label, index):
            passed[row], start = label, row + 1
        balance[label] += 1 if row in passed else -1
    # A label that mostly stands in ordinary rows is a category, in every row.
    return [row for row, label in passed.items() if balance[label] > 0 or not label]


def without_subtotals(cells: Sequence[pd.Series], reading: Reading, *, labelled: bool = True) -> Sequence[pd.Series]:
    """`labelled` is False when no cell can hold a word for a total, which saves looking in a large file."""
    if len(cells) < 2 or not (found := _found([pa.array(column, pa.large_string()) for column in cells], labelled)):
        return cells
    reading.note(
        "subtotal_rows",
        "warning",
        f"Subtotal lines among the rows were left out ({len(found):,} in all; the first was row {found[0] + 1:,}).",
        "Check that none was a patient's row.",
    )
    return [column.drop(found).reset_index(drop=True) for column in cells]
