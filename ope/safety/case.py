"""One candidate against the baseline, on one outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ope.arrays import Bools, Floats, pick
from ope.evaluation.claims import Claim, Judge, claims_of
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.evaluation.totals import Paired, dr_only
from ope.safety.gate import Levels, Measure
from ope.safety.plan import ReviewPlan
from ope.sample import Weighted


def measures(claims: Sequence[Claim], settings: Settings) -> list[Measure]:
    judge = Judge(claims, settings.n_resamples, settings.seed)
    return [
        Measure(
            claim.statistic.value,
            cache(partial(judge.limits, claim)),
            claim.unidentified or any((upper - lower).value > 2 * claim.statistic.se for lower, upper in claim.bounds),
        )
        for claim in claims
    ]


@dataclass(frozen=True)
class Case:
    scored: Scored  # the rows on which the policy may be judged
    policy: str
    settings: Settings
    plan: ReviewPlan
    levels: Levels
    missing: int  # rows with no outcome, out of
    rows: int
    sound: bool = True  # whether the data is good enough to be held against the policy

    def within(self, rows: Bools) -> "Case":
        return replace(self, scored=self.scored.take(rows))

    @property
    def sign(self) -> int:
        """Turns a difference so that higher is worse."""
        return 1 if self.scored.records.roles.goal == "min" else -1

    @property
    def unit(self) -> Literal["rate", "amount"]:
        return "rate" if self.scored.records.binary else "amount"

    @property
    def patients(self) -> int:
        return len(self.scored.records.patients)

    @property
    def complete_enough(self) -> bool:
        return self.missing <= self.plan.max_missing * self.rows

    @cached_property
    def paired(self) -> Paired:
        return Paired.of(self.scored, self.policy, dr_only(self.scored.policies))

    @cached_property
    def sides(self) -> tuple[Weighted, Weighted | None]:
        """The policy's rows and the baseline's, which are None for logged care."""
        baseline = self.scored.baseline
        return self.scored.weighted(self.policy), None if baseline is None else self.scored.weighted(baseline)

    @cached_property
    def claims(self) -> tuple[Claim, Claim]:
        return claims_of(self.scored, self.policy, self.paired)

    @cached_property
    def _measures(self) -> list[Measure]:
        return measures(self.claims, self.settings)

    @property
    def value(self) -> Measure:
        return self._measures[0]

    @property
    def difference(self) -> Measure:
        return self._measures[1]

    @property
    def effective_rows(self) -> float:
        return min(sums.overlap.effective_sample_size for sums in (self.paired.own, self.paired.other) if sums)

    @cached_property
    def patient_codes(self) -> Any:
        return pd.factorize(self.scored.records.patient)[0]

    @property
    def effective_patients(self) -> float:
        """Kish's effective size, of the weights summed by patient."""
        totals = [np.bincount(self.patient_codes, rows.weights) for rows in self.sides if rows]
        return min(float(each.sum() ** 2 / (each @ each)) if each.any() else 0.0 for each in totals)

    def amount(self, number: float, *, signed: bool = True) -> str:
        if not np.isfinite(number):
            return "no limit"
        scaled = float(f"{number * (1000 if self.unit == 'rate' else 1):.3g}") + 0.0
        return format(scaled, "+,g" if signed and scaled else ",g").replace("-", "−")

    @property
    def per(self) -> str:
        return " per 1,000" if self.unit == "rate" else ""

    def stated(self, measure: Measure) -> str:
        low, high = measure.limits(self.levels.passing)
        return f"{self.amount(measure.value)}{self.per} ({self.amount(low)} to {self.amount(high)})"

    def numbers(self, measure: Measure) -> dict[str, Any]:
        low, high = measure.limits(self.levels.passing)
        return {"value": measure.value, "low": low, "high": high}

    def row_scores(self, factor: float = 1.0) -> tuple[Floats, Floats]:
        """Each row's part in the difference, whose mean is the estimate; and how much its outcome moves that part."""
        sample = self.scored.sample
        scores: Floats = np.zeros(len(sample))
        leverage: Floats = np.zeros(len(sample))
        weights: Floats
        for sign, rows in zip((1, -factor), self.sides, strict=True):
            if rows is None:
                present = 1 if sample.observed is None else sample.observed
                weights, predicted = (
                    present * sample.propensity / sample.seen_propensity,
                    pick(sample.predictions, sample.action),
                )
            else:
                weights, predicted = rows.weights, rows.predicted
            own: Floats = predicted + weights * sample.residual
            emphasis: Floats = (
                np.ones(len(own)) if rows is None or rows.emphasis is None else rows.emphasis / rows.emphasis.mean()
            )
            mean = emphasis @ own / len(own)
            scores += sign * (mean + emphasis * (own - mean))
            leverage += sign * emphasis * weights
        return scores, leverage
