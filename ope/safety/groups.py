"""Subgroups: the difference within each group."""

from typing import Any

import numpy as np

from ope.findings import InputError, quoted
from ope.safety.case import Case
from ope.safety.effects import local_bar
from ope.safety.fairness import gap_gates
from ope.safety.gate import SEVERITY, Bar, Gate, more_patients
from ope.safety.parts import SMALL, Part, levels_of, part_rows, split

MAX_GROUPS = 30


def _within_groups(case: Case, column: str, parts: list[Part], bar: Bar) -> Gate:
    def concern(part: Part) -> tuple[int, float]:
        reach = bar.far(part.case.difference.limits(case.levels.passing)) if part.informative else np.inf
        return SEVERITY.index(part.status), reach

    part = max(parts, key=concern)
    status, where = part.status, f"{quoted(column)} is {quoted(part.name)}"
    if not part.informative:
        sentence = f"Where {where}, too few rows match the policy and have an outcome to tell what it does."
        settle = "More patients in that group, or groups merged beforehand with `derive`."
        return Gate("subgroup", column, status, sentence, case.unit, np.nan, settle=settle, **bar.shown())
    ending = {
        "pass": "and every group is within the margin",
        "fail": "which is harm beyond the margin",
        "inconclusive": "not shown to be within the margin",
    }[status]
    settle = more_patients(part.case.difference, bar, part.case.levels, part.case.patients, " in that group")
    if part.doubt:
        ending, settle = f"but {part.doubt[0]}", part.doubt[1]
    sentence = f"Where {where} the difference is {case.stated(part.case.difference)}, {ending}."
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


def subgroup_gates(case: Case, column: str) -> tuple[list[Gate], dict[str, Any]]:
    codes, names = levels_of(case.everyone.records, column, case.settings.min_count)
    if len(names) > MAX_GROUPS or (names == [SMALL] and case.patients > MAX_GROUPS * 2):
        raise InputError(
            f"Column {quoted(column)} has too many values to be a subgroup. Band it with `derive`, "
            "or name it as the `site`."
        )
    parts = split(case, codes, names, bar := local_bar(case))
    gates, widest = gap_gates(case, column, parts)
    table = {"column": column, "groups": part_rows(parts), "gaps": widest} | bar.shown()
    return [_within_groups(case, column, parts, bar), *gates], table
