"""A policy's value and its difference from the baseline, each with what its interval must allow for."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ope.estimands import Contrast, Scores
from ope.estimators.terms import Ratio
from ope.inference.bias import allowing_for_bias
from ope.inference.estimate import Bounds, Estimate, HalfWidths
from ope.inference.sums import PairedSums, PolicySums
from ope.intervals import Interval, Statistic
from ope.intervals.score import VarianceModel
from ope.utils.arrays import Floats, effective_size

# Standard errors by which adaptive weights move DR before the unweighted interval is held too. It is lax, since
# a false alarm only widens an interval.
DRIFT_SIGNAL = 1.5
ROUNDING_ERROR = 1e-12


class PolicyEstimates(NamedTuple):
    value: Estimate
    difference: Estimate


def estimate_policy(scores: Scores, policy: str, sums: PairedSums, factor: float = 1.0) -> PolicyEstimates:
    """By DR. The difference is from `factor` times the baseline."""
    scores = scores.test_set(policy)
    value = _sampling_error(scores, Contrast(policy), sums.policy.values["dr"], sums.logged_care)
    contrast = Contrast(policy, scores.baseline, factor)
    difference = _sampling_error(scores, contrast, sums.difference("dr", factor), sums.logged_care)
    value = allowing_for_bias(value, sums.policy.quarter_fit_change)
    difference = allowing_for_bias(difference, sums.quarter_fit_change(factor))
    estimates = _allow_for_drift(PolicyEstimates(value, difference), sums, factor)
    return _allow_for_lack_of_support(estimates, scores, contrast, sums)


def estimate_logged_care(scores: Scores, logged_care: Statistic) -> Estimate:
    return _sampling_error(scores, Contrast(None), logged_care, logged_care)


def estimate_mean(scores: Scores, column: Floats, parameter_space: Interval | None = None) -> Estimate:
    """The mean of something known in every row, such as a cost or a recommendation."""
    statistic, span = scores.summed((Ratio(column),)), float(np.ptp(column))

    def half_widths(quantile: float) -> HalfWidths:
        """Wilson's, within the values seen: a few large ones make resampling too hopeful."""
        if span <= ROUNDING_ERROR * abs(statistic.value) or not statistic.se:
            return HalfWidths(0.0, 0.0)
        mean, variance, one = (statistic.value - column.min()) / span, float(column.var()), np.ones(1)
        dispersion = variance / span**2 / (mean * (1 - mean))
        model = VarianceModel(one, one, one * mean, one * dispersion, between=0, rows=variance / statistic.se**2)
        return HalfWidths(span * model.half_width(mean, quantile, -1), span * model.half_width(mean, quantile, 1))

    degrees_of_freedom = _degrees_of_freedom(scores.bucket_sizes)
    return Estimate(statistic, parameter_space or Interval.everything(), True, degrees_of_freedom, half_widths)


def _sampling_error(scores: Scores, contrast: Contrast, statistic: Statistic, logged_care: Statistic) -> Estimate:
    """`scores` may be a sample of the rows behind the two statistics."""
    rows_by_bucket = logged_care.denominators[:, 0]
    sizes = [rows_by_bucket]
    if scores.counts.repeated:
        weights = [scores.weights(policy) for _, policy in contrast.coefficients if policy is not None]
        sizes += [np.bincount(scores.bucket, each).astype(np.float64) for each in weights if each.any()]
    return Estimate(
        statistic=statistic,
        parameter_space=_parameter_space(scores, contrast),
        binary=scores.two_valued,
        degrees_of_freedom=min(map(_degrees_of_freedom, sizes)),
        score_half_widths=_score_interval(scores, contrast, statistic, round(rows_by_bucket.sum())),
    )


def _degrees_of_freedom(bucket_sizes: Floats) -> float:
    """A few patients with most of the rows, or of the weight, count as few."""
    return max(effective_size(bucket_sizes) - 1, 1.0)


def _parameter_space(scores: Scores, contrast: Contrast) -> Interval:
    if scores.records.reward_range is None:
        return Interval.everything()
    low, high = scores.outcome_range
    return Interval(low - contrast.factor * high, high - contrast.factor * low)


