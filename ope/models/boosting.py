"""Boosted trees, alone or on what another model leaves."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from ope.models.features import Features
from ope.models.learners import Predictor, Training, class_chances, reward_mean
from ope.utils.arrays import Bools, Floats, pick
from ope.utils.draws import Purpose, uniform

MANY_ROWS = 10_000
# Many rows bear fewer, bolder steps. Timid ones leave the model under-confident, which widens the score interval.
_TIMID = {"learning_rate": 0.1, "max_iter": 150, "max_leaf_nodes": 12, "max_depth": 4, "tol": 2e-4}
_BOLD = {"learning_rate": 0.2, "max_iter": 75, "max_leaf_nodes": 24, "max_depth": 6, "tol": 1e-4}
# What a smooth model leaves is local, if it is anything, and takes more and deeper trees to reach.
_THOROUGH = {"learning_rate": 0.2, "max_iter": 150, "max_leaf_nodes": 24, "max_depth": 6, "tol": 1e-4}
# The share of patients who tell boosting when to stop: enough to show a trend, and little lost to the fit.
VALIDATION_SHARE = 0.15
# Trees can use only a few of hundreds of flags, and each costs time. They see those most tied to action and outcome.
FLAGS_SEEN = 40


def _screened_inputs(data: Training) -> Callable[[Features], Floats]:
    """Every measurement, and the likeliest flags and codes."""
    features, width = data.features, len(data.features.names)
    head = features.matrix[:2000]
    is_flag = np.append(((head == 0) | (head == 1)).all(axis=0), np.ones(features.n_codes, bool))
    if is_flag.sum() <= FLAGS_SEEN:
        return lambda features: features.dense().matrix
    association = np.where(is_flag, features.association(data.targets), np.inf)
    seen = np.sort(np.argsort(-association, kind="stable")[: (~is_flag).sum() + FLAGS_SEEN])
    columns, codes = seen[seen < width], seen[seen >= width] - width
    kept = np.append(columns, width + np.arange(len(codes)))
    return lambda features: features.dense(codes).matrix[:, kept]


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


def boosted_reward(data: Training, base: Predictor | None = None) -> Predictor:
    """Trees fit what `base` or the actions' means leave, so that regularising them shrinks no treatment effect."""
    first, arms, context_of = base or reward_mean(data), data.arms, _screened_inputs(data)
    residual = data.outcome - pick(first(data.features), data.action)
    if (scale := residual.std()) == 0:
        return first
    design = np.hstack([context_of(data.features), data.action[:, None] == arms])
    steps = None if base is None else _THOROUGH
    model = _boost(HistGradientBoostingRegressor, design, residual / scale, data, _set_aside(data), steps)
    limits = (0, 1) if data.binary else (-np.inf, np.inf)

    def predict(features: Features) -> Floats:
        predictions, context = first(features), context_of(features)
        inputs = np.zeros((len(features), context.shape[1] + len(arms)))
        inputs[:, : -len(arms)] = context
        for arm in arms:
            inputs[:, -len(arms) :] = arms == arm
            predictions[:, arm] += scale * model.predict(inputs)
        return np.clip(predictions, *limits)

    return predict


def boosted_propensity(data: Training) -> Predictor:
    held_out, context_of = _set_aside(data), _screened_inputs(data)
    held_out &= np.isin(data.action, data.action[~held_out])
    model = _boost(HistGradientBoostingClassifier, context_of(data.features), data.action, data, held_out)
    return class_chances(model, context_of, data.n_actions)
