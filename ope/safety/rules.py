"""Rules on what a policy recommends: contraindications and budgets."""

from dataclasses import replace

import numpy as np

from ope.arrays import Floats, row_dot
from ope.evaluation.claims import EVERYTHING, Claim, freedom_of
from ope.evaluation.disclosure import safe_count
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.evaluation.totals import summed
from ope.expressions import Expression
from ope.findings import count, quoted
from ope.log.actions import by_action
from ope.safety.case import Case, measures
from ope.safety.gate import Bar, Gate, Measure, Status, more_patients
from ope.safety.plan import Budget, ReviewPlan
from ope.sample import Ratio
from ope.tables.columns import as_numbers, find, refuse_rows


def contraindication_gate(everyone: Scored, policy: str, plan: ReviewPlan) -> Gate:
    """A broken rule needs no statistics: one recommendation is enough, even in a row with no outcome."""
    records, recommended = everyone.records, everyone.weighted(policy).target > 0
    banned = np.zeros(recommended.shape) if records.available is None else 1.0 * ~records.available
    for arm, text in by_action(plan.forbidden, records.actions, "forbidden").items():
        condition = Expression(text, f"The contraindication of {quoted(records.actions[arm])}").truths(records.table)
        banned[:, arm] = np.where(banned[:, arm] == 1, 1, condition)
    broken, unknown = (int((recommended & flags).any(axis=1).sum()) for flags in (banned == 1, np.isnan(banned)))
    status: Status = "fail" if broken else "inconclusive" if unknown else "pass"
    sentence = {
        "fail": f"It recommends an unavailable or forbidden action in {count(broken)} rows.",
        "inconclusive": f"In {count(unknown)} rows a missing value hides whether its recommendation is forbidden.",
        "pass": "It never recommends an unavailable or forbidden action.",
    }[status]
    settle = "Say in the condition, with missing(column), whether the action is allowed there."
    return Gate(
        "contraindications", None, status, sentence, "count", broken, "at most", 0, settle=settle, whole=len(records)
    )


def mean_of(scored: Scored, column: Floats, settings: Settings, possible: tuple[float, float] = EVERYTHING) -> Measure:
    """The mean of something known in every row, such as a cost or a recommendation."""
    statistic = summed(scored, (Ratio(column),))
    return measures([Claim(statistic, possible, True, freedom_of(statistic), lambda _: (0.0, 0.0))], settings)[0]


def known_use(everyone: Scored, policy: str, budget: Budget, settings: Settings) -> tuple[Measure, bool]:
    """Mean use, and whether so few rows use any that it would give their number away. An unlisted action uses none."""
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
    use = row_dot(everyone.weighted(policy).target, costs)
    return mean_of(everyone, use, settings), isinstance(
        safe_count(int(np.count_nonzero(use)), settings.min_count, len(use)), str
    )


def budget_gate(case: Case, name: str, budget: Budget, use: Measure, telling: bool = False) -> Gate:
    bar = Bar(1, budget.limit)
    status, numbers = bar.status(use, case.levels), case.numbers(use)
    ending = {"pass": "within", "fail": "over", "inconclusive": "not shown to be within"}[status]
    sentence = (
        f"It would use {use.value:,.4g} of {quoted(name)} for each decision, {ending} the limit of {budget.limit:,.6g}."
    )
    if telling:
        sentence, numbers = (
            f"Its use of {quoted(name)} is {ending} the limit of {budget.limit:,.6g}.",
            {"value": np.nan},
        )
    gate = Gate(
        "budget",
        name,
        status,
        sentence,
        "amount",
        settle=more_patients(use, bar, case.levels, case.patients),
        **numbers,
        **bar.shown(),
    )
    if budget.used and (not case.complete_enough or (status == "fail" and not case.sound)):
        doubt = f"{sentence} The record of its use is too poor to rely on."
        return replace(
            gate, status="inconclusive", sentence=doubt, settle="Close the evidence gates, and recover missing use."
        )
    return gate
