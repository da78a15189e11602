"""The estimators. `limit` is the threshold on the weights, for those that have one."""

from collections.abc import Callable

import numpy as np

from ope.estimators.sample import Sample, WeightedSample
from ope.estimators.terms import Ratio, Terms
from ope.utils.arrays import Floats, pick, row_dot


def logged_care(sample: Sample) -> Terms:
    """What actually happened; doubly robustly, if missing outcomes are weighted for."""
    if sample.retention is None:
        return (Ratio(sample.reward),)
    return (Ratio(pick(sample.predictions, sample.action) + sample.residual / pick(sample.retention, sample.action)),)


def importance_sampling(rows: WeightedSample, limit: float) -> Terms:
    return (Ratio(rows.weighted_rewards),)


def weighted_importance_sampling(rows: WeightedSample, limit: float) -> Terms:
    return (Ratio(rows.weighted_rewards, rows.weights),)


def regression(rows: WeightedSample, limit: float) -> Terms:
    return (Ratio(rows.predicted),)


def doubly_robust(rows: WeightedSample, limit: float) -> Terms:
    return (rows.adaptively_weighted(rows.predicted + rows.weights * rows.sample.residual),)


def self_normalised_doubly_robust(rows: WeightedSample, limit: float) -> Terms:
    weights = rows.weights if rows.adaptive_weights is None else rows.weights * rows.adaptive_weights
    return rows.adaptively_weighted(rows.predicted), Ratio(weights * rows.sample.residual, weights)


def shrunk(weights: Floats, limit: float) -> Floats:
    """Optimistic shrinkage (Su, Dimakopoulou, Krishnamurthy and Dudík 2020), with λ the square of the limit."""
    smaller: Floats = weights / (1 + (weights / limit) ** 2)
    return smaller


def shrunk_doubly_robust(rows: WeightedSample, limit: float) -> Terms:
    return (rows.adaptively_weighted(rows.predicted + shrunk(rows.weights, limit) * rows.sample.residual),)


def switch(rows: WeightedSample, limit: float) -> Terms:
    """Importance sampling where the weight is within the limit, the model for every action past it."""
    modelled = row_dot(rows.target * rows.sample.predictions, rows.all_weights > limit)
    return (Ratio(rows.weights * (rows.weights <= limit) * rows.sample.reward + modelled),)


def switch_doubly_robust(rows: WeightedSample, limit: float) -> Terms:
    return (rows.adaptively_weighted(rows.predicted + rows.weights * (rows.weights <= limit) * rows.sample.residual),)


def replay(rows: WeightedSample, limit: float) -> Terms:
    """Rejection sampling. One limit serves the whole log: a limit per row would distort the patient mix."""
    kept = (rows.sample.coin * limit < rows.weights).astype(np.float64)
    return (Ratio(kept * rows.sample.reward, kept),)


ESTIMATORS: dict[str, Callable[[WeightedSample, float], Terms]] = {
    "is": importance_sampling,
    "wis": weighted_importance_sampling,
    "regression": regression,
    "dr": doubly_robust,
    "sndr": self_normalised_doubly_robust,
    "dr_shrink": shrunk_doubly_robust,
    "switch": switch,
    "switch_dr": switch_doubly_robust,
    "replay": replay,
}
NEEDS_EVERY_PROPENSITY = frozenset({"switch"})
# Those in which no reward model corrects the weights.
WEIGHTS_ALONE = frozenset({"is", "wis", "switch", "replay"})
