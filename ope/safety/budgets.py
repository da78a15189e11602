"""Budgets: a policy's mean use of a resource, known in advance or logged afterwards."""

import numpy as np

from ope.estimands import Scores
from ope.findings import quoted
from ope.findings.disclosure import safe_count
from ope.log.actions import by_action
from ope.safety.case import Case, mean_of
from ope.safety.effects import Effect
from ope.safety.gate import Bar, Gate, Measure, more_patients
from ope.safety.plan import Budget
from ope.tables.columns import as_numbers, find, refuse_rows
from ope.utils.arrays import row_dot


def _gate(case: Case, name: str, limit: float, use: Measure, *, telling: bool = False) -> Gate:
    """`telling` is when so few rows use any that the mean would give their number away."""
    bar = Bar(1, limit)
    status, settle = bar.status(use, case.levels), more_patients(use, bar, case.levels, case.patients)
    ending = {"pass": "within", "fail": "over", "inconclusive": "not shown to be within"}[status]
    lead = f"It would use {use.value:,.4g} of {quoted(name)} for each decision,"
    lead, numbers = (f"Its use of {quoted(name)} is", {"value": np.nan}) if telling else (lead, case.numbers(use))
    sentence = f"{lead} {ending} the limit of {limit:,.6g}."
    return Gate("budget", name, status, sentence, "amount", settle=settle, **numbers, **bar.shown())


def known_cost_gate(case: Case, everyone: Scores, name: str, budget: Budget) -> Gate:
    """An unlisted action uses none."""
    records = everyone.records
    costs = np.zeros((len(records), len(records.actions)))
    for arm, cost in by_action(budget.cost or {}, records.actions, "A budget's cost").items():
        if isinstance(cost, str):
            column = records.table[find(records.table, cost)]
            costs[:, arm] = as_numbers(column, records.row, "Give a cost.")
            if (gaps := np.isnan(costs[:, arm])).any():
                refuse_rows(column, gaps, records.row, "a budget needs a cost in every row. Fill it in with `derive`.")
        else:
            costs[:, arm] = cost
    use = row_dot(everyone.probabilities(case.policy), costs)
    telling = isinstance(safe_count(int(np.count_nonzero(use)), case.settings.min_count, len(use)), str)
    return _gate(case, name, budget.limit, mean_of(everyone, use, case.settings), telling=telling)


def logged_use_gate(case: Case, name: str, budget: Budget) -> Gate:
    """Use that was logged is an outcome, and open to the same doubts."""
    gate = _gate(case, name, budget.limit, case.value)
    if doubt := Effect(case, Bar(1, budget.limit), factor=0).doubt(gate.status):
        return gate.doubted(*doubt)
    return gate
