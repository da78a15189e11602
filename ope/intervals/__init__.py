"""Intervals for any sum of ratios, from per-bucket sums."""

from ope.intervals.bootstrap import BOOTSTRAPS, Replicates, resample
from ope.intervals.interval import Interval
from ope.intervals.statistic import Statistic

__all__ = ["BOOTSTRAPS", "MODEL_FREE", "Interval", "Replicates", "Statistic", "resample"]

# The intervals that use no fitted model, and how a result describes each.
MODEL_FREE = {
    "empirical_likelihood": "empirical likelihood of the weighted outcomes (asymptotic)",
    "betting": "betting bounds, which hold at any sample size",
    "sequence": "a betting confidence sequence, which holds under repeated looks",
}
