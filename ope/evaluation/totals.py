"""Everything that is summed over every row."""

from collections.abc import Mapping
from dataclasses import dataclass

from ope.diagnostics.overlap import Overlap
from ope.estimators import ESTIMATORS, NEEDS_EVERY_PROPENSITY, TUNED, logged_care, tune
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.intervals import Statistic

# For each policy, the estimators that apply to it and the threshold of each.
Plan = Mapping[str, Mapping[str, float]]


def make_plan(scored: Scored, settings: Settings) -> Plan:
    """DR is always among the estimators, since the others' bias is measured against it."""
    skipped = NEEDS_EVERY_PROPENSITY if scored.sample.logging is None else frozenset()
    plan = {}
    for policy in scored.policies:
        rows = scored.weighted(policy)
        limits = {name: float("inf") for name in (*settings.estimators, "dr") if name not in skipped}
        for name in TUNED.intersection(limits):
            given = settings.threshold
            limits[name] = tune(name, rows, scored.span, scored.models.n_rows) if given is None else float(given)
        if "replay" in limits:
            limits["replay"] = float(rows.weights.max())
        plan[policy] = limits
    return plan


@dataclass(frozen=True)
class Totals:
    logged: Statistic
    values: Mapping[tuple[str, str], Statistic]  # by policy and estimator
    overlaps: Mapping[str, Overlap]

    @classmethod
    def of(cls, scored: Scored, plan: Plan) -> "Totals":
        values, overlaps = {}, {}
        for policy, limits in plan.items():
            rows = scored.weighted(policy)
            overlaps[policy] = Overlap.of(rows, scored.records.available)
            for name, limit in limits.items():
                values[policy, name] = Statistic.of(ESTIMATORS[name](rows, limit), scored.bucket, scored.sizes)
        return cls(Statistic.of(logged_care(scored.sample), scored.bucket, scored.sizes), values, overlaps)
