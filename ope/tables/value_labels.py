"""Value labels and declared missing codes, as SPSS, Stata, SAS and R's haven keep them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ope.findings import count, listing, quoted
from ope.tables.columns import TRUTH_WORDS
from ope.tables.inference import declared_missing
from ope.tables.labels import plain
from ope.tables.reading import Reading, fold

ValueLabels = Mapping[Any, str]

_NO_ANSWER = re.compile(
    r"(?i)\b(missing|refus\w+|declined|unknown|unk|unsure|n/?a|dk|do(n.?t| not) know|no (answer|response|data)|skipped"
    r"|inapplicable|invalid|not (known|done|sure|asked|stated|given|\w+able|ascertained|measured|recorded|answered))\b"
)
# 77, 88, 99, 998, 9997, 999.9 and the like.
_CUSTOMARY_CODE = re.compile(r"7+|8+|9+[5-9]?(\.9+)?")
# Slips in a list of codes take few values. A column with more that lack a label was measured.
MAX_STRAY_CODES = 10
# The inner points of a scale are seldom rarer than this, and slips seldom commoner.
RARE_SHARE = 0.05


def without_missing(
    column: pd.Series, reading: Reading, codes: Iterable[Any] = (), ranges: Iterable[tuple[Any, Any]] = ()
) -> pd.Series:
    """The column without the codes, and closed ranges of codes, that the file declares to be missing."""
    declared = column.isin(list(codes))
    for low, high in ranges:
        # An open end, as in "LO THRU 0", may be stored as no value.
        from_low = column.notna() if pd.isna(low) else column >= low
        up_to_high = column.notna() if pd.isna(high) else column <= high
        declared |= (from_low & up_to_high).fillna(False).astype(bool)
    declared &= column.notna()
    note_missing(str(column.name), int(declared.sum()), reading)
    return column.mask(declared) if declared.any() else column


def note_missing(name: str, n_cells: int, reading: Reading) -> None:
    if n_cells:
        message = f"In column {quoted(name)}, {count(n_cells)} cells that the file declares missing were read as such."
        reading.note("declared_missing", "info", message, column=name)


def without_na_values(column: pd.Series, reading: Reading) -> pd.Series:
    """The user's own codes for missing are codes, so they go before labels or dates take their place."""
    return declared_missing(column.to_frame(), reading).iloc[:, 0]


def with_labels(column: pd.Series, labels: ValueLabels, reading: Reading) -> pd.Series:
    """A list of codes becomes its labels. A measurement stays a number, with a finding on the codes in it."""
    labels = {code: text for code, text in labels.items() if text.strip() and pd.notna(code)}
    if not labels:
        return column
    stored = _rows_by_code(column, labels)
    column = without_na_values(column, reading)
    rows = _rows_by_code(column, labels)
    if rows.empty:
        return column
    if not reading.value_labels:
        warn_of_codes(column, {code: text for code, text in labels.items() if _NO_ANSWER.search(text)}, reading)
        return column
    # One value left of a scale, once the user's codes are gone, does not make it a list.
    all_labelled = all(code in labels for code in (rows if len(rows) > 1 else stored).index)
    if all_labelled:
        return _as_categories(column, list(rows.index), labels, reading)
    numbers = pd.to_numeric(pd.Series([*rows.index, *labels], dtype=object), errors="coerce")
    if numbers[: len(rows)].isna().any():
        return _as_categories(column, list(rows.index), labels, reading)
    number_of = dict(zip([*rows.index, *labels], numbers, strict=True))
    partly = _PartlyLabelled(
        rows.rename(number_of), {number_of[code]: text for code, text in labels.items() if pd.notna(number_of[code])}
    )
    if partly.is_list_of_codes():
        return _as_categories(column, list(rows.index), labels, reading)
    suspect = {code: text for code, text in labels.items() if partly.may_mean_missing(number_of[code])}
    warn_of_codes(column, suspect, reading)
    if not labels.keys() <= suspect.keys():
        reading.note(
            "partly_labelled",
            "info" if partly.is_scale() else "warning",
            f"In column {quoted(column.name)}, only some values have a label, so all were read as numbers. "
            f"The labels are {_described(labels)}.",
            "If the numbers are codes, declare the stray ones with --na-values, or derive the column that you need.",
            str(column.name),
        )
    return column


def warn_of_codes(column: pd.Series, labels: ValueLabels, reading: Reading) -> None:
    """Tell of labelled codes that remain among measurements."""
    used = {code: text for code, text in labels.items() if column.isin([code]).any()}
    if used:
        reading.note(
            "labelled_code",
            "warning",
            f"In column {quoted(column.name)}, {count(column.isin(list(used)).sum())} cells have a labelled code "
            f"({_described(used)}) that the file does not declare missing. They were read as measurements.",
            f"If it means missing, give --na-values {column.name}={plain(next(iter(used)))}.",
            str(column.name),
        )


