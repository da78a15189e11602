"""Choosing a threshold on the weights (Wang, Agarwal and Dudík 2017)."""

import numpy as np

from ope.estimators.formulas import ESTIMATORS, shrunk
from ope.estimators.sample import WeightedSample
from ope.utils.arrays import row_dot

TUNED = frozenset({"switch", "switch_dr", "dr_shrink"})
GRID_POINTS = 21


def modelled_share(estimator: str, rows: WeightedSample, limit: float) -> float:
    """The share of the policy's choices that the threshold leaves to the model."""
    if estimator == "dr_shrink":
        return rows.sample.mean(rows.weights - shrunk(rows.weights, limit))
    if rows.sample.logging is None:
        return rows.sample.mean(rows.weights * (rows.weights > limit))
    return rows.sample.mean(row_dot(rows.target, rows.all_weights > limit))


def tune(estimator: str, rows: WeightedSample, reward_span: float, n: int) -> float:
    """The threshold with the least variance plus squared worst-case bias, on a log of `n` rows like these."""
    weights = rows.weights if rows.sample.logging is None else rows.all_weights
    positive = weights[(weights > 0) & np.isfinite(weights)]
    if not len(positive):
        return 1.0

    def risk(limit: float) -> float:
        ((top, bottom),) = ESTIMATORS[estimator](rows, limit)
        if (sampling_weights := rows.sample.sampling_weights) is not None:
            top, bottom = top * sampling_weights, sampling_weights if bottom is None else bottom * sampling_weights
        scores = top if bottom is None else (top - bottom * top.sum() / bottom.sum()) / bottom.mean()
        return float(scores.var() / n + (reward_span * modelled_share(estimator, rows, limit)) ** 2)

    # Shrinkage touches every weight, so its grid must go on until it hardly does.
    most = positive.max() * (100 if estimator == "dr_shrink" else 1)
    grid = np.unique(np.geomspace(positive.min(), most, GRID_POINTS))
    return float(min(grid[::-1], key=risk))  # A tie goes to the threshold with less bias.
