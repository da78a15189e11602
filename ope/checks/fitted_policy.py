"""Signs that a policy was fitted on the log that judges it.

Such a policy gains by matching each patient's own noise, so the gain is lost when its recommendations are relearned
from other patients. So is the gain of an honest policy that is hard to imitate or reads other columns. What tells
them apart is the noise: an honest policy knows nothing of it, while a fitted one has used up the patterns in it. What
the policy leaves unexplained in one patient then runs against what similar patients' outcomes predict.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import gammainc

from ope.diagnostics.balance import standardised
from ope.findings import Finding, quoted
from ope.log import Records
from ope.utils.arrays import Floats, Ints, take_rows
from ope.utils.draws import Purpose, uniform

# Standard errors of gain below which there is nothing to explain, and below which a forest could show nothing.
SIGNIFICANT_GAIN, LARGE_GAIN = 2.5, 4.0
# A policy whose imitation keeps this share of its gain does not owe that to each patient's own outcome.
KEPT_SHARE = 0.6
# Standard errors by which the recommendations agree with what other patients' outcomes predict. A policy that reads
# only other columns has none.
AGREEMENT = 3.5
# And by which what they leave unexplained disagrees with that. Each pair of patients counts twice in it, so that it
# spreads up to √2 times as widely as a normal variable: this is then the one-sided 5% point.
DISAGREEMENT = 2.33
# The share of honest policies that leave too little for a linear model to fit.
LINEAR_FALSE_ALARMS = 0.005
SIGN_FLIPS = 100
# With fewer columns, a linear fit gains too little from noise to be told from an honest one.
MIN_LINEAR_COLUMNS = 5
IMITATING_TREES, OUTCOME_TREES, LEAF_ROWS, SPLIT_SHARE = 24, 80, 4, 1 / 3
# What is relearned from is held to these, to bound the time taken.
FOREST_ROWS, LINEAR_CELLS, ACTIONS_TESTED = 3000, 3_000_000, 6


@dataclass(frozen=True)
class _Tailoring:
    """What a policy gains over giving the same actions as often, but at random."""

    chances: Floats  # (n, K) the policy's
    scores: Floats  # (n, K) each action's doubly robust score, signed so that the gain is positive
    weight: Floats  # (n,) sampling weights
    unit: Ints

    def centred(self, matrix: Floats) -> Floats:
        """Without what is common to a row's actions, or to an action's rows."""
        contrasts = matrix - matrix.mean(axis=1, keepdims=True)
        centred: Floats = contrasts - self.weight @ contrasts / self.weight.sum()
        return centred

    def products(self, left: Floats, right: Floats) -> Floats:
        products: Floats = self.weight * np.einsum("ij,ij->i", self.centred(left), self.centred(right))
        return products

    def gain(self, chances: Floats) -> float:
        return float(self.products(chances, self.scores).sum())

    def z_score(self, left: Floats, right: Floats) -> float:
        """Of their covariance."""
        products = self.products(left, right)
        between_units = np.bincount(self.unit, products - self.weight * products.sum() / self.weight.sum())
        variance = max(between_units @ between_units, len(products) * products.var())
        return float(products.sum() / np.sqrt(variance)) if variance > 0 else 0.0

    def unexplained(self, scores: Floats) -> Floats:
        """Less their regression on the recommendations."""
        slope = self.products(self.chances, scores).sum() / max(self.products(self.chances, self.chances).sum(), 1e-300)
        return self.centred(scores - slope * self.chances)


def _from_other_patients(context: Floats, target: Floats, rows: _Tailoring, n_trees: int, seed: int) -> Floats:
    """A random forest's predictions, each from the trees that were grown without the row's patient or cluster."""
    from sklearn.tree import DecisionTreeRegressor

    generator, total = np.random.default_rng(seed), np.zeros_like(target)
    units, unit = np.unique(rows.unit, return_inverse=True)
    features = context.astype(np.float32)
    for _ in range(n_trees // 2):
        half = generator.permutation(len(units))[unit] % 2 == 0
        for training in (half, ~half):
            state = int(generator.integers(2**31))
            tree = DecisionTreeRegressor(min_samples_leaf=LEAF_ROWS, max_features=SPLIT_SHARE, random_state=state)
            tree.fit(features[training], target[training], sample_weight=rows.weight[training])
            predicted = tree.predict(features[~training])
            # Other patients' mean runs against one's own, which would look like disagreement.
            total[~training] += predicted - predicted.mean(axis=0)
    predictions: Floats = total / (n_trees // 2) + target.mean(axis=0)
    return predictions


def _follows_local_noise(rows: _Tailoring, context: Floats, seed: int) -> bool:
    """As forests, boosting and deep trees do."""
    if len(context) > FOREST_ROWS:  # The most central rows, since a random sample would part each from its neighbours.
        distance = np.einsum("ij,ij->i", context, context)
        central = np.lexsort((uniform(np.arange(len(context)), seed, Purpose.SUBSET), distance))[:FOREST_ROWS]
        rows, context = take_rows(rows, central), context[central]
    if np.ptp(rows.unit) == 0 or rows.z_score(rows.chances, rows.scores) < LARGE_GAIN:
        return False
    imitation = _from_other_patients(context, rows.chances, rows, IMITATING_TREES, seed)
    if rows.gain(np.eye(imitation.shape[1])[imitation.argmax(axis=1)]) > KEPT_SHARE * rows.gain(rows.chances):
        return False
    predicted = _from_other_patients(context, rows.centred(rows.scores), rows, OUTCOME_TREES, seed)
    agrees = rows.z_score(rows.chances, predicted) > AGREEMENT
    return agrees and rows.z_score(rows.unexplained(rows.scores), predicted) < -DISAGREEMENT


def _follows_linear_noise(rows: _Tailoring, context: Floats, seed: int) -> bool:
    """Whether a linear model finds less in what the policy leaves than in the same with its signs flipped at random.

    A linear policy is imitated perfectly, noise and all, so only this can show that it was fitted here.
    """
    if context.shape[1] < MIN_LINEAR_COLUMNS or context.size > LINEAR_CELLS:
        return False
    variances, directions = np.linalg.eigh((context.T * rows.weight) @ context)
    kept = variances > 1e-9 * variances.max()
    whitening = directions[:, kept] / np.sqrt(variances[kept])

    def explained(residuals: Floats) -> float:
        return float(np.sum((whitening.T @ (context.T @ (rows.weight[:, None] * residuals))) ** 2))

    left, generator = rows.unexplained(rows.scores), np.random.default_rng(seed)
    flips = (generator.choice([-1, 1], rows.unit.max() + 1)[rows.unit, None] for _ in range(SIGN_FLIPS))
    by_chance = np.array([explained(rows.unexplained(signs * left)) for signs in flips])
    if by_chance.std() <= 1e-9 * explained(rows.centred(rows.scores)):
        return False
    rate = by_chance.mean() / by_chance.var()  # Of a gamma distribution with their mean and variance.
    return bool(gammainc(rate * by_chance.mean(), rate * explained(left)) < LINEAR_FALSE_ALARMS)


def policy_fitted_here(
    name: str, records: Records, chances: Floats, action_scores: Floats, context: Callable[[], Floats], seed: int
) -> Iterator[Finding]:
    """`chances` and `action_scores` are (n, K). The encoded `context` is asked for only if there is a gain."""
    spread = chances.var(axis=0)
    arms = np.argsort(-spread, kind="stable")[: min(np.count_nonzero(spread > 1e-12), ACTIONS_TESTED)]
    if len(arms) < 2:
        return
    weight = np.ones(len(records)) if records.weight is None else records.weight / records.weight.mean()
    rows = _Tailoring(chances[:, arms], action_scores[:, arms], weight, pd.factorize(records.unit)[0])
    z_score = rows.z_score(rows.chances, rows.scores)
    better = {"max": 1.0, "min": -1.0, None: float(np.sign(z_score))}[records.roles.goal]
    if better * z_score < SIGNIFICANT_GAIN or not (matrix := standardised(context())).any():
        return
    rows = replace(rows, scores=better * rows.scores)
    if _follows_linear_noise(rows, matrix, seed) or _follows_local_noise(rows, matrix, seed):
        message = (
            f"{quoted(name)} seems to have been fitted on this log. Its recommendations follow the chance variation in "
            "these patients' outcomes, and what it gains from that vanishes when they are relearned from the context "
            "on other patients. Its estimates are then too good, by more than the intervals allow."
        )
        remedy = "Judge it on a log that played no part in making it, or give its method as ope.Learned(fit)."
        yield Finding("policy_fitted_here", "warning", message, remedy, name)
