"""Findings on the log as a whole, and how well its models fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ope.arrays import Bools, Floats, pick
from ope.diagnostics.adaptivity import PERIODS, drift, periods
from ope.diagnostics.balance import correlation, standardised
from ope.diagnostics.calibration import Calibration, calibration
from ope.evaluation.scored import Scored
from ope.findings import Finding, count, listing, quoted
from ope.models.crossfit import CrossFitted
from ope.models.nuisance import MIN_RETENTION

FEW_PATIENTS = 30
CURVES = 6


def design_findings(scored: Scored, n_patients: int) -> Iterator[Finding]:
    records, sample = scored.records, scored.sample
    roles = records.roles
    if sample.retention is not None and (unlikely := int((pick(sample.retention, sample.action) < 0.05).sum())):
        message = (
            f"In {count(unlikely)} rows an outcome had under a 5% chance of being recorded, so weighting says little "
            f"of them. Chances were raised to at least {MIN_RETENTION:.0%}."
        )
        yield Finding(
            "low_retention", "warning", message, "Recover the outcomes, or leave such patients out with `where`."
        )
    if n_patients < FEW_PATIENTS:
        message = f"The log has {count(n_patients)} patients. With so few, any interval is only approximate."
        yield Finding("few_patients", "warning", message, "Treat the result as a pilot, and collect more patients.")
    if np.ptp(scored.models.extent.seen) == 0:
        message = f"The outcome {quoted(roles.reward)} is the same in every row, so it cannot tell policies apart."
        yield Finding("constant_outcome", "warning", message, "Check the column, or use a larger log.")
    if records.propensity is None:
        message = (
            "The chance of each action was estimated, not logged. The results hold only if the context includes "
            "everything that influenced both the choice of action and the outcome."
        )
        remedy = "Ask clinicians what they see that the log lacks."
        if not roles.context:
            message = "There are no propensities and no context, so actions were assumed to be given at random."
            remedy = "Give `propensity` for a trial, or list in `context` what guided the choice."
        yield Finding("estimated_propensities", "warning" if roles.context else "critical", message, remedy)
        if floored := int((sample.propensity <= scored.models.floor).sum()):
            message = (
                f"In {count(floored)} rows the model gave the action taken almost no chance. That chance was raised "
                f"to {scored.models.floor:.2g}."
            )
            yield Finding("propensity_floor", "warning", message, "Use a more regularised propensity model.")
    if (np.mean(sample.propensity > 0.98) > 0.95 and np.bincount(sample.action).max() < 0.95 * len(sample)) or (
        sample.propensity == 1
    ).all():
        message = (
            "The log left (almost) nothing to chance: who the patient was settled the action. The values of "
            "policies that act otherwise are not identified."
        )
        remedy = (
            "Use a log in which similar patients got different actions. Check that no context column copies the action."
        )
        yield Finding("deterministic_logging", "critical", message, remedy)
    elif isinstance(roles.propensity, str):
        yield from _chance_of_one_action(scored, roles.propensity)


def _misfit(chance: Floats, given: Bools) -> float:
    """A chi-square with two degrees of freedom, for the level and the slope of `given` against its chance."""
    design = np.column_stack([np.ones(len(chance)), chance - chance.mean()])
    score = design.T @ (given - chance)
    information = design.T * np.maximum(chance * (1 - chance), 1e-6) @ design
    return float(score @ np.linalg.pinv(information, rcond=1e-10) @ score)


def _chance_of_one_action(scored: Scored, column: str) -> Iterator[Finding]:
    """In a two-arm log, compare the column read as the chance of the action taken with its other readings."""
    sample = scored.sample
    arms, chance = np.flatnonzero(scored.models.logged), sample.propensity
    if len(arms) != 2:
        return
    for arm in arms[::-1]:
        given = sample.action == arm
        as_logged, means = (
            np.where(given, chance, 1 - chance),
            [np.mean((sample.action == a) / chance) for a in arms],
        )
        inverse = 1 / chance  # Its mean is 2 in a two-arm log, where both actions always have some chance.
        excess = (inverse.mean() - 2) * np.sqrt(len(chance)) / max(float(inverse.std()), 1e-9)
        if (_misfit(as_logged, given) > 20 or excess > 4) and _misfit(chance, given) < 14:
            label = scored.records.actions[arm]
            message = (
                f"The weights do not average 1 (they average {means[0]:.2f} and {means[1]:.2f} for the two actions). "
                f"Column {quoted(column)} looks like the chance of action {quoted(label)}, not of the action taken."
            )
            remedy = f"Give it as propensity={{{label!r}: {column!r}}}, or --propensity {label}={column}."
            yield Finding("propensity_of_one_action", "critical", message, remedy)
            return


def leakage(scored: Scored, standard: Floats, sources: tuple[str, ...]) -> Iterator[Finding]:
    seen = scored.records.observed
    context = standard if seen.all() else standardised(standard[seen])
    close = np.abs(correlation(context, scored.records.reward[seen])) > 0.98
    if len(standard) >= 20 and close.any():
        names = listing(dict.fromkeys(source for source, flag in zip(sources, close, strict=True) if flag))
        message = f"Context column {names} is almost a copy of the outcome, which looks like leakage."
        yield Finding(
            "leakage",
            "critical",
            message,
            "Remove it from `context` unless it was known before the decision.",
        )


def drifting(scored: Scored, standard: Floats) -> Iterator[Finding]:
    """Logged propensities that change with time, at the same context, are the mark of a learner."""
    records, sample = scored.records, scored.sample
    if records.propensity is None or records.roles.adaptive:
        return
    # A learner may grow surer without favouring any one action more.
    series = [sample.propensity] if sample.logging is None else [sample.logging.max(axis=1), *sample.logging.T[:CURVES]]
    context = standard if records.available is None else np.hstack([standard, records.available])
    period = periods(records.chronology, PERIODS)
    gaps = [gap for gap, p_value in (drift(each, context, period) for each in series) if p_value < 1e-5 and gap > 0.1]
    if gaps:
        message = (
            f"The propensities drift by {min(max(gaps), 1):.2f} over the log, as a learning agent's do, but the log "
            "was not declared adaptive. If they depended on earlier outcomes, the intervals may be too narrow."
        )
        yield Finding("propensity_drift", "warning", message, "If so, set adaptive=True (--adaptive) and give `time`.")


def _summary(fitted: CrossFitted | None, loss_name: str, loss: float, curves: dict[str, Calibration]) -> dict[str, Any]:
    return {
        "name": fitted.name if fitted else "supplied",
        "loss_name": loss_name,
        "loss": loss,
        "candidates": [{"name": name, "loss": value} for name, value in (fitted.losses if fitted else {}).items()],
        "calibration": [{"label": label, "gap": curve.gap, "points": curve.points} for label, curve in curves.items()],
    }


def model_summaries(scored: Scored, min_count: int) -> tuple[dict[str, Any], list[Finding]]:
    """Each model's loss and calibration, and findings where it is plainly off."""
    records, sample, models, findings = scored.records, scored.sample, scored.models, []
    seen = records.observed
    reward, residual, bucket = sample.reward[seen], sample.residual[seen], scored.bucket[seen]
    fit = calibration(reward - residual, reward, bucket, min_count, binary=records.binary)
    if fit.p_value < 1e-4 and fit.gap > 0.15 * reward.std():
        message = (
            f"The reward model's predictions miss the outcome by {fit.gap:.3g} on average, by tenth of prediction. "
            "The regression estimate is unreliable; DR is only less precise if the propensities are right."
        )
        findings.append(Finding("reward_miscalibrated", "info", message, "Try another reward model."))
    curves = {}
    if sample.logging is not None:
        sizes = np.bincount(sample.action, minlength=len(records.actions))
        commonest = [arm for arm in np.argsort(-sizes, kind="stable")[:CURVES] if sizes[arm]]
        for arm in sorted(commonest)[-1 if len(commonest) == 2 else 0 :]:  # Two actions' curves mirror each other.
            given = (sample.action == arm).astype(np.float64)
            curves[str(records.actions[arm])] = calibration(
                sample.logging[:, arm], given, scored.bucket, min_count, binary=True
            )
    if off := [curve.gap for curve in curves.values() if curve.p_value < 1e-4 and curve.gap > 0.03]:
        message = (
            f"The propensities miss how often actions were given by up to {max(off):.0%}, which biases the estimates."
        )
        remedy = (
            "Use the default propensity model." if models.propensity else "Check how the propensities were recorded."
        )
        findings.append(Finding("propensity_miscalibrated", "warning", message, remedy))
    propensity = _summary(models.propensity, "log loss", float(-np.log(sample.propensity).mean()), curves)
    outcome = _summary(models.reward, "mean squared error", float(np.mean(residual**2)), {records.roles.reward: fit})
    return {
        "reward": outcome,
        "propensity": propensity | ({} if records.propensity is None else {"name": "logged"}),
    }, findings
