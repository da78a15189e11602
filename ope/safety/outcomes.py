"""Every outcome that a plan names, modelled once for all the candidates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from ope.checks.missing_outcomes import with_outcomes
from ope.estimands import Scores
from ope.evaluation.analysis import Analysis
from ope.evaluation.fitting import Subsamples, fit_and_score
from ope.evaluation.settings import Settings
from ope.findings import Finding, InputError, quoted
from ope.inference.tails import tail_findings
from ope.log import Records
from ope.log.outcomes import read_outcome
from ope.log.roles import checked_range
from ope.policies import Spec
from ope.safety.comparison import PairedComparison
from ope.safety.confounding import Benchmark, strongest_benchmarks
from ope.safety.contraindications import Contraindication
from ope.safety.multiplicity import ConfidenceLevels
from ope.safety.plan import Harm, ReviewPlan
from ope.tables.columns import find
from ope.tables.reading import findings_on

_ABOUT_THE_OUTCOME = frozenset({"carry_over", "unseen_tail"})


def secondary_outcomes(plan: ReviewPlan, records: Records) -> dict[str, Harm]:
    """The plan's other outcome columns. Every column that it names is checked now, before any model is fitted."""
    logged_uses = [budget.used for budget in plan.budgets.values()]
    without_margin = [name for name in (plan.negative_control, *logged_uses) if name]
    outcomes = dict.fromkeys(without_margin, Harm(margin=0)) | plan.harms
    for name, harm in outcomes.items():
        if find(records.table, name) in records.roles.context:
            raise InputError(
                f"Column {quoted(name)} is an outcome of the review, so it cannot be context. Remove it there."
            )
        _with_outcome(records, name, harm)  # Refuses a column that cannot be read as an outcome.
    for name in filter(None, (*plan.subgroups, plan.site)):
        if (column := find(records.table, name)) in (records.roles.reward, records.roles.action, *outcomes):
            raise InputError(
                f"Column {quoted(column)} follows the decision, so it cannot define groups. Use one known before it."
            )
    return outcomes


def _with_outcome(records: Records, name: str, harm: Harm) -> Records:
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
        of_outcome = replace(_with_outcome(records, name, harm), findings=())
        yield from with_outcomes(of_outcome, missing).findings
    for action, text in plan.forbidden.items():
        yield from Contraindication.of(action, text, records).findings


class _Fitted(NamedTuple):
    scores: Scores  # of the rows that are analysed for one outcome
    every_row: Scores  # with the rows that lack it


@dataclass(frozen=True, kw_only=True)
class OutcomeScores:
    """The scores of the main outcome and of the secondary ones, from which each candidate's comparisons are made."""

    analysis: Analysis  # of the main outcome
    secondary: Mapping[str, Harm]
    plan: ReviewPlan
    levels: ConfidenceLevels

    @property
    def every_row(self) -> Scores:
        """With the rows that lack the main outcome."""
        return self.analysis.every_row

    @cached_property
    def benchmarks(self) -> list[Benchmark]:
        return strongest_benchmarks(self.analysis.scores)

    def treats_everyone_alike(self, policy: str) -> bool:
        """As its spec shows. A rule that happens to do so in this log may not in another."""
        spec = Spec.of(self.analysis.source.policies[policy])
        return spec is not None and spec.kind in ("always", "uniform")

    def comparison(self, policy: str, outcome: str | None = None) -> PairedComparison:
        """On a secondary outcome or, by default, the main one."""
        fitted = _Fitted(self.analysis.scores, self.every_row) if outcome is None else self._fitted[outcome]
        return PairedComparison(
            policy=policy,
            scores=fitted.scores.test_set(policy),
            every_row=fitted.every_row.test_set(policy),
            settings=self.analysis.settings,
            plan=self.plan,
            levels=self.levels,
        )

    def findings(self) -> list[Finding]:
        """A secondary outcome can have faults that the main one has not."""
        found = []
        for name, (scores, _) in self._fitted.items():
            of_outcome = [*scores.check_log(self.analysis.settings.min_count).findings, *tail_findings(scores)]
            found += [
                replace(each, message=f"For the outcome {quoted(name)}: {each.message}")
                for each in of_outcome
                if each.code in _ABOUT_THE_OUTCOME
            ]
        return found

    @cached_property
    def _fitted(self) -> dict[str, _Fitted]:
        return {name: self._fit(name, harm) for name, harm in self.secondary.items()}

    def _fit(self, name: str, harm: Harm) -> _Fitted:
        # `every_row` is scored as if the log were not adaptive, so the roles are taken from the main analysis.
        whole_log = replace(self.every_row.records, roles=self.analysis.scores.records.roles)
        records = _with_outcome(whole_log, name, harm)
        batch = replace(self.every_row.batch, records=records)
        settings = self._settings_for(records)
        analysed = batch.take(records.observed if settings.missing == "drop" else slice(None))
        scores = fit_and_score(Subsamples.of_every_row(analysed, settings), settings)
        return _Fitted(scores, every_row=replace(self.every_row, batch=batch))

    def _settings_for(self, records: Records) -> Settings:
        """A model made for the main outcome may not suit another, but the propensities of the same rows do."""
        settings = self.analysis.settings
        if not isinstance(settings.reward_model, str) or settings.reward_model.startswith("glm:"):
            settings = replace(settings, reward_model="auto")
        if records.observed.all() and (propensities := self.every_row.estimated_propensities()) is not None:
            supplied = pd.DataFrame(propensities, index=records.table.index, columns=records.actions)
            settings = replace(settings, propensity_model=supplied)
        return settings
