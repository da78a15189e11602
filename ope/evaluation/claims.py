"""A quantity to be reported, with everything that its interval must allow for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import stdtrit

from ope.arrays import Floats, effective_size
from ope.diagnostics.overlap import negligible_chances, weight_surprise
from ope.evaluation.scored import Scored
from ope.evaluation.totals import Paired, Sums
from ope.evaluation.variance import model_contrast
from ope.intervals import BOOTSTRAPS, Replicates, Statistic, resample
from ope.sample import Weighted

Limits = tuple[float, float]
EVERYTHING: Limits = (-np.inf, np.inf)
# Lax, since a false alarm only widens an interval.
DRIFT_SIGNAL = 1.5


@dataclass(frozen=True)
class Claim:
    statistic: Statistic
    possible: Limits
    binary: bool
    freedom: float  # of Student's t
    reach: Callable[[float], Limits]  # from a t quantile to the score interval's extent below and above
    # Pairs of statistics between which the truth lies, when the log cannot identify it.
    bounds: tuple[tuple[Statistic, Statistic], ...] = ()
    unidentified: bool = False  # and nothing bounds it
    alternative: Statistic | None = None  # another estimate, whose interval must be held too
    weights_fall_short: bool = False  # a cause of its bounds: the policy's weights or, in a difference, the baseline's

    def about(self, statistic: Statistic) -> "Claim":
        """The same quantity, by another estimator."""
        return replace(self, statistic=statistic)


def _automatic(claim: Claim, replicates: Replicates, confidence: float) -> Limits:
    """The widest limit on each side of those that are sound for this design. Nothing is chosen by how it looks."""
    statistic, quantile = replicates.statistic, float(stdtrit(claim.freedom, (1 + confidence) / 2))
    below, above = claim.reach(quantile)
    student = quantile * statistic.jackknife_se
    candidates = [
        BOOTSTRAPS["percentile"](replicates, confidence),
        (statistic.value - max(below, student), statistic.value + max(above, student)),
    ]
    if not claim.binary:  # With few events a resample often has no spread, and its pivot means nothing.
        low, high = BOOTSTRAPS["studentised"](replicates, confidence)
        candidates.append((low if low > -np.inf else statistic.value, high if high < np.inf else statistic.value))
    return min(low for low, _ in candidates), max(high for _, high in candidates)


class Judge:
    """Resamples once, and then gives any of its claims' limits at any level, by any method."""

    def __init__(self, claims: Sequence[Claim], n_resamples: int, seed: int) -> None:
        distinct = {
            id(s): s for claim in claims for s in (claim.statistic, *sum(claim.bounds, ()), claim.alternative) if s
        }
        self._replicates = dict(zip(distinct, resample(list(distinct.values()), n_resamples, seed), strict=True))

    def limits(self, claim: Claim, confidence: float, method: str = "auto") -> Limits:
        def around(statistic: Statistic) -> Limits:
            replicates = self._replicates[id(statistic)]
            return (
                _automatic(claim, replicates, confidence)
                if method == "auto"
                else BOOTSTRAPS[method](replicates, confidence)
            )

        low, high = EVERYTHING if claim.unidentified else around(claim.statistic)
        further = [(claim.alternative, claim.alternative)] if claim.alternative else []
        for lower, upper in (*claim.bounds, *further):
            low, high = min(low, around(lower)[0]), max(high, around(upper)[1])
        return within((low, high), claim)


def within(limits: Limits, claim: Claim) -> Limits:
    """Cut to what is possible, but never so as to leave the estimate outside."""
    value, (low, high) = claim.statistic.value, np.clip(limits, *claim.possible)
    return float(min(low, value)), float(max(high, value))


def weights_fall_short(scored: Scored, rows: Weighted, sums: Sums) -> bool:
    """With only the taken action's propensity, a mean weight under 1 is the sign of unsupported actions.

    It depends on no outcome. A small shortfall counts only if the context also shows rows that never get the action.
    """
    if rows.sample.logging is not None or (surprise := weight_surprise(rows, sums.overlap)) > -1:
        return False
    guess = scored.guessed_logging
    never = guess < negligible_chances(guess, rows.sample.action, len(guess))
    return surprise < -2.6 or float(np.vdot(rows.target, never)) > 0.01 * len(guess)


