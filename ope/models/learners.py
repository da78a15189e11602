"""The built-in models. A learner takes training rows and returns a function from features to (n, K)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

from ope.models.features import Features
from ope.models.shared_slopes import fit_shared_slopes
from ope.utils.arrays import Bools, Floats, Index, Ints, Keys, take_rows
from ope.utils.draws import Purpose, uniform

# Newton's method is quickest until its Hessian gets this wide.
NEWTON_WIDTH = 400
MANY_ROWS = 10_000
# Many rows bear fewer, bolder steps. Timid ones leave the model under-confident, which widens the score interval.
_TIMID = {"learning_rate": 0.1, "max_iter": 150, "max_leaf_nodes": 12, "max_depth": 4, "tol": 2e-4}
_BOLD = {"learning_rate": 0.2, "max_iter": 75, "max_leaf_nodes": 24, "max_depth": 6, "tol": 1e-4}
# Penalties that leave a coefficient free, and that hold it at zero.
FREE, FORBIDDEN = 1e-4, 1e12
# Actions' slopes tend to differ less than they are large, so the differences are penalised this many times more.
OWN_SLOPE_PENALTY = 4
# Standard deviations within which the penalised models hold a measurement, so that an outlier cannot swing a fit.
MAX_Z_SCORE = 5.0
# The share of patients who tell boosting when to stop: enough to show a trend, and little lost to the fit.
VALIDATION_SHARE = 0.15


@dataclass(frozen=True)
class Training:
    features: Features
    action: Ints
    outcome: Floats
    patient: Keys
    n_actions: int
    binary: bool
    seed: int

    def take(self, rows: Index) -> "Training":
        taken: Training = take_rows(self, rows, features=self.features.take(rows))
        return taken

    @property
    def arms(self) -> Ints:
        """The actions in order of first appearance, which is the same however they are labelled."""
        arms: Ints = pd.unique(self.action)
        return arms

    @property
    def varying_arms(self) -> Ints:
        """An action whose outcome never varies has no finite logistic fit; its mean is the answer."""
        return np.array([arm for arm in self.arms if np.ptp(self.outcome[self.action == arm]) > 0], np.intp)

    @property
    def arm_means(self) -> Floats:
        """An action with no rows gets the overall mean."""
        sizes = np.bincount(self.action, minlength=self.n_actions)
        totals = np.bincount(self.action, self.outcome, self.n_actions)
        return np.where(sizes > 0, totals / np.maximum(sizes, 1), self.outcome.mean())


Predictor = Callable[[Features], Floats]
Learner = Callable[[Training], Predictor]


def constant(values: Floats) -> Predictor:
    return lambda features: np.tile(values, (len(features), 1))


def reward_mean(data: Training) -> Predictor:
    return constant(data.arm_means)


def action_shares(data: Training) -> Predictor:
    return constant(np.bincount(data.action, minlength=data.n_actions) / len(data.action))


@dataclass(frozen=True)
class Scaling:
    """Centres every column, scales measurements, and holds them within `limit`."""

    centre: Floats
    factor: Floats
    limit: float

    @classmethod
    def of(cls, features: Features, limit: float = np.inf) -> "Scaling":
        centre, spread = features.matrix.mean(axis=0), features.matrix.std(axis=0)
        flat = spread <= 1e-12 * np.abs(centre)
        factor = np.where(flat, 0.0, 1 / np.where(np.array(features.indicator, bool) | flat, 1.0, spread))
        return cls(centre, factor, limit)

    def __call__(self, features: Features) -> Floats:
        scaled: Floats = features.matrix - self.centre
        scaled *= self.factor
        return np.clip(scaled, -self.limit, self.limit, out=scaled)


def linear_reward(data: Training, strength: float) -> Predictor:
    """Ridge or logistic regression on shared slopes, a level for each action, and each action's own slopes.

    `strength` is the inverse of the penalty.
    """
    means, arms, binary = data.arm_means, data.varying_arms, data.binary
    if not len(arms):
        return constant(means)
    standardise = Scaling.of(data.features, MAX_Z_SCORE)
    design = np.column_stack([np.ones(len(data.action)), standardise(data.features)])
    # A coin's information is a quarter of a measurement's.
    slope_penalty = np.full(len(data.features.names), (1 if binary else 4) / strength)
    groups = [data.action == arm for arm in arms]
    fit = fit_shared_slopes(
        [design[rows] for rows in groups],
        [data.outcome[rows] for rows in groups],
        shared_penalty=np.append(FORBIDDEN, slope_penalty),
        own_penalty=np.append(FREE, OWN_SLOPE_PENALTY * slope_penalty),
        logistic=binary,
    )
    levels, slopes = fit[:, 0], fit[:, 1:]

    def predict(features: Features) -> Floats:
        scores = standardise(features) @ slopes.T + levels
        predictions = constant(means)(features)
        predictions[:, arms] = 0.5 + 0.5 * np.tanh(scores / 2) if binary else scores
        return predictions

    return predict


def class_chances(model: Any, inputs: Callable[[Features], Any], n_actions: int) -> Predictor:
    def predict(features: Features) -> Floats:
        chances = np.zeros((len(features), n_actions))
        chances[:, model.classes_] = model.predict_proba(inputs(features))
        return chances

    return predict


def linear_propensity(data: Training, strength: float) -> Predictor:
    standardise = Scaling.of(data.features, MAX_Z_SCORE)
    solver = "newton-cholesky" if len(data.features.names) * (len(data.arms) - 1) <= NEWTON_WIDTH else "lbfgs"
    model = LogisticRegression(C=strength, solver=solver, tol=1e-4, max_iter=300)
    model.fit(standardise(data.features), data.action)
    return class_chances(model, standardise, data.n_actions)


def _boost(kind: Any, x: Floats, y: Any, data: Training, held_out: Bools) -> Any:
    """Shallow trees with large leaves, added until they stop helping patients who were set aside."""
    stop_early = bool(0 < held_out.sum() < len(y))
    steps = _BOLD if len(y) > MANY_ROWS else _TIMID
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
        return model.fit(x, y)
    return model.fit(x[~held_out], y[~held_out], X_val=x[held_out], y_val=y[held_out])


def _set_aside(data: Training) -> Bools:
    return uniform(data.patient, data.seed, Purpose.VALIDATION) < VALIDATION_SHARE


def boosted_reward(data: Training) -> Predictor:
    """Trees fit what the actions' means leave, so that regularising them does not shrink the treatment effect."""
    means, arms = data.arm_means, data.arms
    residual = data.outcome - means[data.action]
    if (scale := residual.std()) == 0:
        return constant(means)
    design = np.hstack([data.features.matrix, data.action[:, None] == arms])
    model = _boost(HistGradientBoostingRegressor, design, residual / scale, data, _set_aside(data))
    limits = (0, 1) if data.binary else (-np.inf, np.inf)

    def predict(features: Features) -> Floats:
        predictions = constant(means)(features)
        inputs = np.zeros((len(features), features.matrix.shape[1] + len(arms)))
        inputs[:, : -len(arms)] = features.matrix
        for arm in arms:
            inputs[:, -len(arms) :] = arms == arm
            predictions[:, arm] += scale * model.predict(inputs)
        return np.clip(predictions, *limits)

    return predict


