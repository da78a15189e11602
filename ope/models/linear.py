"""Penalised linear and logistic models, on the context as it is or with splines and products."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from ope.models.design import Basis
from ope.models.features import Features
from ope.models.learners import Predictor, Training, class_chances, constant
from ope.models.shared_slopes import fit_shared_slopes
from ope.models.smooth import SmoothTerms
from ope.utils.arrays import Floats

# Newton's method is quickest until its Hessian gets this wide.
NEWTON_WIDTH = 400
# Penalties that leave a coefficient free, and that hold it at zero.
FREE, FORBIDDEN = 1e-4, 1e12
# Actions' slopes tend to differ less than they are large, so the differences are penalised this many times more.
OWN_SLOPE_PENALTY = 4
# Leaving one column in this many rows free adds about a tenth to the variance.
ROWS_PER_SCREENED_COLUMN = 10


class Penalty(NamedTuple):
    """Ridge penalties on the log odds. A measurement gets four times each, having four times a coin's information."""

    shared: float  # on the slopes that all actions share
    own: float  # on each action's departures from those
    screened: float | None = None  # in place of `shared`, on the columns that are likeliest to confound

    @classmethod
    def of(cls, shared: float) -> "Penalty":
        return cls(shared, OWN_SLOPE_PENALTY * shared)


def _shared_penalties(data: Training, penalty: Penalty) -> Floats | float:
    """Screening by the action as well as the outcome is double selection (Belloni, Chernozhukov and Hansen 2014)."""
    if penalty.screened is None:
        return penalty.shared
    association = data.features.association(data.targets)
    strongest = np.quantile(association, 1 - min(len(data.action) / ROWS_PER_SCREENED_COLUMN / len(association), 1))
    return np.where(association >= strongest, penalty.screened, penalty.shared)


def linear_reward(
    data: Training, linear: Penalty, smooth: Penalty | None = None, *, networks: bool = False
) -> Predictor:
    """Ridge or logistic regression on shared slopes, a level for each action, and each action's own slopes."""
    means, arms, binary = data.arm_means, data.varying_arms, data.binary
    if not len(arms):
        return constant(means)
    terms = SmoothTerms.of(data) if smooth else None
    basis, scale = (
        Basis.of(data.features, terms.with_networks(data) if terms and networks else terms),
        1 if binary else 4,
    )
    design, groups, smooth = basis(data.features), [data.action == arm for arm in arms], smooth or linear
    coefficients = fit_shared_slopes(
        [design.take(rows) for rows in groups],
        [data.outcome[rows] for rows in groups],
        shared_penalty=basis.penalties(
            data.features, FORBIDDEN, scale * _shared_penalties(data, linear), scale * smooth.shared
        ),
        own_penalty=basis.penalties(data.features, FREE, scale * linear.own, scale * smooth.own),
        logistic=binary,
        weights=[data.weights[rows] for rows in groups],
    ).T

    def predict(features: Features) -> Floats:
        scores, predictions = basis(features).times(coefficients), constant(means)(features)
        predictions[:, arms] = expit(scores) if binary else scores
        return predictions

    return predict


def linear_propensity(data: Training, penalty: float, smooth_penalty: float | None = None) -> Predictor:
    """Multinomial logistic regression; or each action against the rest, given sparse codes or smooth terms."""
    if data.features.codes or smooth_penalty:
        return _one_against_the_rest(data, penalty, smooth_penalty)
    scaling = Basis.of(data.features).scaling
    solver = "newton-cholesky" if len(data.features.names) * (len(data.arms) - 1) <= NEWTON_WIDTH else "lbfgs"
    model = LogisticRegression(C=1 / penalty, solver=solver, tol=1e-4, max_iter=300)
    model.fit(scaling(data.features), data.action, sample_weight=data.weight)
    return class_chances(model, scaling, data.n_actions)


def _one_against_the_rest(data: Training, penalty: float, smooth_penalty: float | None) -> Predictor:
    basis, arms, n_actions = (
        Basis.of(data.features, SmoothTerms.of(data) if smooth_penalty else None),
        data.arms,
        data.n_actions,
    )
    design, penalties = basis(data.features), basis.penalties(data.features, FREE, penalty, smooth_penalty or penalty)
    unshared = np.full(len(penalties), FORBIDDEN)

    def fit(arm: int) -> Floats:
        given = (data.action == arm).astype(np.float64)
        fitted: Floats = fit_shared_slopes(
            [design], [given], unshared, penalties, logistic=True, weights=[data.weights]
        )[0]
        return fitted

    first = fit(arms[0])
    coefficients = np.column_stack([first, -first] if len(arms) == 2 else [first, *map(fit, arms[1:])])

    def predict(features: Features) -> Floats:
        chances = np.zeros((len(features), n_actions))
        chances[:, arms] = np.maximum(expit(basis(features).times(coefficients)), 1e-12)
        chances /= chances.sum(axis=1, keepdims=True)
        return chances

    return predict
