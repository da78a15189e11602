"""The identifiers of patients and of clusters, as hashes."""

import numpy as np
import pandas as pd
from pandas.api import types

from ope.findings import InputError, listing, quoted
from ope.log.roles import Roles
from ope.tables.columns import TEXT, as_text, refuse_rows
from ope.utils.arrays import Ints, Keys
from ope.utils.draws import scramble


def _hash_column(column: pd.Series, rows: Ints, role: str) -> Keys:
    """233, 233.0 and "233" hash alike, so that the file's format does not change the folds; "0233" does not."""
    if not types.is_numeric_dtype(column) or types.is_bool_dtype(column):
        column = as_text(column)
    if (gaps := column.isna().to_numpy()).any():
        refuse_rows(column, gaps, rows, f"every row needs a {role}. Fill it in, or leave such rows out with `where`.")
    if types.is_integer_dtype(column):
        return scramble(column.to_numpy().astype(np.uint64))
    if types.is_float_dtype(column):
        numbers = column.to_numpy(np.float64)
        if np.abs(numbers).max() > 2 ** (24 if column.dtype == np.float32 else 53):
            raise InputError(
                f"Column {quoted(column.name)} holds {role} numbers as decimals too large to keep all their "
                f"digits, so different {role}s may look alike. Read or export it as text."
            )
        return scramble(np.where(numbers % 1 == 0, numbers.astype(np.int64), numbers.view(np.int64)))
    codes, distinct = pd.factorize(column.astype(TEXT))
    hashes: Keys = pd.util.hash_array(distinct.to_numpy(object), categorize=False)
    # Without the brackets, pandas 2.2 anchors each alternative at only one end.
    whole = np.asarray(distinct.str.fullmatch("(?:0|[1-9][0-9]{0,17})"), bool)
    hashes[whole] = scramble(distinct[whole].astype(np.int64).to_numpy())
    keys: Keys = hashes[codes]
    return keys


def _keys(table: pd.DataFrame, columns: tuple[str, ...], rows: Ints, role: str) -> Keys:
    keys = _hash_column(table[columns[0]], rows, role)
    for name in columns[1:]:
        keys = scramble(keys) ^ _hash_column(table[name], rows, role)
    return keys


def patient_keys(table: pd.DataFrame, columns: tuple[str, ...], rows: Ints) -> Keys:
    """A 64-bit key for each row's patient. With no columns, each row is a patient."""
    return _keys(table, columns, rows, "patient") if columns else scramble(rows)


def patient_in_two_clusters(roles: Roles, which: str) -> InputError:
    return InputError(
        f"{which} in two clusters, by {listing(roles.cluster)}. Each patient must be in one. If patient numbers "
        f"start again in each cluster, give patient={list(dict.fromkeys([*roles.cluster, *roles.patient]))}. "
        "If patients moved, give each their first cluster, or name a larger unit as `cluster`."
    )


def cluster_keys(table: pd.DataFrame, roles: Roles, rows: Ints, patient: Keys) -> Keys | None:
    """A 64-bit key for each row's cluster, if there are clusters."""
    if not roles.cluster:
        return None
    cluster = _keys(table, roles.cluster, rows, "cluster")
    if roles.patient:
        codes, _ = pd.factorize(patient)
        first_row = np.flatnonzero(~pd.Series(codes).duplicated())[codes]
        if len(moved := np.flatnonzero(cluster != cluster[first_row])):
            earlier, later = rows[first_row[moved[0]]] + 1, rows[moved[0]] + 1
            raise patient_in_two_clusters(roles, f"The patient of rows {earlier:,} and {later:,} is")
    return cluster
