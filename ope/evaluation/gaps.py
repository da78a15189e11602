"""What can still be said when the log lacks support for a policy, or lacks some outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ope.arrays import row_dot
from ope.evaluation.estimates import Estimates
from ope.evaluation.learning import who
from ope.evaluation.scored import Scored
from ope.evaluation.scoring import fitted, judges
from ope.evaluation.settings import Settings
from ope.evaluation.totals import UNTUNED, Paired, Totals
from ope.findings import Finding, count, quoted
from ope.log import Records
from ope.policies import recommend

# Below this share the rest is as good as the whole.
NOTICEABLE = 0.01
_KEPT = ("value", "low", "high", "diff", "diff_low", "diff_high")


def restricted_estimate(scored: Scored, policy: str, settings: Settings) -> tuple[dict[str, Any], Finding] | None:
    """DR over the rows where the log can speak for both the policy and its baseline."""
    scored, names = scored.judging(policy), {policy, scored.baseline or policy}
    outside = np.any([row_dot(scored.weighted(name).target, scored.unreachable) > 0 for name in names], axis=0)
    if outside.sum() < max(NOTICEABLE * len(outside), settings.min_count):
        return None
    rest = scored.take(~outside)
    if len(rest.records.patients) < max(settings.min_count, 2) or not rest.records.observed.any():
        return None
    plan, paired = {policy: UNTUNED}, Paired.of(rest, policy, dict.fromkeys(names, UNTUNED))
    (row,) = Estimates(rest, plan, Totals(paired.logged, {policy: paired}), replace(settings, estimators=("dr",))).rows(
        settings.interval
    )
    described = who(scored, outside, settings.min_count)
    message = (
        f"The log cannot speak for {quoted(policy)} in {count(outside.sum())} rows"
        f"{f', mostly those where {described}' if described else ', which no simple rule on the context picks out'}. "
        f"In the other {1 - outside.mean():.0%} of rows, which are a different population, its difference from the "
        f"baseline is {row['diff']:+.3g} ({row['diff_low']:+.3g} to {row['diff_high']:+.3g})."
    )
    remedy = "If that population is the one of interest, define it with `where`."
    stored = {"policy": policy, "left_out": described, "share": 1 - outside.mean()} | {key: row[key] for key in _KEPT}
    return stored, Finding("restricted_population", "info", message, remedy, policy)


def with_every_row(records: Records, scored: Scored, policies: Mapping[str, Any], settings: Settings) -> Scored:
    """The log with its rows that have no outcome. A policy that cannot decide one of those is refused."""
    if len(scored.records) == len(records) and scored.records.observed.sum() == records.observed.sum():
        return scored
    recommendations = {
        name: applied(records) if (applied := scored.policies[name].applied) else recommend(name, policy, records)
        for name, policy in policies.items()
    }
    plain = replace(records, roles=replace(records.roles, adaptive=False))
    everyone = fitted(plain, recommendations, replace(settings, reward_model="mean", missing="drop"))
    held_out = judges(records, scored.records, settings.seed) if scored.learned else None
    return replace(everyone, learned=scored.learned, held_out=held_out)


def missing_bounds(everyone: Scored, policy: str, of_all: Paired | None) -> dict[str, float] | None:
    """Weighted means with each missing outcome set to the limit that moves them most. They allow nothing for chance.

    When `everyone` is a sample, its noise could outweigh the gaps, so the bounds are moved to the estimate `of_all`.
    """
    everyone = everyone.judging(policy)
    records, (least, most) = everyone.records, everyone.limits
    weights = [everyone.design_weights(name) for name in (policy, everyone.baseline)]
    if not all((each[records.observed] if of_all else each).any() for each in weights):
        return None
    own, other = (each / each.sum() for each in weights)
    bounds, shifts = {}, dict.fromkeys(("", "diff_"), 0.0)
    if of_all:
        seen = records.observed
        value, base = (float(np.average(records.reward[seen], weights=each[seen])) for each in weights)
        shifts = {"": of_all.own.values["dr"].value - value, "diff_": of_all.difference("dr").value - (value - base)}
    for prefix, contrast in (("", own), ("diff_", own - other)):
        for end, up, down in (("low", least, most), ("high", most, least)):
            filled = np.where(records.observed, records.reward, np.where(contrast > 0, up, down))
            bounds[prefix + end] = float(contrast @ filled) + shifts[prefix]
    return bounds


def missing_finding(policy: str, bounds: Mapping[str, float]) -> Finding:
    message = (
        f"If the missing outcomes were as low or as high as they can be, {quoted(policy)} would have a value from "
        f"{bounds['low']:.3g} to {bounds['high']:.3g}, and a difference from {bounds['diff_low']:+.3g} to "
        f"{bounds['diff_high']:+.3g}, before allowing for chance."
    )
    open_ended = bounds["diff_low"] < 0 < bounds["diff_high"]
    return Finding("missing_outcome_bounds", "warning" if open_ended else "info", message, policy=policy)
