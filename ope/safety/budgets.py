"""Budgets: a policy's mean use of a resource, known in advance or logged afterwards."""

import numpy as np

from ope.estimands import Scores
from ope.findings import quoted
from ope.findings.disclosure import safe_count
from ope.log import Records
from ope.log.actions import by_action
from ope.safety.comparison import PairedComparison
from ope.safety.effects import Effect
from ope.safety.estimates import IntervalEstimate, mean_of
from ope.safety.gate import Gate
from ope.safety.plan import Budget
from ope.safety.power import more_patients
from ope.safety.threshold import Threshold
from ope.tables.columns import as_numbers, find, refuse_rows
from ope.utils.arrays import Floats, row_dot


def known_cost_gate(comparison: PairedComparison, every_row: Scores, name: str, budget: Budget) -> Gate:
    """A known cost needs no outcome, so every row of the log counts."""
    settings = comparison.settings
    use = row_dot(every_row.probabilities(comparison.policy), _costs(every_row.records, budget))
    # When few rows use any, the mean would give their number away.
    n_using = safe_count(int(np.count_nonzero(use)), settings.min_count, len(use))
    mean_use = mean_of(every_row, use, settings)
    return _gate(comparison, name, mean_use, Threshold(limit=budget.limit), withheld=isinstance(n_using, str))


def logged_use_gate(comparison: PairedComparison, name: str, budget: Budget) -> Gate:
    """Use that was logged is an outcome, and open to the same caveats."""
    threshold = Threshold(limit=budget.limit)
    gate = _gate(comparison, name, comparison.value, threshold)
    caveat = Effect(comparison, threshold, factor=0).caveat(gate.status)
    return gate.with_caveat(caveat) if caveat else gate


def _costs(records: Records, budget: Budget) -> Floats:
    """(n, K) each action's cost in each row. An unlisted action costs nothing."""
    costs = np.zeros((len(records), len(records.actions)))
    for arm, cost in by_action(budget.cost or {}, records.actions, "A budget's cost").items():
        costs[:, arm] = _cost_column(records, cost) if isinstance(cost, str) else cost
    return costs


def _cost_column(records: Records, name: str) -> Floats:
    column = records.table[find(records.table, name)]
    costs = as_numbers(column, records.row, "Give a cost.")
    missing = np.isnan(costs)
    if missing.any():
        refuse_rows(column, missing, records.row, "a budget needs a cost in every row. Fill it in with `derive`.")
    return costs


def _gate(
    comparison: PairedComparison, name: str, use: IntervalEstimate, threshold: Threshold, *, withheld: bool = False
) -> Gate:
    status = threshold.status(use, comparison.levels)
    if withheld:
        opening = f"Its use of {quoted(name)} is"
    else:
        opening = f"It would use {use.value:,.4g} of {quoted(name)} for each decision,"
    relation = {"pass": "within", "fail": "over", "inconclusive": "not shown to be within"}[status]
    gate = Gate(
        gate="budget",
        subject=name,
        status=status,
        sentence=f"{opening} {relation} the limit of {threshold.limit:,.6g}.",
        unit="amount",
        settle=more_patients(use, threshold, comparison.levels, comparison.n_patients),
        **comparison.reported(use),
        **threshold.fields(),
    )
    return gate.without_numbers() if withheld else gate
