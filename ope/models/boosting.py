"""Boosted trees, alone or on what another model leaves."""

from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from ope.models.features import Features
from ope.models.learners import Learner, Predictor, Training, class_chances, reward_mean
from ope.utils.arrays import Bools, Floats, Ints, pick
from ope.utils.draws import Purpose, uniform

MANY_ROWS = 10_000
# Many rows bear fewer, bolder steps. Timid ones leave the model under-confident, which widens the score interval.
_TIMID = {"learning_rate": 0.1, "max_iter": 150, "max_leaf_nodes": 12, "max_depth": 4, "tol": 2e-4}
_BOLD = {"learning_rate": 0.2, "max_iter": 75, "max_leaf_nodes": 24, "max_depth": 6, "tol": 1e-4}
# What a smooth model leaves is local, if it is anything, and takes more and deeper trees to reach.
_THOROUGH = {"learning_rate": 0.2, "max_iter": 150, "max_leaf_nodes": 24, "max_depth": 6, "tol": 1e-4}
# The share of patients who tell boosting when to stop: enough to show a trend, and little lost to the fit.
VALIDATION_SHARE = 0.15
# Trees can use only a few of thousands of codes, and each costs time. They see those most tied to action and outcome.
CODES_SEEN = 40


def _screened_codes(data: Training) -> Ints | None:
    if (codes := data.features.codes) is None:
        return None
    explained = ((codes.matrix.T @ data.targets) ** 2).sum(axis=1) / np.maximum(
        codes.matrix.power(2).sum(axis=0), 1e-300
    )
    return np.argsort(-explained, kind="stable")[:CODES_SEEN]


def _boost(kind: Any, x: Floats, y: Any, data: Training, held_out: Bools, steps: dict[str, Any] | None = None) -> Any:
    """Shallow trees with large leaves, added until they stop helping patients who were set aside."""
    stop_early = bool(0 < held_out.sum() < len(y))
    steps = steps or (_BOLD if len(y) > MANY_ROWS else _TIMID)
    model = kind(
        **(steps if stop_early else steps | {"max_iter": 20}),
        min_samples_leaf=int(np.clip(len(y) // 100, 20, 100)),
        l2_regularization=5.0,
        max_bins=127,
        early_stopping=stop_early,
        n_iter_no_change=6,
        random_state=data.seed % 2**32,
    )
    if not stop_early:
        return model.fit(x, y, data.weight)
    weight, weight_held_out = (None, None) if data.weight is None else (data.weight[~held_out], data.weight[held_out])
    return model.fit(
        x[~held_out], y[~held_out], weight, X_val=x[held_out], y_val=y[held_out], sample_weight_val=weight_held_out
    )


def _set_aside(data: Training) -> Bools:
    return uniform(data.patient, data.seed, Purpose.VALIDATION) < VALIDATION_SHARE


def boosted_reward(data: Training, base: Learner | None = None) -> Predictor:
    """Trees fit what `base` or the actions' means leave, so that regularising them shrinks no treatment effect."""
    first, arms, codes = (base or reward_mean)(data), data.arms, _screened_codes(data)
    residual = data.outcome - pick(first(data.features), data.action)
    if (scale := residual.std()) == 0:
        return first
    design = np.hstack([data.features.dense(codes).matrix, data.action[:, None] == arms])
    steps = None if base is None else _THOROUGH
    model = _boost(HistGradientBoostingRegressor, design, residual / scale, data, _set_aside(data), steps)
    limits = (0, 1) if data.binary else (-np.inf, np.inf)

    def predict(features: Features) -> Floats:
        predictions, context = first(features), features.dense(codes).matrix
        inputs = np.zeros((len(features), context.shape[1] + len(arms)))
        inputs[:, : -len(arms)] = context
        for arm in arms:
            inputs[:, -len(arms) :] = arms == arm
            predictions[:, arm] += scale * model.predict(inputs)
        return np.clip(predictions, *limits)

    return predict


def boosted_propensity(data: Training) -> Predictor:
    held_out, codes = _set_aside(data), _screened_codes(data)
    held_out &= np.isin(data.action, data.action[~held_out])
    model = _boost(HistGradientBoostingClassifier, data.features.dense(codes).matrix, data.action, data, held_out)
    return class_chances(model, lambda features: features.dense(codes).matrix, data.n_actions)