def boosted_propensity(data: Training) -> Predictor:
    held_out = _set_aside(data)
    held_out &= np.isin(data.action, data.action[~held_out])
    model = _boost(HistGradientBoostingClassifier, data.features.matrix, data.action, data, held_out)
    return class_chances(model, lambda features: features.matrix, data.n_actions)


def cells(features: Features) -> Keys:
    """A key for each distinct context."""
    keys: Keys = pd.util.hash_pandas_object(features.raw, index=False).to_numpy()
    return keys


def _by_cell(data: Training, values: Floats, per_action: bool, fallback: Predictor) -> Predictor:
    codes, distinct = pd.factorize(cells(data.features))
    totals, sizes = np.zeros((2, len(distinct) + 1, data.n_actions))  # The last row stands for unseen cells.
    np.add.at(totals, (codes, data.action), values)
    np.add.at(sizes, (codes, data.action) if per_action else codes, 1)
    known = pd.Index(distinct)

    def predict(features: Features) -> Floats:
        rows = known.get_indexer(cells(features))
        return np.where(sizes[rows] > 0, totals[rows] / np.maximum(sizes[rows], 1), fallback(features))

    return predict


def cell_reward(data: Training) -> Predictor:
    """The sample average of each context and action; an empty cell gets its action's mean."""
    return _by_cell(data, data.outcome, True, reward_mean(data))


def cell_propensity(data: Training) -> Predictor:
    """N(a, c) / N(c); an unseen context gets the overall shares."""
    return _by_cell(data, np.ones(len(data.action)), False, action_shares(data))
