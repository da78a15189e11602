"""The doubly robust estimator that knows the true models' form, as an independent yardstick for width."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from ope.utils.arrays import Floats, Ints


class Wald(NamedTuple):
    estimate: float
    width: float

    @classmethod
    def of(cls, scores: Floats, confidence: float) -> "Wald":
        standard_error = scores.std(ddof=1) / np.sqrt(len(scores))
        return cls(float(scores.mean()), float(2 * ndtri((1 + confidence) / 2) * standard_error))


def _logistic_slopes(design: Floats, events: Floats) -> Floats:
    from statsmodels.discrete.discrete_model import Logit

    slopes: Floats = Logit(events, design).fit(disp=False).params
    return slopes


def oracle_scores(terms: Floats, action: Ints, reward: Floats, binary: bool) -> Floats:
    """(n, 2) each row's doubly robust score for each of two actions.

    The propensity is logistic in `terms`. The outcome is linear, or logistic, in them and the action.
    """
    design = np.column_stack([np.ones(len(terms)), terms])
    treated = expit(design @ _logistic_slopes(design, action.astype(np.float64)))
    with_action = np.column_stack([design, action])
    slopes = _logistic_slopes(with_action, reward) if binary else np.linalg.lstsq(with_action, reward)[0]
    linear = (design @ slopes[:-1])[:, None] + np.array([0, slopes[-1]])
    predicted = expit(linear) if binary else linear
    weights = np.column_stack([(1 - action) / (1 - treated), action / treated])
    scores: Floats = predicted + weights * (reward[:, None] - predicted)
    return scores
