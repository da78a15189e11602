"""Signs that logged propensities are not what they were declared to be."""

from collections.abc import Iterator

import numpy as np

from ope.checks.context import StandardisedContext
from ope.diagnostics.adaptivity import PERIODS, drift, periods
from ope.diagnostics.clustering import design_effect
from ope.estimators.sample import Sample
from ope.findings import Finding, quoted
from ope.log import Records
from ope.utils.arrays import Bools, Floats, Ints

# Chi-squares with two degrees of freedom. Chance exceeds the first in one log in 20,000, and the second in 1,000.
MISFITS, FITS = 20, 14
# Standard errors by which inverse propensities average too much; chance does so in one log in 30,000.
EXCESS_WEIGHT = 4
# A change in propensities that is both beyond chance and large enough to matter.
DRIFT_P_VALUE, DRIFT_SIZE = 1e-5, 0.1
ACTIONS_TESTED = 6


def action_design_effect(records: Records, sample: Sample, n_rows: int | None = None) -> float:
    """Near 1 if each row's action was drawn by itself, and a cluster's size if all in it got the same.

    It is for a log of `n_rows`, if the records are a sample of one.
    """
    if records.cluster is None:
        return 1.0
    sampled_share = len(records) / (n_rows or len(records))
    return design_effect(sample.taken.T, records.cluster, sample.sampling_weights, sampled_share)


def _calibration_score_test(chance: Floats, given: Bools, weights: Floats | None) -> float:
    """A chi-square with two degrees of freedom, for the level and the slope of `given` against its chance."""
    design = np.column_stack([np.ones(len(chance)), chance - chance.mean()])
    errors, variances = given - chance, chance * (1 - chance)
    if weights is not None:  # Sampling may have depended on the action, so its variance is taken as found.
        errors = weights * errors
        variances = errors**2
    score = design.T @ errors
    information = design.T * np.maximum(variances, 1e-6) @ design
    return float(score @ np.linalg.pinv(information, rcond=1e-10) @ score)


def chance_of_one_action(records: Records, sample: Sample, arms: Ints, column: str) -> Iterator[Finding]:
    """In a two-arm log, compare the column read as the chance of the action taken with its other readings."""
    if len(arms) != 2:
        return
    chance, inverse = sample.propensity, 1 / sample.propensity
    clustering, mean_inverse = action_design_effect(records, sample), sample.mean(inverse)
    spread = float(np.linalg.norm(sample.sampling_weighted(inverse - mean_inverse))) * np.sqrt(clustering)
    # Where both actions always have some chance, the inverse averages 2.
    excess = sample.sampling_weighted(inverse - 2).sum() / max(spread, 1e-9 * np.sqrt(len(chance)))

    def misfit(chance_of_arm: Floats, given: Bools) -> float:
        return _calibration_score_test(chance_of_arm, given, sample.sampling_weights) / clustering

    for arm in arms[::-1]:
        given = sample.action == arm
        wrong_as_declared = misfit(np.where(given, chance, 1 - chance), given) > MISFITS
        if (wrong_as_declared or excess > EXCESS_WEIGHT) and misfit(chance, given) < FITS:
            label, (first, second) = records.actions[arm], (sample.mean((sample.action == a) * inverse) for a in arms)
            message = (
                f"The weights do not average 1 (they average {first:.2f} and {second:.2f} for the two actions). "
                f"Column {quoted(column)} looks like the chance of action {quoted(label)}, not of the action taken."
            )
            remedy = f"Give it as propensity={{{label!r}: {column!r}}}, or --propensity {label}={column}."
            yield Finding("propensity_of_one_action", "critical", message, remedy)
            return


def propensity_drift(records: Records, sample: Sample, context: StandardisedContext) -> Iterator[Finding]:
    """Logged propensities that change with time, at the same context, are the mark of a learner."""
    if records.propensity is None or records.roles.adaptive:
        return
    series = [sample.propensity]
    if sample.logging is not None:  # A learner may grow surer without favouring any one action more.
        series = [sample.logging.max(axis=1), *sample.logging.T[:ACTIONS_TESTED]]
    covariates = context.matrix if records.available is None else np.hstack([context.matrix, records.available])
    period = periods(records.chronology, PERIODS)
    tests = (drift(chances, covariates, period) for chances in series)
    if changes := [change for change, p_value in tests if p_value < DRIFT_P_VALUE and change > DRIFT_SIZE]:
        message = (
            f"The propensities drift by {min(max(changes), 1):.2f} over the log, as a learning agent's do, but the log "
            "was not declared adaptive. If they depended on earlier outcomes, the intervals may be too narrow."
        )
        yield Finding("propensity_drift", "warning", message, "If so, set adaptive=True (--adaptive) and give `time`.")
