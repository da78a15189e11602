"""The `glm` reward and propensity models: textbook regressions, with no penalty and no limits on the context."""

import numpy as np
from scipy.special import expit, softmax

from ope.models.design import Scaling
from ope.models.features import Features
from ope.models.learners import Predictor, Training, constant
from ope.models.linear import OWN_SLOPE_PENALTY
from ope.models.regression import Regression, least_squares, logistic
from ope.utils.arrays import Floats, Ints


def fit_outcome(design: Floats, data: Training) -> Regression:
    if data.binary:
        return logistic(design, data.outcome.astype(np.intp), weight=data.weight)
    return least_squares(design, data.outcome, data.weight)


def glm_reward(data: Training, interacting: frozenset[str]) -> Predictor:
    """A level for each action and shared slopes. The `interacting` context columns also get slopes by action."""
    means, arms = data.arm_means, data.varying_arms
    if not len(arms):
        return constant(means)
    scaling = Scaling.of(data.features)
    by_action = np.array([source in interacting for source in data.features.sources], bool)

    def design(context: Floats, action: Ints) -> Floats:
        given = action[:, None] == arms
        # Where the rows cannot tell a shared slope from an action's own, this favours the shared, as `linear` does.
        own = context[:, by_action] / np.sqrt(OWN_SLOPE_PENALTY)
        return np.hstack([given, context, *(own * flag[:, None] for flag in given.T)])

    rows = data.take(np.isin(data.action, arms))
    coefficients = fit_outcome(design(scaling(rows.features), rows.action), rows).coefficients[:, 0]
    binary = data.binary

    def predict(features: Features) -> Floats:
        predictions, context = constant(means)(features), scaling(features)
        for arm in arms:
            scores = design(context, np.full(len(features), arm)) @ coefficients
            predictions[:, arm] = expit(scores) if binary else scores
        return predictions

    return predict


def glm_propensity(data: Training) -> Predictor:
    """Logistic regression, multinomial for more than two actions."""
    scaling, n_actions = Scaling.of(data.features), data.n_actions
    arms, classes = np.unique(data.action, return_inverse=True)

    def design(features: Features) -> Floats:
        return np.column_stack([np.ones(len(features)), scaling(features)])

    coefficients = logistic(design(data.features), classes, weight=data.weight).coefficients

    def predict(features: Features) -> Floats:
        chances = np.zeros((len(features), n_actions))
        log_odds = np.column_stack([np.zeros(len(features)), design(features) @ coefficients])
        chances[:, arms] = softmax(log_odds, axis=1)
        return chances

    return predict
