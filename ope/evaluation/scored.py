"""A log together with its models' predictions and its policies' recommendations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ope.arrays import Bools, Floats, Index, Ints
from ope.diagnostics.adaptivity import carried_forward, emphasis
from ope.estimators import logged_care
from ope.intervals import Statistic
from ope.lazy import Lazy
from ope.log import Records
from ope.models import Models
from ope.policies import Recommendation
from ope.sample import Sample, Weighted


@dataclass(frozen=True)
class Scored:
    records: Records
    models: Models
    sample: Sample
    policies: Mapping[str, Recommendation]
    negligible: Floats | None  # (K,) the estimated chances that count as none
    baseline: str | None = None
    learned: frozenset[str] = frozenset()  # the policies that were learned from this log
    held_out: Bools | None = None  # the rows that played no part in learning them

    def take(self, rows: Index) -> "Scored":
        return replace(
            self,
            records=self.records.take(rows),
            sample=self.sample.take(rows),
            policies={name: policy.take(rows) for name, policy in self.policies.items()},
            held_out=None if self.held_out is None else self.held_out[rows],
        )

    def judging(self, policy: str) -> "Scored":
        """The rows on which this policy may be compared with the baseline."""
        return self._held_out if self.learned & {policy, self.baseline} else self

    @Lazy
    def _held_out(self) -> "Scored":
        assert self.held_out is not None
        return self.take(self.held_out)

    def weighted(self, policy: str) -> Weighted:
        rows = Weighted(self.sample, self.policies[policy].matrix(self.records.actions))
        if not self.records.roles.adaptive:
            return rows
        return replace(rows, emphasis=emphasis(rows, self.plausible_logging, self.records.chronology))

    def design_weights(self, policy: str | None) -> Floats:
        """Each row's weight, whether or not it has an outcome. None stands for logged care."""
        if policy is None:
            return np.ones(len(self.records))
        return self.weighted(policy).agreement / self.sample.propensity

    @Lazy
    def bucket(self) -> Ints:
        return self.models.deal.buckets(self.records.patient)

    @Lazy
    def sizes(self) -> Floats:
        return np.bincount(self.bucket, minlength=self.models.deal.size).astype(np.float64)

    @Lazy
    def logged(self) -> Statistic:
        return Statistic.of(logged_care(self.sample), self.bucket, self.sizes)

    @property
    def limits(self) -> tuple[float, float]:
        """The outcome's declared range or, failing that, the range seen in the whole log."""
        return self.records.reward_range or self.models.extent.seen

    @Lazy
    def usual_outcome(self) -> float | None:
        """The value that most rows share, if there is one. The rest are then events, whatever their size."""
        seen = self.records.reward[self.records.observed]
        middle = float(np.median(seen)) if len(seen) else np.nan
        return middle if 2 * np.count_nonzero(seen == middle) > len(seen) else None

    @Lazy
    def two_valued(self) -> bool:
        """Whether the outcome is binary in all but its coding."""
        return self.records.binary or bool(np.isin(self.records.reward[self.records.observed], self.limits).all())

    @Lazy
    def has_density(self) -> bool:
        """Whether contexts hardly ever repeat, which is as near to a density as a log can show."""
        context = self.records.table[list(self.records.roles.context)].iloc[:2000]
        return bool(context.shape[1]) and context.duplicated().mean() < 0.05

    @property
    def span(self) -> float:
        return self.limits[1] - self.limits[0]

    @Lazy
    def unreachable(self) -> Bools:
        """(n, K) what the log cannot speak for: it had no chance of being logged, or practically none if estimated."""
        if self.negligible is None or self.sample.logging is None:
            return self.sample.unsupported
        return self.sample.unsupported | (self.sample.logging < self.negligible)

    @Lazy
    def guessed_logging(self) -> Floats:
        """(n, K) from a learner's latest logged chances, or else from the context."""
        sample, records = self.sample, self.records
        if records.roles.adaptive:
            return carried_forward(sample.action, sample.propensity, len(records.actions), records.chronology)
        return self.models.rough_propensities(records)

    @Lazy
    def plausible_logging(self) -> Floats:
        """(n, K) every action's chance, guessed if the log has only the taken one's. It informs variances alone."""
        sample, records = self.sample, self.records
        if sample.logging is not None:
            return sample.logging
        taken = sample.action[:, None] == np.arange(len(records.actions))
        others = np.maximum(self.guessed_logging, 1e-9) * ~(taken | sample.unsupported)
        others *= ((1 - sample.propensity) / np.maximum(others.sum(axis=1), 1e-300))[:, None]
        logging: Floats = others + taken * sample.propensity[:, None]
        return logging
