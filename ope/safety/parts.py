"""A case cut into groups, sites or periods."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ope.findings.disclosure import safe_count, safe_parts, safe_share
from ope.log import Records
from ope.safety.case import Case
from ope.safety.effects import Effect
from ope.safety.gate import Bar, Status
from ope.tables import columns, labels
from ope.utils.arrays import Ints

MIN_EFFECTIVE = 30
SMALL = "(small groups)"


def levels_of(records: Records, column: str, min_count: int) -> tuple[Ints, list[str]]:
    """Each row's group. Groups with too few patients to name are pooled."""
    text = columns.as_text(records.table[columns.find(records.table, column)]).fillna("(missing)")
    values = list(text.unique())
    codes, _ = pd.factorize(text.map(dict(zip(values, labels.keys(values, column), strict=True))))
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
    bar: Bar

    @property
    def shown(self) -> bool:
        """Whether it is large enough for its numbers to be published."""
        enough = self.case.patients >= max(self.case.settings.min_count, 2)
        return enough and self.case.paired.policy.values["dr"].defined and bool(self.case.scored.records.observed.any())

    @property
    def informative(self) -> bool:
        return self.shown and self.case.effective_rows >= MIN_EFFECTIVE

    @cached_property
    def _apparent(self) -> Status:
        return self.bar.status(self.case.difference, self.case.levels) if self.informative else "inconclusive"

    @cached_property
    def doubt(self) -> tuple[str, str] | None:
        """What overrules its interval, by the standards that the whole log is held to."""
        return Effect(self.case, self.bar).doubt(self._apparent)

    @property
    def status(self) -> Status:
        return "inconclusive" if self.doubt else self._apparent

    def row(self) -> dict[str, Any]:
        case, least = self.case, self.case.settings.min_count
        row: dict[str, Any] = {"name": self.name, "status": self.status}
        row |= dict.fromkeys(("value", "low", "high", "outcome", "effective_sample_size", "changed_share"))
        if not self.shown:
            return row
        overlap = case.paired.policy.overlap
        return (
            row
            | case.numbers(case.difference)
            | {
                "outcome": case.value.value,
                "effective_sample_size": safe_count(round(case.effective_rows), least),
                "changed_share": safe_share(1 - overlap.agreement / overlap.rows, overlap.rows, least),
            }
        )


def split(case: Case, codes: Ints, names: list[str], bar: Bar) -> list[Part]:
    stricter = replace(case, levels=case.levels.among(len(names)))
    return [Part(name, stricter.within(codes == index), bar) for index, name in enumerate(names)]


def part_rows(parts: list[Part]) -> list[dict[str, Any]]:
    sizes = safe_parts([part.case.patients for part in parts], parts[0].case.settings.min_count)
    telling = dict.fromkeys(("effective_sample_size", "changed_share"))  # Either would give a withheld size away.
    return [
        part.row() | {"patients": size} | (telling if isinstance(size, str) else {})
        for part, size in zip(parts, sizes, strict=True)
    ]
