"""Faults of an export that leave it usable: duplicated rows, stray codes, and identifiers among the context."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from pandas.api import types

from ope.findings import Finding, count, quoted
from ope.log.roles import Roles
from ope.tables import columns, dates, labels
from ope.tables.inference import infer
from ope.tables.numbers import Spelt
from ope.tables.reading import IDENTIFIER, PROBLEMS, Reading, Unread, findings_on, fold
from ope.utils.arrays import Ints
from ope.utils.draws import scramble

# Text with none of these cannot be a number, date or truth, and is spared the slower inference.
_TYPED = re.compile(r"(?i)\d|true|false")


def _numbers_differ(table: pd.DataFrame) -> bool:
    """A quick proof that no two rows are alike, which a few measurements usually give."""
    keys = np.zeros(len(table), np.uint64)
    for index in [index for index, kind in enumerate(table.dtypes) if types.is_float_dtype(kind)][:3]:
        keys = scramble(keys) ^ table.iloc[:, index].to_numpy(np.float64, na_value=np.inf).view(np.uint64)
    keys.sort()
    return bool((keys[1:] != keys[:-1]).all())


def duplicated_rows(table: pd.DataFrame, *, has_patients: bool) -> int:
    """Rows that repeat an earlier one in every column, if the table is too varied for that to be chance."""
    if _numbers_differ(table):
        return 0
    rows, keys = np.arange(len(table)), np.zeros(len(table), np.uint64)
    # Measurements first: one of them usually leaves nothing to compare.
    for index in np.argsort([not types.is_float_dtype(kind) for kind in table.dtypes], kind="stable"):
        try:
            keys = scramble(keys) + pd.factorize(table.iloc[rows, index])[0].astype(np.uint64)
        except (TypeError, NotImplementedError):  # Nested values, which no role can use.
            continue
        repeated = pd.Series(keys).duplicated(keep=False).to_numpy()
        if not len(rows := rows[repeated]):
            return 0
        keys = keys[repeated]
    copies = rows[pd.Series(keys).duplicated().to_numpy()]
    distinct = table.iloc[np.setdiff1d(np.arange(min(len(table), 5000)), copies)]
    varied = len(distinct) >= 20 and any(
        column.astype(str).nunique() > 0.8 * len(distinct) for _, column in distinct.items()
    )
    rare = len(copies) < 0.1 * len(table) and (has_patients or table.shape[1] >= 8)
    return len(copies) if varied or rare else 0


def is_identifier(column: pd.Series) -> bool:
    """By its name, or because nearly every row has a code or serial number of its own."""
    present = column.iloc[:5000].dropna()
    if len(present) < 20 or columns.is_dates(present):
        return False
    distinct = len(columns.factorize(present)[1])
    if not columns.is_quantity(present):
        return distinct > 0.9 * len(present) or (distinct >= 9 and bool(IDENTIFIER.search(column.name)))
    values = columns.as_quantity(present)
    if not (np.isfinite(values).all() and (values % 1 == 0).all()):
        return False
    serial = distinct == len(present) >= 100 and (
        np.ptp(values) < 2 * len(column) or len(set(np.log10(np.abs(values) + 1).astype(int))) == 1
    )
    return bool(serial or (distinct >= 9 and IDENTIFIER.search(column.name)))


def _as_read(column: pd.Series) -> pd.Series:
    """Dates and measurements that came as text differ in most rows too."""
    if columns.is_quantity(column):
        return column
    return infer({column.name: columns.as_text(column.iloc[:5000]).astype(columns.TEXT)}, Reading())[column.name]


def findings_of(table: pd.DataFrame, roles: Roles, unread: Unread) -> Iterator[Finding]:
    copies = 0 if unread == "distinct" else duplicated_rows(table, has_patients=bool(roles.patient))
    if copies and unread:
        message = f"{count(copies)} rows match an earlier row in the columns used. The file's others were not read."
        yield Finding("duplicated_rows", "warning", message, "To see whether they are copies, run `ope check` on it.")
    elif copies:
        message = f"{count(copies)} rows repeat an earlier row in every column. They were kept, and each counts again."
        remedy = (
            "If a join or a second export made them, remove them. If they are real, make sure that `patient` is given."
        )
        yield Finding("duplicated_rows", "warning", message, remedy)
    for name in roles.context:
        if name in (*roles.categorical, *roles.cluster):
            continue
        if name in roles.patient[-1:] or (is_identifier(table[name]) and is_identifier(_as_read(table[name]))):
            message = (
                f"Context column {quoted(name)} looks like an identifier, from which a model can learn nothing of use."
            )
            yield Finding(
                "identifier_in_context",
                "warning",
                message,
                "Remove it from `context`; name it as `patient` if it is one. "
                "If it is a code that many patients share, list it in `categorical`.",
            )


def refuse_stray_words(column: pd.Series, rows: Ints) -> None:
    """A measurement or date with words in it must not become a category in silence."""
    codes, values = pd.factorize(columns.as_text(column))
    cells = pd.Series(values, dtype=columns.TEXT)
    spelt = Spelt.of(cells)
    kinds = {"numbers": max(spelt.fits("."), spelt.fits(","), key=np.sum)}
    if dates.fits(cells.iloc[:50]).sum() > 10:
        kinds["dates"] = dates.fits(cells)
    for kind, fits in kinds.items():
        if fits.sum() > 10 and not fits.all() and max(fits.mean(), fits[codes[codes >= 0]].mean()) > 0.8:
            if labels.are_codes(values, column.name):  # V45.81 is no stray word among diagnoses.
                return
            name = column.name if column.name.isidentifier() else f"`{column.name}`"
            problem = (
                f"the rest of it is {kind}. Correct it, or declare it missing with --na-values. "
                f"If the column is of codes, list it in `categorical` or derive text({name})."
            )
            columns.refuse_rows(column, np.append(~fits, False)[codes], rows, problem)


def without_final_stop(label: str) -> str:
    """To a rule, "Ward." is "Ward", and so it must be to the models."""
    return (label.rstrip(". ") or label) if label.endswith(".") else label


def _has_stray_stops(column: pd.Series) -> bool:
    values = columns.factorize(column)[1]
    if not any(isinstance(value, str) and value.rstrip().endswith(".") for value in values):
        return False
    folded = set(map(fold, values))
    return len(set(map(without_final_stop, folded))) < len(folded)


def retyped(
    table: pd.DataFrame, roles: Roles, rows: Ints, categories: Collection[str]
) -> tuple[dict[str, pd.Series], tuple[Finding, ...]]:
    """Text where a role wants numbers or dates is read as a file's would be, whatever the table came from.

    Only the columns that change are returned. `categories` are known to be text, whatever these rows look like.
    """
    chances = roles.propensity.values() if isinstance(roles.propensity, dict) else [roles.propensity]
    names = {name for name in (*roles.context, roles.time, *chances) if isinstance(name, str)}
    texts = [name for name in sorted(names - {roles.action, *roles.codes}) if not columns.is_quantity(table[name])]
    changed: dict[str, pd.Series] = {}
    findings = []
    for name in texts:
        if name in roles.context and _has_stray_stops(table[name]):  # The models' encoder merges them.
            message = f"In column {quoted(name)}, labels that differ only by a final full stop were read as one."
            findings.append(Finding("categories_merged", "info", message, "If they differ, rename one."))
    candidates = {
        name: table[name]
        for name in texts
        if name not in categories
        and not isinstance(table[name].dtype, pd.CategoricalDtype)
        and any(_TYPED.search(str(value)) for value in columns.factorize(table[name])[1])
    }
    if not candidates:
        return changed, tuple(findings)
    reading = Reading(rows=rows, action=roles.action)
    typed = infer({name: columns.as_text(cells).astype(columns.TEXT) for name, cells in candidates.items()}, reading)
    typed.attrs = {PROBLEMS: reading.problems}
    for name, cells in candidates.items():
        if columns.is_quantity(column := typed[columns.find(typed, name)]):
            changed[name] = column
        elif name in (*roles.context, roles.time):
            refuse_stray_words(cells, rows)
    return changed, (*findings, *findings_on(reading.notes, candidates))
