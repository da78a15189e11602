"""One candidate against the baseline, on one outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ope.estimands import Contrast, RowScores, Scores
from ope.evaluation.settings import Settings
from ope.findings import share
from ope.inference import Bootstrap, Estimate, PairedSums, PolicyEstimates, estimate_mean, estimate_policy
from ope.intervals import Interval
from ope.safety.gate import Levels, Measure
from ope.safety.plan import ReviewPlan
from ope.utils.arrays import Bools, Floats, effective_size


def measures(estimates: Sequence[Estimate], settings: Settings) -> list[Measure]:
    bootstrap = Bootstrap(estimates, settings.n_resamples, settings.seed)
    return [
        Measure(
            each.statistic.value,
            cache(partial(bootstrap.interval, each)),
            each.unbounded or any((upper - lower).value > 2 * each.statistic.se for lower, upper in each.bounds),
        )
        for each in estimates
    ]


def mean_of(scores: Scores, column: Floats, settings: Settings, parameter_space: Interval | None = None) -> Measure:
    return measures([estimate_mean(scores, column, parameter_space)], settings)[0]


@dataclass(frozen=True)
class Case:
    scored: Scores  # the rows on which the policy may be judged
    policy: str
    settings: Settings
    plan: ReviewPlan
    levels: Levels
    everyone: Scores  # the same with the rows that have no outcome; only its records and weights are of use
    sound: bool = True  # whether the data is good enough to be held against the policy

    def within(self, rows: Bools) -> "Case":
        """`rows` are among everyone's, so that a group does not lose sight of its missing outcomes."""
        chosen = np.isin(self.scored.records.row, self.everyone.records.row[rows])
        return replace(self, scored=self.scored.take(chosen), everyone=self.everyone.take(rows))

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
    def missing(self) -> int:
        return int((~self.everyone.records.observed).sum())

    @property
    def reliance(self) -> list[Floats]:
        """Ways to weigh everyone's rows: equally, as the policy and its baseline do, and as their difference does."""
        equal, own, other = map(self.everyone.design_weights, (None, self.policy, self.everyone.baseline))
        return [each for each in (equal, own, other, np.abs(own - other)) if (each > 1e-9).any()]

    @cached_property
    def missing_share(self) -> float:
        """The worst by any of those: a few gaps may be most of one arm, or of the rows where two policies differ."""
        lost = ~self.everyone.records.observed
        return max(float(each @ lost / each.sum()) for each in self.reliance) if self.missing else 0.0

    @property
    def complete_enough(self) -> bool:
        return self.missing_share <= self.plan.max_missing + 1e-12

    @property
    def missing_words(self) -> str:
        rows = len(self.everyone.records)
        words = f"missing in {share(self.missing, rows)} of rows"
        if self.missing >= self.settings.min_count and self.missing_share > self.missing / rows + 0.001:
            return f"{words} ({self.missing_share:.1%} of those that the estimate rests on)"
        hidden = not self.complete_enough and self.missing <= self.plan.max_missing * rows
        return words + ", and in too many of those that the estimate rests on" * hidden

    @property
    def no_chance(self) -> float:
        return max(sums.overlap.no_chance for sums in self.paired.compared)

    @property
    def doubt(self) -> tuple[str, str] | None:
        """Why the interval can show neither safety nor harm, and what would settle that."""
        if not self.complete_enough:
            return f"it is {self.missing_words}", "Recover the missing outcomes."
        if self.scored.records.reward_range is None:  # With a range, the interval allows for both of these.
            if self.no_chance > self.plan.max_unsupported * len(self.scored.records):
                return "that rests on actions that were practically never tried", "Give its `reward_range`."
            if not self.scored.span:
                return "it never varies, so the log cannot show how far it could", "Give its `reward_range`."
        return None

    @cached_property
    def paired(self) -> PairedSums:
        return PairedSums.of(self.scored, self.policy)

    @cached_property
    def weights(self) -> list[Floats]:
        """The policy's, and the baseline's if that is a policy too."""
        return [self.scored.weights(name) for name in (self.policy, self.scored.baseline) if name is not None]

    @cached_property
    def estimates(self) -> PolicyEstimates:
        return estimate_policy(self.scored, self.policy, self.paired)

    @cached_property
    def _measures(self) -> list[Measure]:
        return measures(self.estimates, self.settings)

    @property
    def value(self) -> Measure:
        return self._measures[0]

    @property
    def difference(self) -> Measure:
        return self._measures[1]

    @property
    def effective_rows(self) -> float:
        return min(sums.overlap.effective_sample_size for sums in self.paired.compared)

    @cached_property
    def patient_codes(self) -> Any:
        return pd.factorize(self.scored.records.patient)[0]

    @property
    def effective_patients(self) -> float:
        """Kish's effective size, of the weights summed by patient."""
        return min(effective_size(np.bincount(self.patient_codes, each)) for each in self.weights)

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

    def row_scores(self, factor: float = 1.0) -> RowScores:
        return self.scored.row_scores(Contrast(self.policy, self.scored.baseline, factor))
