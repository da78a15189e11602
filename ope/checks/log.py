"""Every check of a log as a whole."""

from typing import Any

from ope.checks.carry_over import carry_over
from ope.checks.context import StandardisedContext, leakage
from ope.checks.design import design_findings
from ope.checks.fit import model_summaries
from ope.checks.propensities import propensity_drift
from ope.estimators.sample import Sample
from ope.findings import Finding
from ope.log import Records
from ope.models import Models


def check_log(
    records: Records, sample: Sample, models: Models, context: StandardisedContext, min_count: int
) -> tuple[dict[str, Any], list[Finding]]:
    """The summaries of its models, and its findings."""
    summaries, miscalibrated = model_summaries(records, sample, models, min_count)
    return summaries, [
        *design_findings(records, sample, models),
        *leakage(records, context),
        *records.findings,
        *models.findings,
        *miscalibrated,
        *propensity_drift(records, sample, context),
        *carry_over(records, sample),
    ]
