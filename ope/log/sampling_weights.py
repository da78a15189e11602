"""Sampling weights: how many of the population each row stands for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ope.findings import InputError, quoted
from ope.tables import columns
from ope.utils.arrays import Bools, Floats, Ints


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


@dataclass(frozen=True)
class WeightSums:
    """What the batches of a streamed log must agree on."""

    total: float = 0.0  # of the rows that will be analysed
    rows: int = 0
    least: float = np.inf
    most: float = -np.inf

    @classmethod
    def of(cls, weights: Floats, analysed: Bools) -> "WeightSums":
        return cls(float(weights[analysed].sum()), int(analysed.sum()), float(weights.min()), float(weights.max()))

    def pooled(self, other: "WeightSums") -> "WeightSums":
        least, most = min(self.least, other.least), max(self.most, other.most)
        return WeightSums(self.total + other.total, self.rows + other.rows, least, most)

    @property
    def vary(self) -> bool:
        return self.least < self.most

    @property
    def mean(self) -> float:
        return self.total / self.rows
