"""The simplest models. A learner takes training rows and returns a function from features to (n, K)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ope.diagnostics.balance import standardised
from ope.models.features import Features
from ope.utils.arrays import Floats, Index, Ints, Keys, take_rows


@dataclass(frozen=True)
class Training:
    features: Features
    action: Ints
    outcome: Floats
    patient: Keys
    n_actions: int
    binary: bool
    seed: int
    weight: Floats | None = None  # sampling weights, with a mean of 1 over the log
    cluster: Keys | None = None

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
        sizes = np.bincount(self.action, self.weights, self.n_actions)
        totals = np.bincount(self.action, self.weights * self.outcome, self.n_actions)
        return np.where(sizes > 0, totals / np.maximum(sizes, 1e-300), totals.sum() / sizes.sum())

    @property
    def unit(self) -> Keys:
        return self.patient if self.cluster is None else self.cluster

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.action)) if self.weight is None else self.weight

    @property
    def targets(self) -> Floats:
        """The outcome and the commonest action, standardised. What is tied to either may be a confounder."""
        given = self.action == self.action[np.bincount(self.action)[self.action].argmax()]
        outcome = pd.Series(self.outcome).pipe(lambda each: each - each.mean()).fillna(0)
        return standardised(np.column_stack([outcome, given]))


Predictor = Callable[[Features], Floats]
Learner = Callable[[Training], Predictor]


def constant(values: Floats) -> Predictor:
    return lambda features: np.tile(values, (len(features), 1))


def reward_mean(data: Training) -> Predictor:
    return constant(data.arm_means)


def action_shares(data: Training) -> Predictor:
    return constant(np.bincount(data.action, data.weights, data.n_actions) / data.weights.sum())


def class_chances(model: Any, inputs: Callable[[Features], Any], n_actions: int) -> Predictor:
    def predict(features: Features) -> Floats:
        chances = np.zeros((len(features), n_actions))
        chances[:, model.classes_] = model.predict_proba(inputs(features))
        return chances

    return predict


def cells(features: Features) -> Keys:
    """A key for each distinct context."""
    keys: Keys = pd.util.hash_pandas_object(features.raw, index=False).to_numpy()
    return keys


def _by_cell(data: Training, values: Floats, per_action: bool, fallback: Predictor) -> Predictor:
    codes, distinct = pd.factorize(cells(data.features))
    totals, sizes = np.zeros((2, len(distinct) + 1, data.n_actions))  # The last row stands for unseen cells.
    np.add.at(totals, (codes, data.action), data.weights * values)
    np.add.at(
        sizes, (codes, data.action) if per_action else codes, data.weights if per_action else data.weights[:, None]
    )
    known = pd.Index(distinct)

    def predict(features: Features) -> Floats:
        rows = known.get_indexer(cells(features))
        return np.where(sizes[rows] > 0, totals[rows] / np.maximum(sizes[rows], 1e-300), fallback(features))

    return predict


def cell_reward(data: Training) -> Predictor:
    """The sample average of each context and action; an empty cell gets its action's mean."""
    return _by_cell(data, data.outcome, True, reward_mean(data))


def cell_propensity(data: Training) -> Predictor:
    """N(a, c) / N(c); an unseen context gets the overall shares."""
    return _by_cell(data, np.ones(len(data.action)), False, action_shares(data))
