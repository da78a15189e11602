"""How many times more a DR estimate varies than it would from a simple random sample of as many rows."""

import numpy as np
import pandas as pd

from ope.estimators.sample import Sample
from ope.utils.arrays import Floats, Keys

# Standard errors of correlation between the sampling weights and the outcome that chance does not explain.
SAMPLED_BY_OUTCOME = 3


def of_clustering(residual: Floats, leverage: Floats, unit: Keys) -> float:
    """Kish's: from how alike a unit's residuals are over the whole log, and how the weights gather in units."""
    codes = pd.factorize(unit)[0]
    sizes, totals, weights = np.bincount(codes), np.bincount(codes, residual), np.bincount(codes, leverage)
    pairs, squares = float(sizes @ (sizes - 1)), float(residual @ residual)
    if not (pairs and squares and leverage.any()):
        return 1.0
    covariance, variance = (totals @ totals - squares) / pairs, squares / len(residual)
    intraclass_correlation = np.clip(covariance / variance, 0, 1)
    return max(float(1 + intraclass_correlation * (weights @ weights / (leverage @ leverage) - 1)), 1.0)


def of_sampling(sample: Sample, influence: Floats, expected_squares: Floats) -> float:
    """The mean sampling weight where the variance lies. It is under 1 when the cases were oversampled.

    A few events may all fall in rows of low weight by chance, so the model's `expected_squares` of the influence say
    where the variance lies, unless the rows were sampled by their outcome.
    """
    weights = sample.sampling_weights
    if weights is None:
        return 1.0
    squares = influence**2 if _sampled_by_outcome(sample, weights) else expected_squares
    total = float(weights @ squares)
    return float(weights**2 @ squares / total / weights.mean()) if total > 0 else 1.0


def _sampled_by_outcome(sample: Sample, weights: Floats) -> bool:
    seen = slice(None) if sample.observed is None else sample.observed
    weights, outcomes = weights[seen], sample.reward[seen]
    if not (len(weights) and np.ptp(weights) and np.ptp(outcomes)):
        return False
    return bool(abs(np.corrcoef(weights, outcomes)[0, 1]) * np.sqrt(len(weights)) > SAMPLED_BY_OUTCOME)
