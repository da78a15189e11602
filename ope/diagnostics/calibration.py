"""Whether held-out predictions match what happened."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ope.diagnostics.binning import pooled_bins, presence
from ope.utils.arrays import Floats, Ints

BINS = 10


@dataclass(frozen=True)
class Calibration:
    points: list[dict[str, float]]  # predicted and observed means, by tenth of the prediction
    gap: float  # their mean distance
    p_value: float  # of so large a gap from a calibrated model, were the rows or clusters independent


def _deciles(predicted: Floats, weights: Floats | None) -> Floats:
    levels = np.arange(1, BINS) / BINS
    if weights is None:
        return np.asarray(np.quantile(predicted, levels))
    return np.asarray(np.quantile(predicted, levels, method="inverted_cdf", weights=weights))


def calibration(
    predicted: Floats,
    observed: Floats,
    bucket: Ints,
    min_count: int,
    *,
    binary: bool,
    sampling_weights: Floats | None = None,
    design_effect: float = 1.0,
) -> Calibration:
    """`bucket` is of patients, and decides only what may be shown."""
    bins = _deciles(predicted, sampling_weights).searchsorted(predicted)
    weights = np.ones(len(bins)) if sampling_weights is None else sampling_weights
    sizes, expected, seen = (
        np.bincount(bins, column, BINS) for column in (weights, weights * predicted, weights * observed)
    )
    events = np.bincount(bins, observed, BINS) if binary else None
    points = []
    for first, last in pooled_bins(presence(bins, bucket, BINS), min_count, events):
        size, x, y = (float(total[first : last + 1].sum()) for total in (sizes, expected, seen))
        points.append({"predicted": x / size, "observed": y / size})
    squares = np.bincount(bins, (weights * (observed - predicted)) ** 2, BINS)
    if binary:  # A bin with no event yet has the variance that its predictions imply.
        squares = np.maximum(squares, np.bincount(bins, weights**2 * predicted * (1 - predicted), BINS))
    used = squares > 0
    chi_square = float(((seen - expected)[used] ** 2 / squares[used]).sum()) / design_effect
    gap = float(np.abs(seen - expected).sum() / sizes.sum())
    return Calibration(points, gap, float(chdtrc(max(used.sum(), 1), chi_square)))
