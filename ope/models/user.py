"""The user's own scikit-learn models, as learners."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ope.findings import InputError
from ope.models.features import Features
from ope.models.learners import Predictor, Training, class_chances, constant
from ope.models.seeding import fit_seeded
from ope.utils.arrays import Floats

# An action with fewer training rows gets its mean: most models cannot be fitted to so few.
MIN_ARM_ROWS = 6
MAX_CLASSES = 20
_ENCODING_STEPS = {"ColumnTransformer", "OneHotEncoder", "OrdinalEncoder", "TargetEncoder"}


def _encoded(features: Features) -> pd.DataFrame:
    dense = features.dense()
    return pd.DataFrame(dense.matrix, columns=dense.names)


def _inputs(model: Any) -> Callable[[Features], pd.DataFrame]:
    """A pipeline that encodes or picks columns itself gets the context as it came; others get it encoded."""
    if any(type(step).__name__ in _ENCODING_STEPS for step in model.get_params().values()):
        return lambda features: features.raw
    return _encoded


def _expected(model: Any, inputs: pd.DataFrame) -> Any:
    if hasattr(model, "predict_proba"):
        return model.predict_proba(inputs) @ model.classes_.astype(np.float64)
    return np.ravel(model.predict(inputs))


def user_reward(data: Training, model: Any) -> Predictor:
    """One clone for each action, fitted on the context alone, so that no model can overlook the action."""
    means, inputs, fitted = data.arm_means, _inputs(model), {}
    if hasattr(model, "predict_proba") and len(np.unique(data.outcome)) > MAX_CLASSES:
        raise InputError("The reward model is a classifier, but the outcome is a measurement. Give a regressor.")
    for arm in data.arms:
        rows = data.take(data.action == arm)
        if len(rows.outcome) >= MIN_ARM_ROWS and np.ptp(rows.outcome) > 0:
            fitted[arm] = fit_seeded(model, inputs(rows.features), rows.outcome, data.seed, rows.weight)

    def predict(features: Features) -> Floats:
        predictions, table = constant(means)(features), inputs(features)
        for arm, arm_model in fitted.items():
            predictions[:, arm] = _expected(arm_model, table)
        return predictions

    return predict


def user_propensity(data: Training, model: Any) -> Predictor:
    inputs = _inputs(model)
    fitted = fit_seeded(model, inputs(data.features), data.action, data.seed, data.weight)
    return class_chances(fitted, inputs, data.n_actions)