def _score_interval(
    scores: Scores, contrast: Contrast, statistic: Statistic, n_rows: int
) -> Callable[[float], HalfWidths]:
    model, span = scores.variance_model(contrast, statistic, n_rows), scores.span
    if model is None:
        return lambda quantile: HalfWidths(0.0, 0.0)
    scaled_estimate = (statistic.value - scores.outcome_range.low * (1 - contrast.factor)) / span
    # When most rows share one value, the spread seen says nothing of the size of the next event.
    mostly_constant = not scores.two_valued and scores.usual_outcome is not None

    def half_width(quantile: float, side: int) -> float:
        unseen_events = model.unseen_events_half_width(quantile, side) if mostly_constant else 0.0
        return span * max(model.half_width(scaled_estimate, quantile, side), unseen_events)

    return cache(lambda quantile: HalfWidths(half_width(quantile, -1), half_width(quantile, 1)))


def _allow_for_drift(estimates: PolicyEstimates, sums: PairedSums, factor: float) -> PolicyEstimates:
    """Adaptive weights favour some periods, which biases a value that changes with time."""
    if max(each.drift for each in sums.compared) <= DRIFT_SIGNAL:
        return estimates
    value = sums.policy.unweighted_value
    baseline = sums.logged_care if sums.baseline is None else sums.baseline.unweighted_value
    return PolicyEstimates(
        replace(estimates.value, unweighted=value),
        replace(estimates.difference, unweighted=value - baseline.scaled(factor)),
    )


def _allow_for_lack_of_support(
    estimates: PolicyEstimates, scores: Scores, contrast: Contrast, sums: PairedSums
) -> PolicyEstimates:
    """Where the log had no chance of showing a recommendation, its outcome could be anything in the range."""
    value, difference = estimates
    is_own_baseline = sums.policy is sums.baseline
    cancelled = 2 * sums.shared_unsupported_mass.value if contrast.factor == 1 else 0
    net_unsupported_mass = sum(each.unsupported_mass.value for each in sums.compared) - cancelled
    difference_lacks_support = net_unsupported_mass > ROUNDING_ERROR and not is_own_baseline

    if scores.records.reward_range is None:
        # An estimated chance of practically none gets a finding. Only a certain one makes the limits infinite.
        certain = any(each.overlap.unsupported > 0 for each in sums.compared)
        return PolicyEstimates(
            replace(value, unbounded=sums.policy.overlap.unsupported > 0),
            replace(difference, unbounded=certain and difference_lacks_support),
        )

    limits, logged_care = scores.outcome_range, Bounds(sums.logged_care, sums.logged_care)
    policy_bounds = _worst_case(sums.policy.supported_value, sums.policy.unsupported_mass, limits)
    baseline_bounds = logged_care
    if sums.baseline is not None:
        baseline_bounds = _worst_case(sums.baseline.supported_value, sums.baseline.unsupported_mass, limits)
    value_bounds = [policy_bounds] if sums.policy.unsupported_mass.value > 0 else []
    difference_bounds = []
    if difference_lacks_support:
        lower, upper = _bounds_of_difference(policy_bounds, baseline_bounds, contrast.factor)
        shared = sums.shared_unsupported_mass.scaled(scores.span * min(contrast.factor, 1))
        difference_bounds.append(Bounds(lower + shared, upper - shared))

    policy_shortfall = _shortfall_bounds(scores, contrast.policy, sums.policy)
    baseline_shortfall = _shortfall_bounds(scores, contrast.baseline, sums.baseline)
    if policy_shortfall:
        value_bounds.append(policy_shortfall)
    if (policy_shortfall or baseline_shortfall) and not is_own_baseline:
        ours, theirs = policy_shortfall or policy_bounds, baseline_shortfall or baseline_bounds
        difference_bounds.append(_bounds_of_difference(ours, theirs, contrast.factor))
    return PolicyEstimates(
        replace(value, bounds=tuple(value_bounds), weights_fall_short=bool(policy_shortfall)),
        replace(difference, bounds=tuple(difference_bounds), weights_fall_short=bool(baseline_shortfall)),
    )


def _worst_case(known: Statistic, unknown_mass: Statistic, limits: Interval) -> Bounds:
    """The value if every outcome that the log cannot show were the lowest possible, and if the highest."""
    return Bounds(known + unknown_mass.scaled(limits.low), known + unknown_mass.scaled(limits.high))


def _shortfall_bounds(scores: Scores, policy: str | None, sums: PolicySums | None) -> Bounds | None:
    """If the weights average under 1, what they lack is the mass on actions that the log could not show."""
    if policy is None or sums is None or not scores.weights_fall_short(policy, sums.overlap):
        return None
    return _worst_case(sums.weighted_outcome, sums.mean_weight.complement(), scores.outcome_range)


def _bounds_of_difference(policy: Bounds, baseline: Bounds, factor: float) -> Bounds:
    return Bounds(policy.lower - baseline.upper.scaled(factor), policy.upper - baseline.lower.scaled(factor))
