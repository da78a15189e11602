"""Gathering estimates, diagnostics and findings into a result."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ope.diagnostics.balance import standardised
from ope.diagnostics.binning import overlap_histogram, weight_histogram
from ope.estimators import TUNED
from ope.evaluation import gaps, log_checks, provenance
from ope.evaluation.estimates import Estimates
from ope.evaluation.policy_checks import PolicyChecks
from ope.evaluation.ratios import competitive_ratios, reference_levels
from ope.evaluation.result import Evaluation
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.evaluation.totals import Plan, Totals
from ope.findings import Finding, InputError, quoted
from ope.log import Records
from ope.results import versions


def _describe_log(scored: Scored) -> dict[str, Any]:
    records, extent = scored.records, scored.models.extent
    return {
        "action": records.roles.action,
        "reward": records.roles.reward,
        "goal": records.roles.goal,
        "binary": records.binary,
        "reward_range": records.reward_range,
        "estimated_propensities": records.propensity is None,
        "repeated": extent.repeated,
        "rows": extent.rows,
        "patients": extent.patients,
        "events": round(extent.total) if records.binary else np.nan,
        "actions": records.actions,
        "given": extent.given.tolist(),
    }


def summarise(
    scored: Scored,
    plan: Plan,
    totals: Totals,
    policies: Mapping[str, Any],
    settings: Settings,
    whole: Records,
    data_hash: Callable[[], str],
) -> Evaluation:
    """`scored` may be a sample of the rows in `totals`. `whole` is it before rows with no outcome were left out."""
    settings.announce("Resampling patients")
    resampled = Estimates(scored, plan, totals, settings)
    estimates, findings = resampled.rows(settings.interval), resampled.findings
    settings.announce("Checking overlap and fit")
    records, log = scored.records, _describe_log(scored)
    features = scored.models.encoder.encode(records)
    standard = standardised(features.matrix)
    models, misfits = log_checks.model_summaries(scored, settings.min_count)
    findings += [
        *log_checks.design_findings(scored, log["patients"]),
        *log_checks.leakage(scored, standard, features.sources),
        *records.findings,
        *scored.models.findings,
        *misfits,
    ]
    findings += log_checks.drifting(scored, standard)
    everyone = None
    if whole.reward_range is not None and not whole.observed.all():
        try:
            everyone = gaps.with_every_row(whole, scored, policies, settings)
        except InputError:  # Its message names a row, so it is not repeated in a report.
            message = "There are no bounds for the missing outcomes, since a policy cannot decide some of those rows."
            findings.append(Finding("missing_outcome_bounds", "warning", message, "Have it decide every row."))
    diagnostics, described, restricted = [], {}, []
    for name, policy in policies.items():
        view, sums = scored.judging(name), totals.policies[name].own
        rows, overlap = view.weighted(name), sums.overlap
        context = standard if view is scored else standardised(features.matrix[scored.held_out])
        checks = PolicyChecks(
            name,
            view,
            rows,
            overlap,
            len(sums.patients) if log["repeated"] else overlap.matched_rows,
            context,
            features.sources,
        )
        replay = sums.values.get("replay")
        diagnostics.append(checks.diagnostics | {"replay_rows": round(replay.denominators.sum()) if replay else np.nan})
        findings += [*checks.findings(), *scored.policies[name].findings]
        if sums.drift > 3:
            message = (
                f"The value of {quoted(name)} seems to change over the log, and adaptive weights favour some periods. "
                f"With every row counted equally DR gives {sums.even.value:.3g}; the interval holds both."
            )
            findings.append(
                Finding("value_drift", "warning", message, "Evaluate each period apart, with `where`.", name)
            )
        if view.unreachable.any() and (rest := gaps.restricted_estimate(scored, name, settings)):
            restricted.append(rest[0])
            findings.append(rest[1])
        of_all = totals.policies[name] if len(records) < log["rows"] else None
        if worst_case := everyone and gaps.missing_bounds(everyone, name, of_all):
            findings.append(gaps.missing_finding(name, worst_case))
        described[name] = {
            "name": name,
            "spec": provenance.describe_policy(policy, records),
            "recommended": overlap.recommended.tolist(),
            "thresholds": {estimator: limit for estimator, limit in plan[name].items() if estimator in TUNED},
            "overlap": overlap_histogram(rows, view.bucket, settings.min_count),
            "weights": weight_histogram(rows, view.bucket, settings.min_count),
            "tree": scored.policies[name].tree,
            "missing_bounds": worst_case,
            "balance": checks.balance,
            "bounds": reference_levels(scored, name, rows, totals, log["repeated"]),
        }
    parts = {
        "estimates": estimates,
        "logged_care": resampled.logged_care(),
        "restricted": restricted,
        "diagnostics": diagnostics,
        "competitive_ratios": competitive_ratios(estimates, totals, {n: p["bounds"] for n, p in described.items()}),
        "log": log,
        "policies": list(described.values()),
        "models": models,
    }

    @cache  # Hashing a large table takes a while, and only a stored result needs it.
    def trace() -> dict[str, Any]:
        return {
            "data_sha256": data_hash(),
            "seed": settings.seed,
            "settings": provenance.describe_settings(settings, records),
            "versions": versions(),
        }

    return Evaluation(parts, findings, trace)
