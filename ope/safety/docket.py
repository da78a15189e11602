"""Every outcome that a plan names, modelled once for all the candidates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ope.checks.missing_outcomes import with_outcomes
from ope.estimands import Scores
from ope.evaluation.analysis import Analysis
from ope.evaluation.fitting import Subsamples, fit_and_score
from ope.evaluation.settings import Settings
from ope.findings import Finding, InputError, quoted
from ope.log import Records
from ope.log.outcomes import read_outcome
from ope.log.roles import checked_range
from ope.safety.case import Case
from ope.safety.confounding import measured_strengths
from ope.safety.gate import Levels
from ope.safety.plan import Harm, ReviewPlan
from ope.safety.rules import contraindicated
from ope.tables.columns import find
from ope.tables.reading import findings_on


def further_outcomes(plan: ReviewPlan, records: Records) -> dict[str, Harm]:
    """The plan's other outcome columns. Every column that it names is checked now, before any model is fitted."""
    plain = [name for name in (plan.negative_control, *(budget.used for budget in plan.budgets.values())) if name]
    outcomes = dict.fromkeys(plain, Harm(margin=0)) | plan.harms
    for name, harm in outcomes.items():
        if find(records.table, name) in records.roles.context:
            raise InputError(
                f"Column {quoted(name)} is an outcome of the review, so it cannot be context. Remove it there."
            )
        _about(records, name, harm)
    for name in filter(None, (*plan.subgroups, plan.site)):
        if (column := find(records.table, name)) in (records.roles.reward, records.roles.action, *outcomes):
            raise InputError(
                f"Column {quoted(column)} follows the decision, so it cannot define groups. Use one known before it."
            )
    return outcomes


def _about(records: Records, name: str, harm: Harm) -> Records:
    """The log with another column as its outcome."""
    column = find(records.table, name)
    outcome = read_outcome(records.table[column], records.row, checked_range(harm.reward_range), harm.event)
    if pd.isna(outcome.values).all():
        raise InputError(f"Column {quoted(name)} has no outcome in any row. Name another column.")
    roles = replace(records.roles, reward=column, goal=harm.goal)
    return replace(records, roles=roles, reward=outcome.values, reward_range=outcome.limits, binary=outcome.binary)


def plan_findings(plan: ReviewPlan, outcomes: Mapping[str, Harm], records: Records, missing: str) -> Iterator[Finding]:
    """What reading the plan's columns and conditions turned up."""
    yield from findings_on(records.notes, plan.columns)
    for name, harm in outcomes.items():
        yield from with_outcomes(replace(_about(records, name, harm), findings=()), missing).findings
    for action, text in plan.forbidden.items():
        yield from contraindicated(action, text, records)[1]


@dataclass(frozen=True)
class Docket:
    analysis: Analysis
    outcomes: Mapping[str, Harm]
    settings: Settings
    plan: ReviewPlan
    levels: Levels

    @property
    def scored(self) -> Scores:
        return self.analysis.scores

    @property
    def everyone(self) -> Scores:
        """With the rows that lack the main outcome."""
        return self.analysis.every_row

    @cached_property
    def measured(self) -> list[dict[str, Any]]:
        return measured_strengths(self.scored)

    def _score(self, name: str, harm: Harm) -> tuple[Scores, Scores]:
        """The rows that have this outcome, and everyone."""
        base, settings = self.everyone, self.settings
        records = _about(replace(base.records, roles=self.scored.records.roles), name, harm)
        rows = records.observed if settings.missing == "drop" else slice(None)
        if not isinstance(settings.reward_model, str) or settings.reward_model.startswith("glm:"):
            settings = replace(settings, reward_model="auto")  # What suited the main outcome may not suit this one.
        if records.observed.all() and (chances := base.estimated_propensities()) is not None:
            settings = replace(settings, propensity_model=pd.DataFrame(chances, records.table.index, records.actions))
        batch = replace(base.batch, records=records)
        return fit_and_score(Subsamples.of_every_row(batch.take(rows), settings), settings), replace(base, batch=batch)

    @cached_property
    def _scored_outcomes(self) -> dict[str, tuple[Scores, Scores]]:
        return {name: self._score(name, harm) for name, harm in self.outcomes.items()}

    def case(self, policy: str, outcome: str | None = None) -> Case:
        scored, everyone = (self.scored, self.everyone) if outcome is None else self._scored_outcomes[outcome]
        return Case(scored.test_set(policy), policy, self.settings, self.plan, self.levels, everyone.test_set(policy))
