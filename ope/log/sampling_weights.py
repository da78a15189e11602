"""Sampling weights: how many of the population each row stands for."""

import numpy as np
import pandas as pd

from ope.findings import InputError, quoted
from ope.tables import columns
from ope.utils.arrays import Floats, Ints


def read_weights(column: pd.Series, rows: Ints) -> Floats:
    if columns.is_dates(column) or columns.is_durations(column):
        raise InputError(f"Column {quoted(column.name)} holds times, not sampling weights. Name another as `weight`.")
    weights: Floats = columns.try_numbers(column)[0]
    if (unusable := ~(np.isfinite(weights) & (weights > 0))).any():
        problem = (
            "every row needs a sampling weight that is a finite number above 0. "
            "Correct it, or leave such rows out with `where`."
        )
        columns.refuse_rows(column, unusable, rows, problem)
    return weights
