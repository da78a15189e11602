"""What the models say of a DR estimate's variance, as the input of a score interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ope.estimators.sample import Sample, WeightedSample
from ope.intervals import Interval, Statistic
from ope.intervals.score import VarianceModel
from ope.utils.arrays import Floats, Keys, pick

if TYPE_CHECKING:
    from ope.estimands.single_decision.estimand import DecisionScores

# An action's own dispersion is shrunk towards everyone's as if by this many rows.
POOLING_ROWS = 50
# A measurement is not certain just because a line strays to the edge of its range, so a predicted mean stays
# at least this share of the way from each edge to the overall mean.
EDGE_MARGIN = 0.1


@dataclass(frozen=True)
class Compared:
    """One of the values in a contrast."""

    coefficient: float
    rows: WeightedSample | None  # None for logged care

    @property
    def relative_adaptive_weights(self) -> Floats | float:
        """With a mean of 1."""
        weights = None if self.rows is None else self.rows.adaptive_weights
        return 1.0 if weights is None else weights / weights.mean()

    def predicted(self, sample: Sample) -> Floats:
        return pick(sample.predictions, sample.action) if self.rows is None else self.rows.predicted

    def weights(self, sample: Sample) -> Floats:
        if self.rows is not None:
            return self.rows.weights
        present = 1 if sample.observed is None else sample.observed
        return present * sample.propensity / sample.seen_propensity

    def dr_scores(self, sample: Sample) -> Floats:
        return self.predicted(sample) + self.weights(sample) * sample.residual

    def centred(self, column: Floats) -> Floats:
        """A per-row quantity's part in the error of the contrast."""
        relative = self.relative_adaptive_weights
        centred: Floats = self.coefficient * relative * (column - np.mean(relative * column))
        return centred


@dataclass(frozen=True)
class OutcomeModel:
    """Each row's outcome under each action, scaled to [0, 1]."""

    means: Floats  # (n, K)
    dispersion: Floats  # (K,) the variance over mean × (1 − mean), which is 1 for a binary outcome
    forecasts: Floats | None  # (n, K) on an adaptive log, what was predicted at the time
    span: float

    @classmethod
    def of(cls, sample: Sample, final: Floats | None, limits: Interval, *, two_valued: bool) -> "OutcomeModel":
        """`final` holds the last model's predictions, if the sample's came from models that knew only the past."""
        span = limits.high - limits.low

        def scaled(predictions: Floats) -> Floats:
            return np.clip((predictions - limits.low) / span, 0, 1)

        means = scaled(sample.predictions if final is None else final)
        forecasts = None if final is None else scaled(sample.predictions)
        if two_valued:
            return cls(means, np.ones(means.shape[1]), forecasts, span)
        outcomes = sample.reward if sample.observed is None else sample.reward[sample.observed]
        centre = float(np.clip((outcomes.mean() - limits.low) / span, 1e-6, 1 - 1e-6))
        means = np.clip(means, EDGE_MARGIN * centre, 1 - EDGE_MARGIN * (1 - centre))
        return cls(means, _dispersion(sample, means, span), forecasts, span)


def _dispersion(sample: Sample, means: Floats, span: float) -> Floats:
    seen = np.ones(len(sample)) if sample.observed is None else sample.observed
    n_actions, fitted = means.shape[1], pick(means, sample.action)
    squares = np.bincount(sample.action, seen * (sample.residual / span) ** 2, n_actions)
    binomial = np.bincount(sample.action, seen * fitted * (1 - fitted), n_actions)
    share = POOLING_ROWS / max(seen.sum(), 1)
    pooled: Floats = (squares + share * squares.sum()) / np.maximum(binomial + share * binomial.sum(), 1e-300)
    return pooled


def _kish_design_effect(residual: Floats, leverage: Floats, patient: Keys) -> float:
    """From how alike a patient's residuals are over the whole log, and how the weights gather in patients."""
    codes = pd.factorize(patient)[0]
    sizes, totals, weights = np.bincount(codes), np.bincount(codes, residual), np.bincount(codes, leverage)
    pairs, squares = float(sizes @ (sizes - 1)), float(residual @ residual)
    if not (pairs and squares and leverage.any()):
        return 1.0
    covariance, variance = (totals @ totals - squares) / pairs, squares / len(residual)
    intraclass_correlation = np.clip(covariance / variance, 0, 1)
    return float(1 + intraclass_correlation * (weights @ weights / (leverage @ leverage) - 1))


def design_effect(
    sample: Sample, compared: Sequence[Compared], patient: Keys, statistic: Statistic, n_rows: int
) -> float:
    """The estimate's own is too small when a few patients carry it and all were low-risk, so Kish's is a floor."""
    influence = np.sum([side.centred(side.dr_scores(sample)) for side in compared], axis=0)
    variance_if_independent = float(influence.var()) / n_rows
    own = statistic.se**2 / variance_if_independent if variance_if_independent > 0 else 1.0
    ones = np.ones(len(sample))
    leverage = np.sum([side.coefficient * (ones if side.rows is None else side.rows.weights) for side in compared], 0)
    return max(own, _kish_design_effect(sample.residual, leverage, patient), 1.0)


def variance_model(
    sample: Sample, logging: Floats, outcomes: OutcomeModel, compared: Sequence[Compared], effective_rows: float
) -> VarianceModel:
    """Every action counts, by its chance, so the variance includes heavy weights that no row drew."""
    coefficients, patient_mix = np.zeros_like(outcomes.means), np.zeros(len(sample))
    for side in compared:
        probabilities = logging if side.rows is None else side.rows.target
        coefficients += side.coefficient * np.reshape(side.relative_adaptive_weights, (-1, 1)) * probabilities
        patient_mix += side.centred(side.predicted(sample))
    chance_seen = logging if sample.retention is None else logging * sample.retention
    row, action = np.nonzero((np.abs(coefficients) > 1e-12) & (chance_seen > 0))
    return VarianceModel(
        coefficients=coefficients[row, action] / len(sample),
        leverage=coefficients[row, action] / chance_seen[row, action],
        means=outcomes.means[row, action],
        dispersion=outcomes.dispersion[action],
        between=float(patient_mix.var()) / outcomes.span**2,
        rows=effective_rows,
        forecasts=None if outcomes.forecasts is None else outcomes.forecasts[row, action],
    )


def of_contrast(
    scores: "DecisionScores", compared: Sequence[Compared], statistic: Statistic, n_rows: int
) -> VarianceModel | None:
    if not scores.span:
        return None
    final = scores.estimand.models.final_predictions(scores.records)
    outcomes = OutcomeModel.of(scores.sample, final, scores.outcome_range, two_valued=scores.two_valued)
    effective_rows = float(n_rows)
    if scores.counts.repeated:
        effective_rows /= design_effect(scores.sample, compared, scores.records.unit, statistic, n_rows)
    return variance_model(scores.sample, scores.plausible_logging, outcomes, compared, effective_rows)