def _value_bounds(sums: Sums, limits: Limits, short: bool) -> tuple[Statistic, Statistic]:
    """The value if every outcome that the log cannot show were the lowest possible, and if the highest."""
    known, gap = (sums.weighted_rewards, sums.weights.complement()) if short else (sums.known, sums.gap)
    return known + gap.scaled(limits[0]), known + gap.scaled(limits[1])


def freedom_of(sizes: Floats) -> float:
    """Degrees of freedom. A few patients with most of the rows, or of the weight, count as few."""
    return max(effective_size(sizes) - 1, 1.0)


def basic_claim(
    scored: Scored, parts: list[tuple[float, Weighted | None]], statistic: Statistic, logged: Statistic
) -> Claim:
    """About the DR estimate of one value, or of the difference of two. None stands for logged care."""
    declared, low, span = scored.records.reward_range, scored.limits[0], scored.span
    n_rows = round(logged.denominators.sum())
    contrast = model_contrast(scored, parts, statistic, n_rows)
    scaled = (statistic.value - low * sum(sign for sign, _ in parts)) / (span or 1)

    @cache
    def reach(quantile: float) -> Limits:
        if contrast is None:
            return 0.0, 0.0
        below, above = (contrast.reach(scaled, quantile, side) for side in (-1, 1))
        if not scored.two_valued and scored.usual_outcome is not None:  # Its spread says nothing of its next event.
            below, above = max(below, contrast.unseen(quantile, -1)), max(above, contrast.unseen(quantile, 1))
        return span * below, span * above

    possible = EVERYTHING if declared is None else declared
    if declared is not None and len(parts) == 2:
        possible = (declared[0] + parts[1][0] * declared[1], declared[1] + parts[1][0] * declared[0])
    sizes = [logged.denominators[:, 0]]
    if scored.models.extent.repeated:
        weights = (rows.weights for _, rows in parts if rows and rows.weights.any())
        sizes += [np.bincount(scored.bucket, each).astype(np.float64) for each in weights]
    return Claim(statistic, possible, scored.two_valued, min(map(freedom_of, sizes)), reach)


def claims_of(scored: Scored, policy: str, paired: Paired, factor: float = 1.0) -> tuple[Claim, Claim]:
    """The policy's value and its difference from `factor` times the baseline, by DR."""
    scored, own, other = scored.judging(policy), paired.own, paired.other
    rows, declared = scored.weighted(policy), scored.records.reward_range
    others = None if scored.baseline is None else scored.weighted(scored.baseline)
    value = basic_claim(scored, [(1, rows)], own.values["dr"], paired.logged)
    difference = basic_claim(scored, [(1, rows), (-factor, others)], paired.difference("dr", factor), paired.logged)
    if max(own.drift, other.drift if other else 0) > DRIFT_SIGNAL:
        value = replace(value, alternative=own.even)
        difference = replace(difference, alternative=own.even - (other.even if other else paired.logged).scaled(factor))
    short = weights_fall_short(scored, rows, own), bool(others and other and weights_fall_short(scored, others, other))
    differs = own is not other
    net_gap = own.gap.value + (other.gap.value if other else 0) - 2 * paired.shared.value * (factor == 1)
    if declared is None:
        certain = [sums is not None and sums.overlap.unsupported > 0 for sums in (own, other)]
        value = replace(value, unidentified=certain[0])
        return value, replace(difference, unidentified=differs and any(certain) and net_gap > 1e-12)
    kinds = [kind for kind, needed in ((False, own.gap.value > 0), (True, short[0])) if needed]
    value = replace(
        value, bounds=tuple(_value_bounds(own, declared, kind) for kind in kinds), weights_fall_short=short[0]
    )
    pairs = []
    for kind in (kind for kind, needed in ((False, net_gap > 1e-12), (True, any(short))) if needed and differs):
        lower, upper = _value_bounds(own, declared, kind and short[0])
        least, most = _value_bounds(other, declared, kind and short[1]) if other else (paired.logged, paired.logged)
        slack = paired.shared.scaled(scored.span * min(factor, 1) * (not kind))
        pairs.append((lower - most.scaled(factor) + slack, upper - least.scaled(factor) - slack))
    return value, replace(difference, bounds=tuple(pairs), weights_fall_short=short[1] and differs)
