"""A gate, and the rule that turns an interval into its status."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri

from ope.findings import disclose
from ope.findings.disclosure import safe_count, safe_share
from ope.intervals import Interval

Status = Literal["pass", "inconclusive", "fail"]
SEVERITY: tuple[Status, ...] = ("pass", "inconclusive", "fail")
POWER = 0.8


def worst(statuses: Iterable[Status]) -> Status:
    return max(statuses, key=SEVERITY.index)


@dataclass(frozen=True)
class Gate:
    gate: str  # its stable code
    subject: str | None  # the column or resource, where a plan can have several
    status: Status
    sentence: str
    # "rate" is a binary outcome's share, "amount" is in an outcome's own units, and "factor" is Λ.
    unit: Literal["rate", "amount", "count", "share", "factor"]
    value: float
    rule: Literal["at most", "at least", "near"]
    threshold: float
    low: float = np.nan
    high: float = np.nan
    settle: str = ""  # what would resolve an inconclusive gate
    whole: float | None = None  # the rows or patients that a count or share is out of

    def doubted(self, reason: str, settle: str) -> "Gate":
        return replace(self, status="inconclusive", sentence=f"{self.sentence} But {reason}.", settle=settle)

    def to_dict(self, min_count: int = 0) -> dict[str, Any]:
        stored = asdict(self) | {"sentence": disclose(self.sentence, min_count)}
        stored["settle"] = self.settle if self.status == "inconclusive" else ""
        del stored["whole"]
        if (whole := self.whole) is not None:
            is_count = self.unit == "count"
            stored["value"] = (
                safe_count(self.value, min_count, whole) if is_count else safe_share(self.value, whole, min_count)
            )
        return stored


@dataclass(frozen=True)
class Measure:
    """An estimate, and its limits at any level of confidence."""

    value: float
    limits: Callable[[float], Interval]
    bounded_by_support: bool = False  # part of the width is not chance, and more rows would not shrink it

    def __sub__(self, other: "Measure") -> "Measure":
        """For separate groups: their margins of error add in squares (Zou and Donner 2008), but bounds add outright."""
        bounded = self.bounded_by_support or other.bounded_by_support
        join = np.add if bounded else np.hypot

        def limits(confidence: float) -> Interval:
            (a, b), (c, d), gap = self.limits(confidence), other.limits(confidence), self.value - other.value
            return Interval(
                float(gap - join(self.value - a, d - other.value)), float(gap + join(b - self.value, other.value - c))
            )

        return Measure(self.value - other.value, limits, bounded)


@dataclass(frozen=True)
class Levels:
    """A pass needs every gate to pass, so only the candidates share its error. A fail needs just one, so all do."""

    passing: float
    failing: float

    @classmethod
    def of(cls, confidence: float, candidates: int, gates: int) -> "Levels":
        return cls(1 - (1 - confidence) / candidates, 1 - (1 - confidence) / (candidates * gates))

    def among(self, comparisons: int) -> "Levels":
        return Levels(self.passing, 1 - (1 - self.failing) / max(comparisons, 1))


@dataclass(frozen=True)
class Bar:
    """The measure, times `sign`, must not exceed `limit`."""

    sign: int
    limit: float
    strict: bool = False

    def far(self, limits: Interval) -> float:
        """The limit on the bad side, turned so that higher is worse."""
        return max(self.sign * end for end in limits)

    def near(self, limits: Interval) -> float:
        return min(self.sign * end for end in limits)

    def cleared(self, limits: Interval) -> bool:
        return self.far(limits) < self.limit - 1e-12 if self.strict else self.far(limits) <= self.limit + 1e-12

    def breached(self, limits: Interval) -> bool:
        """Falling short of a required gain is not harm."""
        return self.near(limits) > (max(self.limit, 0) if self.strict else self.limit) + 1e-12

    def status(self, measure: Measure, levels: Levels) -> Status:
        if self.cleared(measure.limits(levels.passing)):
            return "pass"
        return "fail" if self.breached(measure.limits(levels.failing)) else "inconclusive"

    def shown(self) -> dict[str, Any]:
        return {"rule": "at most" if self.sign > 0 else "at least", "threshold": self.sign * self.limit + 0.0}


def more_patients(measure: Measure, bar: Bar, levels: Levels, patients: int, where: str = "") -> str:
    """What would settle it, if the estimate were the truth and the interval shrank as 1/sqrt(n)."""
    if measure.bounded_by_support:
        return (
            "Restrict the policy or the population to what was tried: more of the same data would leave the same gaps."
        )
    if bar.breached(measure.limits(levels.failing)):
        return (
            "The estimate is past the threshold, and only the data's quality or hidden confounding leaves it in doubt."
        )
    limits, room = measure.limits(levels.passing), bar.limit - bar.sign * measure.value
    reach = bar.far(limits) - bar.sign * measure.value if room > 0 else bar.sign * measure.value - bar.near(limits)
    z = float(ndtri((1 + levels.passing) / 2))
    growth = (reach / z * (z + ndtri(POWER)) / abs(room)) ** 2 if room else np.inf
    if not growth < 1000:
        return (
            "The estimate is almost on the threshold. If the truth is too, "
            "no realistic number of patients would settle it."
        )
    extra = float(f"{max(patients * (growth - 1), 20):.2g}")
    outcome = "pass" if room > 0 else "show that the threshold is not met"
    return (
        f"If the estimate is right, about {extra:,.0f} more patients{where} would {outcome}, {POWER:.0%} of the time."
    )