def _described(labels: ValueLabels) -> str:
    most = 6
    pairs = [f"{quoted(plain(code))} = {quoted(text)}" for code, text in labels.items()]
    return ", ".join(pairs[:most]) + (" and others" if len(pairs) > most else "")


def _rows_by_code(column: pd.Series, labels: ValueLabels) -> pd.Series:
    """Blank text is how these formats write a missing string."""
    rows = column.value_counts().sort_index()
    if pd.api.types.is_numeric_dtype(column):
        return rows
    return rows[np.array([code in labels or bool(str(code).strip()) for code in rows.index], bool)]


class _PartlyLabelled:
    """Numbers of which only some have a label: a list of codes with slips in it, or a measurement."""

    def __init__(self, rows: pd.Series, labels: Mapping[float, str]) -> None:
        self.labels = labels
        labelled = rows.index.isin(list(labels))
        self.bare = rows.index[~labelled].to_numpy(np.float64)
        self.bare_share = float(rows[~labelled].sum() / rows.sum())
        self.answers = sorted(code for code, text in labels.items() if not _NO_ANSWER.search(text))
        self.has_neighbours = bool((np.diff(self.answers) == 1).any())
        self.n_inner = (
            int(((self.bare > self.answers[0]) & (self.bare < self.answers[-1])).sum()) if self.answers else 0
        )

    def _is_yes_or_no(self) -> bool:
        truths = {code: TRUTH_WORDS[fold(text)] for code, text in self.labels.items() if fold(text) in TRUTH_WORDS}
        return len(truths) > 1 or any(code != truth for code, truth in truths.items())

    def is_list_of_codes(self) -> bool:
        if not 0 < len(self.bare) <= MAX_STRAY_CODES:
            return False
        mostly_labelled = len(self.answers) > 1 and self.bare_share < 0.5 and len(self.bare) <= len(self.answers)
        return self._is_yes_or_no() or (mostly_labelled and (self.has_neighbours or not self.n_inner))

    def is_scale(self) -> bool:
        """Whether the labels only mark points on a measurement, such as its ends."""
        if self._is_yes_or_no() or (self.bare_share < RARE_SHARE and len(self.bare) <= len(self.answers)):
            return False
        if len(self.answers) == 1:
            is_flag = set(self.bare) | set(self.answers) <= {0, 1}
            return is_flag or len(self.bare) > 2
        return self.n_inner == len(self.bare) and not self.has_neighbours

    def may_mean_missing(self, code: float) -> bool:
        if code not in self.labels:
            return False
        if code not in self.answers:
            return True
        if not len(self.bare):
            return False
        low, high = self.bare.min(), self.bare.max()
        gap = max(low - code, code - high)
        if gap <= 0:
            return False
        # 9 may top a scale that has an 8.
        customary = bool(_CUSTOMARY_CODE.fullmatch(str(plain(code)))) and (gap > 1 or code > 9)
        ends_are_labelled = self.n_inner == len(self.bare)
        far_apart = gap > max(1, (high - low) / 2) and not (ends_are_labelled or self.has_neighbours)
        return bool(customary or code < 0 <= low or far_apart)


def _as_categories(column: pd.Series, codes: list[Any], labels: ValueLabels, reading: Reading) -> pd.Series:
    name = str(column.name)
    # Written bare, a stray 8 beside Yes and No would be averaged with their 1 and 0.
    texts = {code: labels.get(code) or _unlabelled(code) for code in codes}
    categories = list(dict.fromkeys(texts.values()))
    if any(code in labels for code in codes):
        message = f"In column {quoted(name)}, codes were read as their value labels."
        reading.note("value_labels", "info", message, "For the codes, give --no-value-labels.", name)
    if len(categories) < len(texts):
        shared = [text for text, n_codes in pd.Series(texts).value_counts().items() if n_codes > 1]
        message = f"In column {quoted(name)}, codes that share a label were read as one: {listing(shared)}."
        reading.note("shared_label", "info", message, "To keep them apart, give --no-value-labels.", name)
    if stray := [code for code in codes if code not in labels]:
        reading.note(
            "unlabelled_codes",
            "warning",
            f"In column {quoted(name)}, {count(column.isin(stray).sum())} cells have a code with no label. "
            "Each such code was read as a category of its own.",
            "If they mean missing, give them to --na-values. If the column is a measurement, give --no-value-labels.",
            name,
        )
    return pd.Series(pd.Categorical(column.astype(object).map(texts), categories), column.index, name=column.name)


def _unlabelled(code: Any) -> str:
    is_number = pd.notna(pd.to_numeric(code, errors="coerce"))
    return f"{plain(code)} (code with no label)" if is_number else str(code)
