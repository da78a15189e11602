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
    p_value: float  # of so large a gap from a calibrated model, were the rows independent


def calibration(predicted: Floats, observed: Floats, bucket: Ints, min_count: int, *, binary: bool) -> Calibration:
    bins = np.quantile(predicted, np.arange(1, BINS) / BINS).searchsorted(predicted)
    sizes, expected, seen, squares = (
        np.bincount(bins, column, BINS) for column in (None, predicted, observed, (observed - predicted) ** 2)
    )
    points = []
    for first, last in pooled_bins(presence(bins, bucket, BINS), min_count, seen if binary else None):
        rows, x, y = (float(total[first : last + 1].sum()) for total in (sizes, expected, seen))
        points.append({"predicted": x / rows, "observed": y / rows})
    if binary:  # A bin with no event yet has the variance that its predictions imply.
        squares = np.maximum(squares, np.bincount(bins, predicted * (1 - predicted), BINS))
    used = squares > 0
    chi_square = float(((seen - expected)[used] ** 2 / squares[used]).sum())
    gap = float(np.abs(seen - expected).sum()) / len(predicted)
    return Calibration(points, gap, float(chdtrc(max(used.sum(), 1), chi_square)))
