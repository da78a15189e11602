"""A gate: one condition of a review, and how a policy stands against it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ope.findings import disclose
from ope.findings.disclosure import safe_count, safe_share

Status = Literal["pass", "inconclusive", "fail"]
Rule = Literal["at most", "at least", "near"]
# "rate" is a binary outcome's share, "amount" is in an outcome's own units, and "factor" is Λ.
Unit = Literal["rate", "amount", "count", "share", "factor"]
SEVERITY: tuple[Status, ...] = ("pass", "inconclusive", "fail")


def worst(statuses: Iterable[Status]) -> Status:
    return max(statuses, key=SEVERITY.index)


class Caveat(NamedTuple):
    """Why the status that an interval gives cannot stand, and what would settle that."""

    reason: str
    remedy: str


@dataclass(frozen=True, kw_only=True)
class Gate:
    gate: str  # its stable code
    subject: str | None = None  # the column or resource, where a plan can have several
    status: Status
    sentence: str
    unit: Unit
    value: float = np.nan
    rule: Rule
    threshold: float
    low: float = np.nan
    high: float = np.nan
    settle: str = ""  # what would resolve an inconclusive gate
    out_of: float | None = None  # the rows or patients that a count or share is out of

    def with_caveat(self, caveat: Caveat) -> "Gate":
        sentence = f"{self.sentence} But {caveat.reason}."
        return replace(self, status="inconclusive", sentence=sentence, settle=caveat.remedy)

    def without_numbers(self) -> "Gate":
        return replace(self, value=np.nan, low=np.nan, high=np.nan)

    def to_dict(self, min_count: int = 0) -> dict[str, Any]:
        stored = asdict(self)
        del stored["out_of"]
        stored["sentence"] = disclose(self.sentence, min_count)
        stored["settle"] = self.settle if self.status == "inconclusive" else ""
        if self.out_of is not None and self.unit == "count":
            stored["value"] = safe_count(self.value, min_count, self.out_of)
        elif self.out_of is not None:
            stored["value"] = safe_share(self.value, self.out_of, min_count)
        return stored


class GatesWithDetails(NamedTuple):
    gates: list[Gate]
    details: dict[str, Any] | None  # the table or curve behind them, for the JSON and the report
