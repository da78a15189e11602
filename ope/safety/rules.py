"""Contraindications: rules on what a policy may recommend."""

from typing import Any

import numpy as np

from ope.estimands import Scores
from ope.expressions import Expression
from ope.findings import Finding, count, listing, quoted
from ope.log import Records
from ope.log.actions import by_action
from ope.safety.gate import Gate, Status
from ope.safety.plan import ReviewPlan
from ope.utils.arrays import Floats


def contraindicated(action: Any, text: str, records: Records) -> tuple[Floats, list[Finding]]:
    """1, 0 or NaN in each row, and what evaluating the condition turned up."""
    condition = Expression(text, f"The contraindication of {quoted(action)}")
    return condition.truths(records.table), condition.findings


def contraindication_gate(everyone: Scores, policy: str, plan: ReviewPlan) -> Gate:
    """A broken rule needs no statistics: one recommendation is enough, even in a row with no outcome."""
    records, recommended, untested = everyone.records, everyone.probabilities(policy) > 0, []
    banned = np.zeros(recommended.shape) if records.available is None else 1.0 * ~records.available
    for arm, text in by_action(plan.forbidden, records.actions, "forbidden").items():
        condition, findings = contraindicated(records.actions[arm], text, records)
        banned[:, arm] = np.where(banned[:, arm] == 1, 1, condition)
        if any(each.code == "value_never_seen" for each in findings) and not (condition == 1).any():
            untested += [records.actions[arm]] if recommended[:, arm].any() else []
    broken, unknown = (int((recommended & flags).any(axis=1).sum()) for flags in (banned == 1, np.isnan(banned)))
    status: Status = "fail" if broken else "inconclusive" if unknown or untested else "pass"
    sentence = {
        "fail": f"It recommends an unavailable or forbidden action in {count(broken)} rows.",
        "inconclusive": f"In {count(unknown)} rows a missing value hides whether its recommendation is forbidden.",
        "pass": "It never recommends an unavailable or forbidden action.",
    }[status]
    settle = "Say in the condition, with missing(column), whether the action is allowed there."
    if untested and not broken:
        sentence = f"The contraindication of {listing(untested)} names a value that no row holds, and never applies."
        settle = "Check its spelling. If it is right, the log has no such patients, and cannot test the rule."
    return Gate(
        "contraindications", None, status, sentence, "count", broken, "at most", 0, settle=settle, whole=len(records)
    )
