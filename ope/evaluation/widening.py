"""Findings for whatever makes an interval wider than chance alone would."""

from collections.abc import Iterator

from ope.evaluation.claims import Claim
from ope.evaluation.totals import Paired
from ope.findings import Finding, quoted


def _intervals(policy: str, of_value: bool, of_difference: bool) -> str:
    if of_value and of_difference:
        return f"The intervals for the value of {quoted(policy)} and for its difference from the baseline are"
    if of_value:
        return f"The interval for the value of {quoted(policy)} is"
    return f"The interval for the difference of {quoted(policy)} from the baseline is"


def _bounded(policy: str, paired: Paired, value: Claim, difference: Claim) -> Finding:
    reasons = []
    if paired.own.gap.value > 0:
        reasons.append("some of its recommendations had no chance of being logged, or practically none")
    if value.weights_fall_short:
        reasons.append(
            f"its weights average {paired.own.overlap.mean_weight:.3g}, short of 1, which suggests recommendations "
            "that the log could not show (with the chance of only the action taken, they cannot be counted)"
        )
    if difference.bounds and paired.other and paired.other.gap.value > 0:
        reasons.append("some of the baseline's recommendations had no chance of being logged, or practically none")
    if difference.bounds and difference.weights_fall_short:
        reasons.append(
            "the baseline's weights average short of 1, which suggests recommendations that the log could not show"
        )
    message = (
        f"{_intervals(policy, bool(value.bounds), bool(difference.bounds))} widened to hold worst-case bounds, "
        f"with the outcomes that the log cannot show at their lowest and at their highest: {'; and '.join(reasons)}."
    )
    remedy = "Keep to actions that were tried, or to eligible patients with `where`."
    if value.weights_fall_short or difference.weights_fall_short:
        remedy = f"Give `propensity` for every action, if it is known. {remedy}"
    return Finding("worst_case_bounds", "warning", message, remedy, policy)


def bounds_findings(policy: str, paired: Paired, value: Claim, difference: Claim) -> Iterator[Finding]:
    if value.bounds or difference.bounds:
        yield _bounded(policy, paired, value, difference)
    if difference.unidentified and not value.unidentified:  # The policy's own gaps have a finding of their own.
        message = (
            f"{_intervals(policy, False, True)} unbounded: the baseline recommends actions that the log had no "
            "chance of showing, and the outcome has no declared range."
        )
        yield Finding("worst_case_bounds", "warning", message, "Give `reward_range` to get bounds.", policy)


def drift_finding(policy: str) -> Finding:
    message = (
        f"{_intervals(policy, True, True)} widened to hold DR's interval without adaptive weights as well. "
        "The two estimates differ enough that its value, or the baseline's, may have changed over the log."
    )
    return Finding("widened_for_drift", "info", message, policy=policy)
