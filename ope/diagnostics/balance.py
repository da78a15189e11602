"""Whether the rows that match a policy resemble the whole log."""

import numpy as np

from ope.utils.arrays import Floats


def standardised(matrix: Floats) -> Floats:
    """Columns with mean 0 and standard deviation 1; constant ones become 0."""
    centre = matrix.mean(axis=0)
    centred: Floats = matrix - centre
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(matrix))
    centred *= np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-12 * np.abs(centre))
    return centred


def imbalance(standard: Floats, weights: Floats) -> Floats:
    """For each standardised column, how far its weighted mean is from its mean over the whole log."""
    distance: Floats = np.abs(weights @ standard) / weights.sum()
    return distance


def correlation(standard: Floats, outcome: Floats) -> Floats:
    correlations: Floats = standardised(outcome[:, None])[:, 0] @ standard / len(outcome)
    return correlations
