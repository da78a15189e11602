"""What the models say about a DR estimate's variance, as the input of a score interval."""

import numpy as np
import pandas as pd

from ope.arrays import Floats, pick
from ope.estimators import ESTIMATORS, logged_care
from ope.evaluation.scored import Scored
from ope.intervals import Statistic
from ope.intervals.score import Contrast
from ope.sample import Sample, Weighted

# An action's own dispersion is shrunk towards everyone's as if by this many rows.
POOLING_ROWS = 50


def _dispersion(sample: Sample, means: Floats, span: float) -> Floats:
    """(K,) each action's residual variance over the mean × (1 − mean) of its scaled predictions."""
    seen = np.ones(len(sample)) if sample.observed is None else sample.observed
    n_actions, fitted = means.shape[1], pick(means, sample.action)
    squares, expected = (
        np.bincount(sample.action, column * seen, n_actions)
        for column in ((sample.residual / span) ** 2, fitted * (1 - fitted))
    )
    share = POOLING_ROWS / max(seen.sum(), 1)
    pooled: Floats = (squares + share * squares.sum()) / np.maximum(expected + share * expected.sum(), 1e-300)
    return pooled


def _expected_design_effect(scored: Scored, leverage: Floats) -> float:
    """Kish's, from how alike a patient's residuals are over the whole log, and how its weights gather in patients.

    The design effect that an estimate itself shows is too small when few patients carry it, and all were low-risk.
    """
    patient, residual = pd.factorize(scored.records.patient)[0], scored.sample.residual
    sizes, totals, weights = (np.bincount(patient, column) for column in (None, residual, leverage))
    pairs, squares = float(sizes @ (sizes - 1)), float(residual @ residual)
    if not (pairs and squares and leverage.any()):
        return 1.0
    alike = np.clip((totals @ totals - squares) / pairs / (squares / len(residual)), 0, 1)
    return float(1 + alike * (weights @ weights / (leverage @ leverage) - 1))


def model_contrast(
    scored: Scored, parts: list[tuple[float, Weighted | None]], statistic: Statistic, n_rows: int
) -> Contrast | None:
    """For the DR estimate of a signed sum of values, where None stands for logged care.

    `scored` may be a sample of the `n_rows` rows behind `statistic`.
    """
    sample, logging, (low, _), span = scored.sample, scored.plausible_logging, scored.limits, scored.span
    if not span:
        return None
    hindsight = scored.models.hindsight(scored.records)
    forecasts = np.clip((sample.predictions - low) / span, 0, 1)
    means = forecasts if hindsight is None else np.clip((hindsight - low) / span, 0, 1)
    dispersion: Floats = np.ones(means.shape[1])
    if not scored.two_valued:  # A measurement is not certain just because a line strays to the range's edge.
        centre = float(np.clip((np.nanmean(scored.records.reward) - low) / span, 1e-6, 1 - 1e-6))
        means = np.clip(means, centre / 10, 1 - (1 - centre) / 10)
        dispersion = _dispersion(sample, means, span)
    coefficients, mix, influence = np.zeros_like(means), np.zeros(len(sample)), np.zeros(len(sample))
    for sign, rows in parts:
        emphasis = (
            np.ones(len(sample)) if rows is None or rows.emphasis is None else rows.emphasis / rows.emphasis.mean()
        )
        coefficients += sign * emphasis[:, None] * (logging if rows is None else rows.target)
        predicted = pick(sample.predictions, sample.action) if rows is None else rows.predicted
        mix += sign * emphasis * (predicted - emphasis @ predicted / len(sample))
        ((top, _),) = logged_care(sample) if rows is None else ESTIMATORS["dr"](rows, np.inf)
        influence += (
            sign
            * (top - emphasis * top.mean())
            / (1 if rows is None or rows.emphasis is None else rows.emphasis.mean())
        )
    design_effect = 1.0
    if scored.models.extent.repeated:
        independent = float(influence.var()) / n_rows
        leverage = sum(sign * (np.ones(len(sample)) if rows is None else rows.weights) for sign, rows in parts)
        shown = statistic.se**2 / independent if independent > 0 else 1.0
        design_effect = max(shown, _expected_design_effect(scored, np.asarray(leverage)), 1.0)
    seen = logging if sample.retention is None else logging * sample.retention
    row, action = np.nonzero((np.abs(coefficients) > 1e-12) & (seen > 0))
    return Contrast(
        coefficients=coefficients[row, action] / len(sample),
        leverage=coefficients[row, action] / seen[row, action],
        means=means[row, action],
        dispersion=dispersion[action],
        between=float(mix.var()) / span**2,
        rows=n_rows / design_effect,
        forecasts=None if hindsight is None else forecasts[row, action],
    )
