"""Contraindications: rules on what a policy may recommend."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ope.estimands import Scores
from ope.expressions import Expression
from ope.findings import Finding, count, listing, quoted
from ope.log import Records
from ope.log.actions import by_action
from ope.safety.gate import Gate, Status
from ope.utils.arrays import Floats


class Contraindication(NamedTuple):
    applies: Floats  # 1, 0 or, where a missing value hides the answer, NaN in each row
    findings: list[Finding]  # what evaluating the condition turned up

    @classmethod
    def of(cls, action: Any, text: str, records: Records) -> "Contraindication":
        condition = Expression(text, f"The contraindication of {quoted(action)}")
        applies = condition.truths(records.table)
        return cls(applies, condition.findings)

    @property
    def may_be_misspelt(self) -> bool:
        names_unseen_value = any(finding.code == "value_never_seen" for finding in self.findings)
        return names_unseen_value and not (self.applies == 1).any()


def contraindication_gate(every_row: Scores, policy: str, forbidden: Mapping[Any, str]) -> Gate:
    """A broken rule needs no statistics: one recommendation is enough, even in a row with no outcome."""
    records = every_row.records
    recommended = every_row.probabilities(policy) > 0
    rules = {
        arm: Contraindication.of(records.actions[arm], text, records)
        for arm, text in by_action(forbidden, records.actions, "forbidden").items()
    }
    banned = _banned(records, rules)
    n_broken = int((recommended & (banned == 1)).any(axis=1).sum())
    n_unknown = int((recommended & np.isnan(banned)).any(axis=1).sum())
    untested = [
        records.actions[arm] for arm, rule in rules.items() if rule.may_be_misspelt and recommended[:, arm].any()
    ]

    status: Status = "inconclusive"
    settle = ""
    if n_broken:
        status, sentence = "fail", f"It recommends an unavailable or forbidden action in {count(n_broken)} rows."
    elif untested:
        sentence = f"The contraindication of {listing(untested)} names a value that no row holds, and never applies."
        settle = "Check its spelling. If it is right, the log has no such patients, and cannot test the rule."
    elif n_unknown:
        sentence = f"In {count(n_unknown)} rows a missing value hides whether its recommendation is forbidden."
        settle = "Say in the condition, with missing(column), whether the action is allowed there."
    else:
        status, sentence = "pass", "It never recommends an unavailable or forbidden action."
    return Gate(
        gate="contraindications",
        status=status,
        sentence=sentence,
        unit="count",
        value=n_broken,
        rule="at most",
        threshold=0,
        settle=settle,
        out_of=len(records),
    )


def _banned(records: Records, rules: Mapping[int, Contraindication]) -> Floats:
    """(n, K) 1 where an action is unavailable or forbidden, 0 where it is allowed, and NaN where that is unknown."""
    shape = len(records), len(records.actions)
    banned = np.zeros(shape) if records.available is None else (~records.available).astype(np.float64)
    for arm, rule in rules.items():
        banned[:, arm] = np.where(banned[:, arm] == 1, 1, rule.applies)
    return banned
