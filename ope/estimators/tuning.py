"""Choosing a threshold on the weights (Wang, Agarwal and Dudík 2017)."""

import numpy as np

from ope.estimators.formulas import ESTIMATORS
from ope.sample import Weighted

TUNED = frozenset({"switch", "switch_dr"})
GRID_POINTS = 21


def modelled_share(rows: Weighted, limit: float) -> float:
    """The share of the policy's choices whose weight is past the limit, and so rests on the model."""
    if rows.sample.logging is None:
        return float(rows.weights @ (rows.weights > limit)) / len(rows.sample)
    return float(np.vdot(rows.target, rows.all_weights > limit)) / len(rows.sample)


def tune(estimator: str, rows: Weighted, reward_span: float, n: int) -> float:
    """The threshold with the least variance plus squared worst-case bias, on a log of `n` rows like these."""
    weights = rows.weights if rows.sample.logging is None else rows.all_weights
    positive = weights[(weights > 0) & np.isfinite(weights)]
    if not len(positive):
        return 1.0

    def risk(limit: float) -> float:
        (terms,) = ESTIMATORS[estimator](rows, limit)
        return float(terms.numerator.var() / n + (reward_span * modelled_share(rows, limit)) ** 2)

    grid = np.unique(np.geomspace(positive.min(), positive.max(), GRID_POINTS))
    return float(min(grid[::-1], key=risk))  # A tie goes to the threshold with less bias.
