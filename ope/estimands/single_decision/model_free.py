"""Empirical likelihood and betting intervals. They describe the policy, whichever estimator stands beside them.

Within this module outcomes are scaled to [0, 1].
"""

import numpy as np

from ope.estimators.sample import WeightedSample
from ope.findings import InputError
from ope.intervals import Interval, betting
from ope.intervals.likelihood import likelihood_interval
from ope.log import Records
from ope.utils.arrays import Floats, Ints
from ope.utils.draws import Purpose, uniform

# Stands for no limit, when only the taken action's propensity is known.
HUGE_WEIGHT = 1e6
# Standard errors between the early rows and the rest. A steady log exceeds this about 1% of the time.
MAX_SHIFT = 3.5


def row_order(records: Records, method: str, seed: int) -> Ints:
    """A table's own order could follow the outcome, so it is shuffled as far as the method allows."""
    if records.roles.adaptive:
        return records.chronology
    draws = uniform(records.row, seed, Purpose.ORDER)
    if method != "sequence":
        return np.argsort(draws)
    return records.chronology if records.time is None else np.lexsort((draws, records.time))


def _likelihood(rows: WeightedSample, outcomes: Floats, confidence: float, *, difference: bool = False) -> Interval:
    if rows.unsupported_mass.any():
        raise InputError(
            "The interval empirical_likelihood needs every recommended action to have had a chance of being "
            "logged. Use interval='auto' or 'betting', which bound what the log cannot show."
        )
    possible = HUGE_WEIGHT if rows.sample.logging is None else float(rows.all_weights.max())
    max_weight = max(possible, float(rows.weights.max()), 1.001)
    return Interval(*likelihood_interval(rows.weights, outcomes, max_weight, confidence, difference=difference))


def _by_likelihood(
    rows: WeightedSample, baseline: WeightedSample | None, outcomes: Floats, confidence: float
) -> tuple[Interval, Interval]:
    value = _likelihood(rows, outcomes, confidence)
    if baseline is None:
        return value, _likelihood(rows, outcomes, confidence, difference=True)
    bonferroni = (1 + confidence) / 2
    ours, theirs = _likelihood(rows, outcomes, bonferroni), _likelihood(baseline, outcomes, bonferroni)
    return value, Interval(ours.low - theirs.high, ours.high - theirs.low)


def _betting_lower_bounds(
    rows: WeightedSample, baseline: WeightedSample | None, outcomes: Floats, alpha: float, anytime: bool, adaptive: bool
) -> tuple[float, float]:
    """For the value and for the difference."""
    scores, depth = betting.scores(rows, outcomes)
    value = betting.lower_bound(scores, depth, 0, alpha, anytime=anytime)
    if baseline is None and adaptive:  # Logged care has no one mean to bet against.
        care = float(outcomes.mean()) + betting.running_mean_radius(len(outcomes), alpha / 2)
        return value, betting.lower_bound(scores, depth, 0, alpha / 2, anytime=anytime) - care
    mirrored, mirrored_depth = (1 - outcomes, 0.0) if baseline is None else betting.scores(baseline, 1 - outcomes)
    return value, betting.lower_bound(scores + mirrored - 1, depth + mirrored_depth + 1, -1, alpha, anytime=anytime)


def _by_betting(
    rows: WeightedSample, baseline: WeightedSample | None, outcomes: Floats, alpha: float, anytime: bool, adaptive: bool
) -> tuple[Interval, Interval]:
    """An upper bound is a lower bound for the outcome turned upside down."""
    value, difference = _betting_lower_bounds(rows, baseline, outcomes, alpha, anytime, adaptive)
    mirrored_value, mirrored_difference = _betting_lower_bounds(rows, baseline, 1 - outcomes, alpha, anytime, adaptive)
    return Interval(value, 1 - mirrored_value), Interval(difference, -mirrored_difference)


def _is_steady(rows: WeightedSample, baseline: WeightedSample | None, outcomes: Floats, adaptive: bool) -> bool:
    """Bets made in order lock in the early rows' mean. Refusing an unsteady log can only make a miss rarer."""
    scores, _ = betting.scores(rows, outcomes)
    series = [scores]
    if baseline is not None:
        series.append(scores - betting.scores(baseline, outcomes)[0])
    elif not adaptive:
        series.append(scores - outcomes)
    return max(map(betting.shift_in_mean, series)) <= MAX_SHIFT


def intervals(
    rows: WeightedSample,
    baseline: WeightedSample | None,
    limits: Interval,
    method: str,
    confidence: float,
    *,
    adaptive: bool,
) -> tuple[Interval, Interval]:
    """Of the value and of the difference, in the outcome's own units."""
    span, anytime = limits.high - limits.low, method == "sequence"
    outcomes = (rows.sample.reward - limits.low) / span
    if (anytime or adaptive) and not _is_steady(rows, baseline, outcomes, adaptive):
        raise InputError(
            f"The interval {method} needs a value that stays the same along the log, but the early rows differ from "
            "the rest. If they are sorted by something else, give `time`. Otherwise use interval='auto'."
        )
    if method == "empirical_likelihood":
        value, difference = _by_likelihood(rows, baseline, outcomes, confidence)
    else:
        value, difference = _by_betting(rows, baseline, outcomes, (1 - confidence) / 2, anytime, adaptive)
    return (
        Interval(limits.low + span * value.low, limits.low + span * value.high),
        Interval(span * difference.low, span * difference.high),
    )
