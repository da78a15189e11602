"""Everything that is summed over every row."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ope.arrays import Floats, row_dot
from ope.diagnostics.overlap import Overlap
from ope.draws import Distinct
from ope.estimators import ESTIMATORS, NEEDS_EVERY_PROPENSITY, TUNED, tune
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.intervals import Statistic
from ope.sample import Ratio, Terms, Weighted

# For each policy, the estimators that apply to it and the threshold of each.
Plan = Mapping[str, Mapping[str, float]]
UNTUNED = {"dr": float("inf")}


def make_plan(scored: Scored, settings: Settings) -> Plan:
    """DR is always among the estimators, since bounds and the others' bias are measured from it."""
    skipped = NEEDS_EVERY_PROPENSITY if scored.sample.logging is None else frozenset()
    plan = {}
    for policy in scored.policies:
        rows = scored.judging(policy).weighted(policy)
        limits = {name: float("inf") for name in (*settings.estimators, "dr") if name not in skipped}
        for name in TUNED.intersection(limits):
            given = settings.threshold if name.startswith("switch") else None
            limits[name] = tune(name, rows, scored.span, scored.models.extent.rows) if given is None else float(given)
        if "replay" in limits:
            limits["replay"] = float(rows.weights.max())
        plan[policy] = limits
    return plan


def summed(scored: Scored, terms: Terms) -> Statistic:
    return Statistic.of(terms, scored.bucket, scored.sizes)


@dataclass(frozen=True)
class Sums:
    """One policy's estimates, and what bounds its value."""

    values: Mapping[str, Statistic]  # by estimator
    known: Statistic  # DR over the cells that the log can speak for
    gap: Statistic  # the policy's mass on the others
    weights: Statistic
    weighted_rewards: Statistic
    even: Statistic  # DR with no adaptive weights
    overlap: Overlap
    patients: Distinct  # with a positive weight, where patients can repeat
    capped: float  # the weight past replay's limit, which is 0 unless that came from a sample

    @classmethod
    def of(cls, scored: Scored, rows: Weighted, limits: Mapping[str, float]) -> "Sums":
        add = Statistic.adder(scored.bucket, scored.sizes)
        values = {name: add(ESTIMATORS[name](rows, limit)) for name, limit in limits.items()}
        known, gap = values["dr"], values["dr"].scaled(0)
        if scored.unreachable.any():
            reachable = Weighted(rows.sample, rows.target * ~scored.unreachable, rows.emphasis)
            known = add(ESTIMATORS["dr"](reachable, np.inf))
            gap = add((rows.emphasised(row_dot(rows.target, scored.unreachable)),))
        weights = add((Ratio(rows.weights),))
        weighted = add(ESTIMATORS["is"](rows, np.inf))
        overlap = Overlap.of(rows, scored.records.available, scored.unreachable)
        matched = scored.records.patient[rows.weights > 0 if scored.models.extent.repeated else slice(0)]
        capped = float(np.maximum(rows.weights - limits.get("replay", np.inf), 0).sum())
        even = values["dr"] if rows.emphasis is None else add(ESTIMATORS["dr"](replace(rows, emphasis=None), np.inf))
        return cls(values, known, gap, weights, weighted, even, overlap, Distinct.of(matched), capped)

    @property
    def drift(self) -> float:
        """By how many standard errors adaptive weights move DR. They should not, unless the value changes with time."""
        gap = self.values["dr"] - self.even
        return abs(gap.value) / gap.se if gap.se > 1e-9 * self.even.se else 0.0

    def pooled(self, other: "Sums") -> "Sums":
        values = {name: value.pooled(other.values[name]) for name, value in self.values.items()}
        rest = ("known", "gap", "weights", "weighted_rewards", "even", "overlap", "patients")
        pooled = {name: getattr(self, name).pooled(getattr(other, name)) for name in rest}
        return Sums(values, capped=self.capped + other.capped, **pooled)


@dataclass(frozen=True)
class Paired:
    """A policy and its baseline, summed over the same rows."""

    own: Sums
    other: Sums | None  # None when the baseline is logged care
    logged: Statistic
    shared: Statistic  # the mass that both put on the same unreachable cells, which cancels in their difference

    @classmethod
    def of(cls, scored: Scored, policy: str, plan: Plan) -> "Paired":
        scored, baseline = scored.judging(policy), scored.baseline
        rows, logged = scored.weighted(policy), scored.logged
        own = Sums.of(scored, rows, plan[policy])
        if baseline is None:
            return cls(own, None, logged, logged.scaled(0))
        if baseline == policy:
            return cls(own, own, logged, own.gap)
        others = scored.weighted(baseline)
        shared: Floats = row_dot(np.minimum(rows.target, others.target), scored.unreachable) * (rows.emphasis is None)
        return cls(own, Sums.of(scored, others, plan[baseline]), logged, summed(scored, (Ratio(shared),)))

    def pooled(self, more: "Paired") -> "Paired":
        other = self.other and more.other and self.other.pooled(more.other)
        return Paired(
            self.own.pooled(more.own), other, self.logged.pooled(more.logged), self.shared.pooled(more.shared)
        )

    def difference(self, estimator: str, factor: float = 1.0) -> Statistic:
        return self.own.values[estimator] - (self.other.values[estimator] if self.other else self.logged).scaled(factor)


@dataclass(frozen=True)
class Totals:
    logged: Statistic
    policies: Mapping[str, Paired]

    @classmethod
    def of(cls, scored: Scored, plan: Plan) -> "Totals":
        return cls(scored.logged, {name: Paired.of(scored, name, plan) for name in plan})

    def pooled(self, more: "Totals") -> "Totals":
        policies = {name: paired.pooled(more.policies[name]) for name, paired in self.policies.items()}
        return Totals(self.logged.pooled(more.logged), policies)


def dr_only(policies: Iterable[str]) -> Plan:
    return dict.fromkeys(policies, UNTUNED)
