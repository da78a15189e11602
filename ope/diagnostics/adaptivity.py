"""Logs whose propensities change with time."""

import numpy as np
from scipy.special import fdtrc

from ope.estimators.sample import WeightedSample
from ope.utils.arrays import Floats, Ints

PERIODS = 8
# With fewer residual degrees of freedom, the F test of drift leans too hard on normal errors.
MIN_DEGREES_OF_FREEDOM = 20
# Adaptive weights average over the last tenth of the rows so far, and over at least enough to be steady.
WINDOW_DIVISOR, MIN_WINDOW = 10, 20


def periods(order: Ints, n_periods: int) -> Ints:
    """Each row's period. Early periods are short, since that is when a learner changes fastest."""
    period = np.empty(len(order), np.intp)
    period[order] = np.sqrt(np.arange(len(order)) / len(order)) * n_periods
    return period


def carried_forward(action: Ints, propensity: Floats, n_actions: int, order: Ints) -> Floats:
    """(n, K) the chance that each action had when it was last taken."""
    turn = np.where(action[order, None] == np.arange(n_actions), np.arange(len(order))[:, None], -1)
    last = np.empty((len(order), n_actions))
    last[order] = np.append(propensity[order], 1 / n_actions)[np.maximum.accumulate(turn, axis=0)]
    return last


def adaptive_weights(rows: WeightedSample, logging: Floats, order: Ints) -> Floats:
    """Row weights that even out the variance of the scores (Hadad et al. 2021; Zhan et al. 2021).

    A row's weight is 1/sqrt of the mean of Σ π²/μ over the rows shortly before it. Its own value would
    depend on its context, and so change the patient mix. The first row has no past, and no weight.
    """
    ratios = np.divide(rows.target**2, logging, out=np.zeros_like(logging), where=logging > 0)
    running = np.append(0, np.cumsum(np.maximum(ratios.sum(axis=1), 1)[order]))
    turn = np.arange(1, len(order))
    window = np.minimum(turn, np.maximum(turn // WINDOW_DIVISOR, MIN_WINDOW))
    weights = np.zeros(len(order))
    weights[order[1:]] = ((running[turn] - running[turn - window]) / window) ** -0.5
    return weights


def _least_squares(design: Floats, outcome: Floats) -> tuple[Floats, float]:
    """The coefficients, and the residual sum of squares."""
    coefficients = np.linalg.lstsq(design.T @ design, design.T @ outcome, rcond=1e-10)[0]
    return coefficients, float(((outcome - design @ coefficients) ** 2).sum())


def drift(chances: Floats, context: Floats, period: Ints) -> tuple[float, float]:
    """The widest gap between periods in a chance, at the same context, and the p-value of the periods' effect."""
    base = np.column_stack([np.ones(len(period)), context])
    full = np.column_stack([base, period[:, None] == np.arange(1, PERIODS)])
    _, base_squares = _least_squares(base, chances)
    coefficients, full_squares = _least_squares(full, chances)
    degrees_of_freedom = len(period) - full.shape[1]
    if degrees_of_freedom < MIN_DEGREES_OF_FREEDOM or base_squares < 1e-12:
        return 0.0, 1.0
    explained = max(base_squares - full_squares, 0) / (PERIODS - 1)
    f_statistic = explained / max(full_squares / degrees_of_freedom, 1e-300)
    period_effects = np.append(coefficients[1 - PERIODS :], 0)
    return float(np.ptp(period_effects)), float(fdtrc(PERIODS - 1, degrees_of_freedom, f_statistic))
