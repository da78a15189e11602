"""A log together with its models' predictions and its policies' recommendations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ope import labels
from ope.arrays import Floats, Index, Ints
from ope.draws import Deal
from ope.evaluation.settings import Settings
from ope.findings import Finding, InputError, count, quoted
from ope.log import Records
from ope.models import Models, fit_models
from ope.policies import Recommendation, recommend
from ope.sample import Sample, Weighted


@dataclass(frozen=True)
class Scored:
    records: Records
    models: Models
    sample: Sample
    policies: Mapping[str, Recommendation]

    def take(self, rows: Index) -> "Scored":
        policies = {name: policy.take(rows) for name, policy in self.policies.items()}
        return Scored(self.records.take(rows), self.models, self.sample.take(rows), policies)

    def weighted(self, policy: str) -> Weighted:
        return Weighted(self.sample, self.policies[policy].matrix(self.records.actions))

    @cached_property
    def bucket(self) -> Ints:
        return self.models.deal.buckets(self.records.patient)

    @cached_property
    def sizes(self) -> Floats:
        return np.bincount(self.bucket, minlength=self.models.deal.size).astype(np.float64)

    @property
    def span(self) -> float:
        """The width of the outcome's declared range or, failing that, of the outcomes seen."""
        return float(np.ptp(self.records.reward_range or self.sample.reward))


def with_outcomes(records: Records) -> Records:
    """Leave out the rows with no outcome, and say so."""
    if records.observed.all():
        return records
    lost = np.bincount(records.action[~records.observed], minlength=len(records.actions))
    by_action = ", ".join(f"{count(n)} given {quoted(action)}" for action, n in zip(records.actions, lost, strict=True))
    # A total would give away a part that is withheld, so it is stated only when every part can be.
    message = (
        f"Rows with no outcome in {quoted(records.roles.reward)} were left out: {by_action}. The results are "
        "biased if those patients fared differently from the rest."
    )
    finding = Finding("missing_outcome", "warning", message, "Recover the outcomes if you can.")
    return replace(records.take(records.observed), findings=(*records.findings, finding))


def score(records: Records, policies: Mapping[str, Any], settings: Settings) -> Scored:
    """Apply the policies, whose faults show quickly, and then fit the models once for all of them."""
    records = with_outcomes(records)
    if len(records.patients) < 2:
        raise InputError(
            "The log has outcomes for only one patient, so nothing can be said of others. Check `patient`."
        )
    recommendations = {name: recommend(name, policy, records) for name, policy in policies.items()}
    wanted = {labels.key(action): action for policy in recommendations.values() for action in policy.actions}
    records = records.with_actions(tuple(a for a in wanted.values() if labels.position(a, records.actions) is None))
    settings.announce("Fitting models")
    logged = np.bincount(records.action, minlength=len(records.actions)) > 0
    models = fit_models(records, settings.fitting, Deal.of(records.patients, settings.seed), len(records), logged)
    return Scored(records, models, models.sample(records), recommendations)
