"""Gaps between groups, in the policy's outcome and in who is recommended what."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ope.findings import quoted
from ope.findings.disclosure import is_small
from ope.intervals import Interval
from ope.safety.case import Case, mean_of
from ope.safety.effects import RANDOMISE, Effect
from ope.safety.gate import SEVERITY, Bar, Gate, Measure, Status, more_patients, worst
from ope.safety.parts import Part
from ope.utils.arrays import Floats

Gaps = list[tuple[str, Measure]]
POOR, MORE = "some groups have too little evidence", "More patients in the smallest groups."


def _gaps(by_group: dict[str, Measure], what: str) -> Gaps:
    """Every pair, the larger first."""
    ranked = sorted(by_group, key=lambda name: -by_group[name].value)
    return [
        (f"{what} between {quoted(a)} and {quoted(b)}", by_group[a] - by_group[b]) for a, b in combinations(ranked, 2)
    ]


def _gate(case: Case, code: str, column: str, gaps: Gaps, limit: float, *, telling: bool = False) -> Gate:
    bar, levels, outcome = Bar(1, limit), case.levels.among(len(gaps)), code == "outcome_gap"
    unit = case.unit if outcome else "share"
    if not gaps:
        sentence, settle = f"Fewer than two groups of {quoted(column)} are large enough to compare.", MORE
        return Gate(code, column, "inconclusive", sentence, unit, np.nan, settle=settle, **bar.shown())

    def status_of(gap: Measure) -> Status:
        return worst(side.status(gap, levels) for side in (bar, Bar(-1, limit)))

    words, gap = max(gaps, key=lambda pair: (SEVERITY.index(status_of(pair[1])), pair[1].limits(levels.passing)[1]))
    status, settle = status_of(gap), more_patients(gap, bar, levels, case.patients)
    ending = {"pass": "within", "fail": "beyond", "inconclusive": "not shown to be within"}[status]
    size = "" if telling else f"{case.stated(gap) if outcome else format(gap.value, '.1%')}, "
    sentence = f"The gap in {words} is {size}{ending} the limit."
    numbers = {"value": np.nan} if telling else case.numbers(gap)
    return Gate(code, column, status, sentence, unit, settle=settle, **numbers, **bar.shown())


def _outcome_gate(case: Case, column: str, parts: list[Part], gaps: Gaps, limit: float) -> Gate:
    gate, usable = _gate(case, "outcome_gap", column, gaps, limit), [part for part in parts if part.informative]
    if gate.status == "inconclusive":
        return gate
    poor = len(usable) < len(parts) if gate.status == "pass" else not case.sound
    if poor or any(part.case.doubt for part in usable):
        return gate.doubted(POOR, "More patients, and fewer missing outcomes, in the smallest groups.")
    values = {part.name: Effect(part.case, Bar(1, limit), factor=0).confounded for part in usable}
    if _gate(case, "outcome_gap", column, _gaps(values, "outcome"), limit).status != gate.status:
        return gate.doubted("hidden confounding would leave that in doubt", RANDOMISE)
    return gate


def _treatment_gaps(case: Case, parts: list[Part], targets: list[Floats]) -> Iterator[tuple[str, Measure]]:
    actions = case.everyone.records.actions
    for arm, action in list(enumerate(actions))[len(actions) == 2 :]:  # Of two actions, one mirrors the other.
        shares = {
            part.name: mean_of(part.case.everyone, target[:, arm], case.settings, Interval(0, 1))
            for part, target in zip(parts, targets, strict=True)
        }
        yield from _gaps(shares, f"the share recommended action {quoted(action)}")


def gap_gates(case: Case, column: str, parts: list[Part]) -> tuple[list[Gate], dict[str, Any]]:
    """The gates that the plan asks for, and the widest gap of each kind."""
    plan, gates, shown = case.plan, [], [part for part in parts if part.shown]
    outcomes = _gaps({part.name: part.case.value for part in parts if part.informative}, "outcome")
    targets = [part.case.everyone.probabilities(case.policy) for part in shown]
    treatments = list(_treatment_gaps(case, shown, targets))
    # A gap, times a group's published size, would give a small count away.
    telling = any(is_small(float(cell), case.settings.min_count) for each in targets for cell in each.sum(axis=0))
    if plan.max_outcome_gap is not None:
        gates.append(_outcome_gate(case, column, parts, outcomes, plan.max_outcome_gap))
    if plan.max_treatment_gap is not None:
        gate = _gate(case, "treatment_gap", column, treatments, plan.max_treatment_gap, telling=telling)
        gates.append(gate.doubted(POOR, MORE) if gate.status == "pass" and len(shown) < len(parts) else gate)
    widest = {}
    for code, gaps in (("outcome_gap", outcomes), ("treatment_gap", [] if telling else treatments)):
        if gaps:
            words, gap = max(gaps, key=lambda pair: pair[1].value)
            widest[code] = {"between": words} | case.numbers(gap)
    return gates, widest
