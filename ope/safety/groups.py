"""Subgroups and fairness: the difference within each group, and the gaps between groups."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ope import labels
from ope.arrays import Ints
from ope.evaluation.disclosure import safe_count, safe_parts, safe_share
from ope.findings import InputError, quoted
from ope.log import Records
from ope.safety.case import Case
from ope.safety.effects import can_convict, local_bar
from ope.safety.gate import SEVERITY, Bar, Gate, Measure, Status, more_patients, worst
from ope.safety.rules import mean_of
from ope.tables import columns

MAX_GROUPS = 30
MIN_EFFECTIVE = 30
SMALL = "(small groups)"


def levels_of(records: Records, column: str, min_count: int) -> tuple[Ints, list[str]]:
    """Each row's group. Groups with too few patients to name are pooled."""
    text = columns.as_text(records.table[columns.find(records.table, column)]).fillna("(missing)")
    codes, _ = pd.factorize(text.map({value: labels.key(value) for value in text.unique()}))
    names = text.groupby(codes).first().to_numpy(object)
    patients = pd.Series(records.patient).groupby(codes).nunique().to_numpy()
    shown = np.where(patients >= min_count, names, SMALL)
    ordered = sorted(set(shown), key=lambda name: (name.startswith("("), labels.order(name)))
    return pd.Index(ordered).get_indexer(shown)[codes], ordered


@dataclass(frozen=True)
class Part:
    """Some of the rows: a subgroup or a period."""

    name: str
    case: Case

    @property
    def shown(self) -> bool:
        """Whether it is large enough for its numbers to be published."""
        enough = self.case.patients >= max(self.case.settings.min_count, 2)
        return enough and self.case.paired.own.values["dr"].defined and bool(self.case.scored.records.observed.any())

    @property
    def informative(self) -> bool:
        return self.shown and self.case.effective_rows >= MIN_EFFECTIVE

    def status(self, bar: Bar) -> Status:
        if not self.informative:
            return "inconclusive"
        status = bar.status(self.case.difference, self.case.levels)
        return "inconclusive" if status == "fail" and not can_convict(self.case, bar) else status

    def row(self, bar: Bar) -> dict[str, Any]:
        case, least = self.case, self.case.settings.min_count
        row: dict[str, Any] = {"name": self.name, "status": self.status(bar)}
        row |= dict.fromkeys(("value", "low", "high", "outcome", "effective_sample_size", "changed_share"))
        if not self.shown:
            return row
        overlap = case.paired.own.overlap
        return (
            row
            | case.numbers(case.difference)
            | {
                "outcome": case.value.value,
                "effective_sample_size": safe_count(round(case.effective_rows), least),
                "changed_share": safe_share(1 - overlap.agreement / overlap.rows, overlap.rows, least),
            }
        )


def split(case: Case, codes: Ints, names: list[str]) -> list[Part]:
    stricter = replace(case, levels=case.levels.among(len(names)))
    return [Part(name, stricter.within(codes == index)) for index, name in enumerate(names)]


def part_rows(parts: list[Part], bar: Bar) -> list[dict[str, Any]]:
    sizes = safe_parts([part.case.patients for part in parts], parts[0].case.settings.min_count)
    telling = dict.fromkeys(("effective_sample_size", "changed_share"))  # Either would give a withheld size away.
    return [
        part.row(bar) | {"patients": size} | (telling if isinstance(size, str) else {})
        for part, size in zip(parts, sizes, strict=True)
    ]


def _within_groups(case: Case, column: str, parts: list[Part], bar: Bar) -> Gate:
    def concern(part: Part) -> tuple[int, float]:
        reach = bar.far(part.case.difference.limits(case.levels.passing)) if part.informative else np.inf
        return SEVERITY.index(part.status(bar)), reach

    part = max(parts, key=concern)
    status, where = part.status(bar), f"{quoted(column)} is {quoted(part.name)}"
    if not part.informative:
        sentence = f"Where {where}, too few rows match the policy to tell what it does."
        settle = "More patients in that group, or groups merged beforehand with `derive`."
        return Gate("subgroup", column, status, sentence, case.unit, np.nan, settle=settle, **bar.shown())
    ending = {
        "pass": "and every group is within",
        "fail": "which is harm beyond",
        "inconclusive": "not shown to be within",
    }[status]
    sentence = f"Where {where} the difference is {case.stated(part.case.difference)}, {ending} the margin."
    settle = more_patients(part.case.difference, bar, case.levels, part.case.patients, " in that group")
    return Gate(
        "subgroup",
        column,
        status,
        sentence,
        case.unit,
        settle=settle,
        **case.numbers(part.case.difference),
        **bar.shown(),
    )


