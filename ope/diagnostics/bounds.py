"""Lower bounds on the mean squared error of any estimator, estimated from one log."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ope.estimators.sample import Sample, WeightedSample
from ope.utils.arrays import Floats, pick


@dataclass(frozen=True)
class WeightDistribution:
    """The distribution of the weight under the logging policy, and the target mass that it cannot reach."""

    weights: Floats
    mass: Floats
    unsupported: float = 0.0

    @classmethod
    def of(cls, rows: WeightedSample) -> "WeightDistribution":
        """Over all actions where their chances are known, which sees rare actions that no row drew."""
        sample, n = rows.sample, len(rows.sample)
        unsupported = float(rows.unsupported_mass.mean())
        if sample.logging is None:
            weights = rows.weights[rows.weights > 0]
            return cls(weights, np.full(len(weights), 1 / n), unsupported)
        cells = (rows.target > 0) & ~sample.unsupported
        return cls(rows.all_weights[cells], rows.target[cells] / rows.all_weights[cells] / n, unsupported)

    def moment(self, power: int) -> float:
        return float(self.mass @ self.weights**power)

    def critical_weight(self, n: int) -> float:
        """The c with E[min(1, w/c)²] = 1/(2n), or 0 if the target's actions are too rare for there to be one."""
        if self.mass.sum() <= 1 / (2 * n):
            return 0.0
        uncapped = float(np.sqrt(2 * n * self.moment(2)))
        if self.weights.max() <= uncapped:
            return uncapped

        def excess(log_c: float) -> float:
            return float(self.mass @ np.minimum(1, self.weights / np.exp(log_c)) ** 2) - 1 / (2 * n)

        return float(np.exp(brentq(excess, np.log(self.weights.min()) - 1, np.log(uncapped) + 1, xtol=1e-13)))

    def two_point_bound(self, n: int, span: float) -> float:
        """A bound on the worst-case error that holds at every n, for rewards within a range of `span`."""
        c = self.critical_weight(n)
        separation = (self.mass @ (self.weights * np.minimum(1, self.weights / c)) + self.unsupported) / 2 if c else 0.5
        return float((span * separation) ** 2 / 8)

    def minimax_bound(self, n: int, span: float) -> float:
        """Wang, Agarwal and Dudík's bound, with the largest variance that the range allows, span²/4."""
        return self.moment(2) * 1.25 * span**2 / (700 * n)

    def minimax_sample_size(self) -> float:
        """The least n for which that bound is proved."""
        kurtosis = self.moment(4) / self.moment(2) ** 2
        return max(64 * kurtosis, 8 * kurtosis**2)


def outcome_variance(sample: Sample, *, binary: bool) -> Floats:
    """(n, K) the variance of the outcome given context and action."""
    if binary:
        chances = np.clip(sample.predictions, 0, 1)
        return chances * (1 - chances)
    squares, n_actions = sample.residual**2, sample.predictions.shape[1]
    sizes = np.bincount(sample.action, minlength=n_actions)
    by_action = np.where(
        sizes > 0, np.bincount(sample.action, squares, n_actions) / np.maximum(sizes, 1), squares.mean()
    )
    return np.broadcast_to(by_action, sample.predictions.shape)


def efficiency_bound(rows: WeightedSample, *, binary: bool) -> float:
    """n times the least variance that a regular estimator can have in large samples."""
    sample, variance = rows.sample, outcome_variance(rows.sample, binary=binary)
    if sample.logging is None:
        noise = rows.weights**2 @ pick(variance, sample.action)
    else:
        noise = np.vdot(rows.target * rows.all_weights, variance)
    return float(noise / len(sample) + rows.predicted.var(ddof=1))


def estimated_mse(se: float, bias: float, bias_se: float) -> tuple[float, float, float]:
    """Variance plus squared bias, less the part of that which is noise; and a plausible range for it."""
    return (
        se**2 + max(0.0, bias**2 - bias_se**2),
        se**2 + max(0.0, abs(bias) - 2 * bias_se) ** 2,
        se**2 + (abs(bias) + 2 * bias_se) ** 2,
    )
