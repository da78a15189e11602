"""From bucket sums to the table of estimates."""

from typing import Any

from ope.estimators import TUNED
from ope.estimators.tuning import modelled_share
from ope.evaluation.scored import Scored
from ope.evaluation.settings import INTERVALS, Settings
from ope.evaluation.totals import Plan, Totals
from ope.findings import Finding, InputError, quoted
from ope.intervals import BOOTSTRAPS, resample

MODEL_EXACT = "leaves out the reward model's uncertainty"


def _left_out(policy: str, name: str, totals: Totals, baseline: str | None) -> str | None:
    """Why the estimator does not apply, if it does not."""
    if (policy, name) not in totals.values:
        return "it needs the chance of every action, and the log has only that of the action taken"
    for other in (policy, baseline or policy):
        if not totals.values[other, name].defined:
            return f"no row matches {quoted(other)}"
    return None


def estimate(
    scored: Scored, plan: Plan, totals: Totals, settings: Settings
) -> tuple[list[dict[str, Any]], dict[str, float], list[Finding]]:
    """The estimates, the value of logged care, and findings on the estimators left out."""
    statistics, keys, findings = [totals.logged], [], []
    for policy in plan:
        for name in settings.estimators:
            if reason := _left_out(policy, name, totals, settings.baseline):
                message = f"The estimator {name} is left out for {quoted(policy)}: {reason}."
                if name == settings.primary:
                    raise InputError(f"{message} Add dr to the estimators.")
                findings.append(Finding("estimator_left_out", "info", message, policy=policy))
                continue
            reference = totals.logged if settings.baseline is None else totals.values[settings.baseline, name]
            statistics += [totals.values[policy, name], totals.values[policy, name] - reference]
            keys.append((policy, name))
    method = INTERVALS[settings.interval]
    replicates = resample(statistics, settings.n_resamples, settings.seed)
    limits = [BOOTSTRAPS[method](each, settings.confidence) for each in replicates]
    rows = []
    for index, (policy, name) in enumerate(keys):
        value, difference = statistics[2 * index + 1 : 2 * index + 3]
        modelled = name == "regression" or (
            name in TUNED and modelled_share(scored.weighted(policy), plan[policy][name]) > 0
        )
        rows.append(
            {
                "policy": policy,
                "estimator": name,
                "primary": name == settings.primary,
                "value": value.value,
                "se": value.se,
            }
            | dict(zip(("low", "high"), limits[2 * index + 1], strict=True))
            | dict(zip(("diff", "diff_low", "diff_high"), (difference.value, *limits[2 * index + 2]), strict=True))
            | {"interval": f"{method}; {MODEL_EXACT}" if modelled else method}
        )
    return rows, {"value": totals.logged.value, "low": limits[0][0], "high": limits[0][1]}, findings
