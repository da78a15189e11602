"""Intervals for any sum of ratios, from per-bucket sums."""

from ope.intervals.bootstrap import BOOTSTRAPS, Replicates, resample
from ope.intervals.statistic import Statistic

__all__ = ["BOOTSTRAPS", "Replicates", "Statistic", "resample"]
