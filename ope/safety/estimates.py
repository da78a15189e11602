"""Estimates whose confidence limits can be had at any level, since passing and failing use different ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TypedDict

import numpy as np

from ope.estimands import Scores
from ope.evaluation.settings import Settings
from ope.inference import Bootstrap, Estimate, estimate_mean
from ope.intervals import Interval
from ope.utils.arrays import Floats

# Bounds further apart than this many standard errors, about one half-width, matter as much as chance does.
WIDE_BOUNDS = 2


class EstimateFields(TypedDict):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class IntervalEstimate:
    value: float
    limits: Callable[[float], Interval]  # from a confidence level
    partially_identified: bool = False  # part of the width is not chance, and more rows would not shrink it

    def fields(self, confidence: float) -> EstimateFields:
        low, high = self.limits(confidence)
        return {"value": self.value, "low": low, "high": high}

    def __sub__(self, other: "IntervalEstimate") -> "IntervalEstimate":
        """For separate groups: their half-widths add in squares (Zou and Donner 2008), but bounds add outright."""
        difference = self.value - other.value
        partially_identified = self.partially_identified or other.partially_identified
        combine = np.add if partially_identified else np.hypot

        def limits(confidence: float) -> Interval:
            first, second = self.limits(confidence), other.limits(confidence)
            below = combine(self.value - first.low, second.high - other.value)
            above = combine(first.high - self.value, other.value - second.low)
            return Interval(float(difference - below), float(difference + above))

        return IntervalEstimate(difference, limits, partially_identified)


def interval_estimates(estimates: Sequence[Estimate], settings: Settings) -> list[IntervalEstimate]:
    """From one set of resamples."""
    bootstrap = Bootstrap(estimates, settings.n_resamples, settings.seed)
    return [
        IntervalEstimate(each.statistic.value, cache(partial(bootstrap.interval, each)), _partially_identified(each))
        for each in estimates
    ]


def interval_estimate(estimate: Estimate, settings: Settings) -> IntervalEstimate:
    return interval_estimates([estimate], settings)[0]


def mean_of(
    scores: Scores, column: Floats, settings: Settings, parameter_space: Interval | None = None
) -> IntervalEstimate:
    return interval_estimate(estimate_mean(scores, column, parameter_space), settings)


def _partially_identified(estimate: Estimate) -> bool:
    widths = ((bounds.upper - bounds.lower).value for bounds in estimate.bounds)
    return estimate.unbounded or any(width > WIDE_BOUNDS * estimate.statistic.se for width in widths)
