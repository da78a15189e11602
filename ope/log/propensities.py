"""Logged propensities, in each of the ways that they can be given."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from ope.findings import Finding, InputError, count, listing, quoted
from ope.log.actions import by_action
from ope.tables.columns import as_numbers, refuse_rows
from ope.tables.labels import Label
from ope.utils.arrays import Bools, Floats, Ints, pick

# Enough for chances written to two decimals, such as three of 0.33.
ROUNDING = 0.015
# A smaller chance is an underflow of 0, and the powers of its inverse would overflow.
LEAST = 1e-30


def read_chances(column: pd.Series, rows: Ints, *, positive: Bools | bool, unused: Bools | bool = False) -> Floats:
    """A column of probabilities. It must be above 0 where `positive`, and may be missing where `unused`."""
    chances = as_numbers(column, rows, "Give a probability from 0 to 1.")
    if np.any(unused):
        chances = np.where(unused & np.isnan(chances), 0.0, chances)
    chances = np.where((chances > 0) & (chances < LEAST), 0.0, chances)
    bad = ~((chances >= 0) & (chances <= 1)) | (positive & (chances == 0))
    if bad.any():
        first = chances[bad][0]
        if first == 0:
            problem = "an action that was taken cannot have had no chance. Correct it"
        elif 1 < first <= 100:
            problem = "a probability is at most 1. If these are percentages, divide them by 100 with `derive`"
        else:
            problem = "a probability from 0 to 1 is needed. Correct it"
        refuse_rows(column, bad, rows, f"{problem}, or leave such rows out with `where`.")
    return chances


def normalised(matrix: Floats, rows: Ints, source: str) -> tuple[Floats, list[Finding]]:
    """Probabilities that must add up to 1 in each row, give or take their rounding."""
    totals = matrix @ np.ones(matrix.shape[1])
    error = np.abs(totals - 1)
    if (bad := error > ROUNDING).any():
        raise InputError(
            f"{source}: the probabilities add up to {totals[bad][0]:.4g} in row {rows[bad][0] + 1}, not 1. "
            "Give one for every action, so that they add up to 1."
        )
    if not (rounded := error > 1e-6).any():
        return matrix, []
    message = f"{source}: in {count(rounded.sum())} rows the probabilities add up to nearly 1, and were rescaled to 1."
    return np.where(rounded[:, None], matrix / totals[:, None], matrix), [
        Finding("probabilities_rescaled", "info", message)
    ]


def from_mapping(
    table: pd.DataFrame,
    mapping: Mapping[object, str | float],
    rows: Ints,
    action: Ints,
    actions: tuple[Label, ...],
    available: Bools | None,
) -> tuple[Floats, list[Finding]]:
    """(n, K) chances from a column or number for each action."""
    given = by_action(mapping, actions, "propensity")
    absent = [index for index in range(len(actions)) if index not in given]
    rest = absent if len(absent) < 2 else [index for index in absent if (action == index).any()]
    if len(rest) > 1:
        raise InputError(
            f"propensity gives no chance for the actions {listing(actions[index] for index in rest)}. "
            "Only one action may be left out."
        )
    matrix: Floats = np.zeros((len(table), len(actions)))
    for index, source in given.items():
        if isinstance(source, str):
            unused = False if available is None else ~available[:, index]
            matrix[:, index] = read_chances(table[source], rows, positive=action == index, unused=unused)
        elif isinstance(source, Real) and 0 <= float(source) <= 1:
            matrix[:, index] = source
        else:
            raise InputError(
                f"The propensity of {quoted(actions[index])} is {quoted(source)}. "
                "Give a column name, or a probability from 0 to 1."
            )
    if rest:
        remainder = 1 - matrix.sum(axis=1)
        matrix[:, rest[0]] = np.where(remainder > 1e-12, remainder, 0)
    if (bad := pick(matrix, action) == 0).any():
        raise InputError(
            f"propensity ({listing(mapping.values())}) leaves a chance of 0 for {quoted(actions[action[bad][0]])} "
            f"in row {rows[bad][0] + 1}, where it was taken. Correct the propensities."
        )
    matrix, findings = normalised(matrix, rows, "propensity")
    return (matrix if available is None else restricted(matrix, available)), findings


def restricted(matrix: Floats, available: Bools) -> Floats:
    """Chances with the unavailable actions' share spread over the others."""
    kept = matrix * available
    changed = (kept != matrix).any(axis=1, keepdims=True)
    return np.where(changed, kept / kept.sum(axis=1, keepdims=True), matrix)


def completed(propensity: Floats, action: Ints, n_actions: int, available: Bools | None) -> Floats | None:
    """(n, K) chances where those of the taken actions determine them all, and None elsewhere."""
    by_arm = np.zeros(n_logged := int(action.max()) + 1)
    by_arm[action] = propensity
    constant = by_arm if (by_arm[action] == propensity).all() else None
    trial = _trial(constant, len(action), n_actions, available)
    return _one_other(propensity, action, n_actions, available, n_logged) if trial is None else trial


def completed_like(
    propensity: Floats, action: Ints, n_actions: int, available: Bools | None, n_logged: int, constant: Floats | None
) -> Floats | None:
    """The same for a batch, by the rules that are sure to hold in every batch."""
    trial = _trial(constant, len(action), n_actions, available)
    return _one_other(propensity, action, n_actions, available, n_logged) if trial is None and n_logged <= 2 else trial


def _trial(constant: Floats | None, n: int, n_actions: int, available: Bools | None) -> Floats | None:
    """Each action always has the same chance, and those add up to 1."""
    if constant is None or available is not None or abs(constant.sum() - 1) > 1e-6:
        return None
    return np.tile(np.pad(constant, (0, n_actions - len(constant))), (n, 1))


def _one_other(
    propensity: Floats, action: Ints, n_actions: int, available: Bools | None, n_logged: int
) -> Floats | None:
    """Each row had at most one other option."""
    if available is None and n_logged > 2 and (propensity < 1).any():
        return None
    logged = np.arange(n_actions) < n_logged
    others = np.tile(logged, (len(action), 1)) if available is None else available & logged
    others[np.arange(len(action)), action] = False
    if ((others.sum(axis=1) > 1) & (propensity < 1)).any():
        return None
    matrix: Floats = others * (1 - propensity)[:, None]
    matrix[np.arange(len(action)), action] = propensity
    return matrix