def _gaps(by_group: dict[str, Measure], what: str) -> list[tuple[str, Measure]]:
    """Every pair, the larger first."""
    ranked = sorted(by_group, key=lambda name: -by_group[name].value)
    return [
        (f"{what} between {quoted(a)} and {quoted(b)}", by_group[a] - by_group[b]) for a, b in combinations(ranked, 2)
    ]


def _gap_gate(
    case: Case, code: str, column: str, gaps: list[tuple[str, Measure]], limit: float, complete: bool
) -> Gate:
    bar, levels, outcome = Bar(1, limit), case.levels.among(len(gaps)), code == "outcome_gap"
    unit = case.unit if outcome else "share"
    if not gaps:
        sentence = f"Fewer than two groups of {quoted(column)} are large enough to compare."
        return Gate(
            code, column, "inconclusive", sentence, unit, np.nan, settle="More patients in each group.", **bar.shown()
        )

    def status_of(gap: Measure) -> Status:
        return worst(side.status(gap, levels) for side in (bar, Bar(-1, limit)))

    words, gap = max(gaps, key=lambda pair: (SEVERITY.index(status_of(pair[1])), pair[1].limits(levels.passing)[1]))
    status, settle = status_of(gap), more_patients(gap, bar, levels, case.patients)
    ending = {"pass": "within", "fail": "beyond", "inconclusive": "not shown to be within"}[status]
    sentence = f"The gap in {words} is {case.stated(gap) if outcome else format(gap.value, '.1%')}, {ending} the limit."
    if (status == "pass" and not complete) or (
        status == "fail" and outcome and not (case.sound and case.complete_enough)
    ):
        status, sentence = "inconclusive", f"{sentence} But some groups have too little evidence."
        settle = "More patients in the smallest groups."
    return Gate(code, column, status, sentence, unit, settle=settle, **case.numbers(gap), **bar.shown())


def _treatment_gaps(parts: list[Part]) -> Iterator[tuple[str, Measure]]:
    actions = parts[0].case.scored.records.actions if parts else ()
    for arm, action in list(enumerate(actions))[len(actions) == 2 :]:  # Of two actions, one mirrors the other.
        shares = {
            p.name: mean_of(p.case.scored, p.case.sides[0].target[:, arm], p.case.settings, (0, 1)) for p in parts
        }
        yield from _gaps(shares, f"the share recommended action {quoted(action)}")


def subgroup_gates(case: Case, column: str) -> tuple[list[Gate], dict[str, Any]]:
    codes, names = levels_of(case.scored.records, column, case.settings.min_count)
    if len(names) > MAX_GROUPS or (names == [SMALL] and case.patients > MAX_GROUPS * 2):
        raise InputError(
            f"Column {quoted(column)} has too many values to be a subgroup. Band it with `derive`, "
            "or name it as the `site`."
        )
    parts, bar, plan = split(case, codes, names), local_bar(case), case.plan
    gates, widest = [_within_groups(case, column, parts, bar)], {}
    kinds = {
        "outcome_gap": ([part for part in parts if part.informative], plan.max_outcome_gap),
        "treatment_gap": ([part for part in parts if part.shown], plan.max_treatment_gap),
    }
    for code, (usable, limit) in kinds.items():
        outcomes = {part.name: part.case.value for part in usable} if code == "outcome_gap" else None
        gaps = list(_treatment_gaps(usable)) if outcomes is None else _gaps(outcomes, "outcome")
        if gaps:
            words, gap = max(gaps, key=lambda pair: pair[1].value)
            widest[code] = {"between": words} | case.numbers(gap)
        if limit is not None:
            gates.append(_gap_gate(case, code, column, gaps, limit, len(usable) == len(parts)))
    return gates, {"column": column, "groups": part_rows(parts, bar), "gaps": widest} | bar.shown()
