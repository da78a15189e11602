"""Budgets: a policy's mean use of a resource, known in advance or logged afterwards."""

from dataclasses import replace

import numpy as np

from ope.estimands import Scores
from ope.findings import quoted
from ope.findings.disclosure import safe_count
from ope.intervals import Interval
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


def known_cost_gate(
    comparison: PairedComparison, every_row: Scores, name: str, budget: Budget, *, same_for_everyone: bool
) -> Gate:
    """A known cost needs no outcome, so every row of the log counts.

    A cost that no row incurred may only be rare, unless the policy treats everyone alike and so never incurs it.
    """
    settings, records = comparison.settings, every_row.records
    probabilities, costs = every_row.probabilities(comparison.policy), _costs(records, budget)
    use = row_dot(probabilities, costs)
    ceilings = costs.max(axis=0)
    columns = [arm for arm, cost in _by_arm(records, budget).items() if isinstance(cost, str)]
    if budget.max_cost is not None:
        ceilings[columns] = budget.max_cost
    if same_for_everyone and not np.ptp(probabilities, axis=0).any():
        possible = Interval(float(probabilities[0] @ costs.min(axis=0)), float(probabilities[0] @ ceilings))
    else:
        possible = Interval(float(costs.min()), float(ceilings.max()))
    # When few rows use any, the mean would give their number away.
    n_using = safe_count(int(np.count_nonzero(use)), settings.min_count, len(use))
    mean_use = mean_of(every_row, use, settings, possible)
    gate = _gate(comparison, name, mean_use, Threshold(limit=budget.limit), withheld=isinstance(n_using, str))
    if gate.status == "pass" and columns and budget.max_cost is None:
        return replace(
            gate, sentence=f"{gate.sentence} With no `max_cost`, the log's largest cost was taken as the most."
        )
    return gate


def logged_use_gate(comparison: PairedComparison, name: str, budget: Budget) -> Gate:
    """Use that was logged is an outcome, and open to the same caveats."""
    threshold = Threshold(limit=budget.limit)
    gate = _gate(comparison, name, comparison.value, threshold)
    caveat = Effect(comparison, threshold, factor=0).caveat(gate.status)
    return gate.with_caveat(caveat) if caveat else gate


def _by_arm(records: Records, budget: Budget) -> dict[int, float | str]:
    return by_action(budget.cost or {}, records.actions, "A budget's cost")


def _costs(records: Records, budget: Budget) -> Floats:
    """(n, K) each action's cost in each row. An unlisted action costs nothing."""
    costs = np.zeros((len(records), len(records.actions)))
    for arm, cost in _by_arm(records, budget).items():
        costs[:, arm] = _cost_column(records, cost, budget.max_cost) if isinstance(cost, str) else cost
    return costs


def _cost_column(records: Records, name: str, max_cost: float | None) -> Floats:
    column = records.table[find(records.table, name)]
    costs = as_numbers(column, records.row, "Give a cost.")
    missing = np.isnan(costs)
    if missing.any():
        refuse_rows(column, missing, records.row, "a budget needs a cost in every row. Fill it in with `derive`.")
    if max_cost is not None and (above := costs > max_cost).any():
        refuse_rows(
            column, above, records.row, f"that is above the budget's max_cost, {max_cost:g}. Correct one of them."
        )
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
        settle=more_patients(use, threshold, comparison.levels, comparison.sample_size),
        **comparison.reported(use),
        **threshold.fields(),
    )
    return gate.without_numbers() if withheld else gate
