"""The rule that turns an interval into a gate's status."""

from dataclasses import dataclass
from typing import TypedDict

from ope.intervals import Interval
from ope.safety.estimates import IntervalEstimate
from ope.safety.gate import Rule, Status
from ope.safety.multiplicity import ConfidenceLevels

# Numbers this close are equal, so that floating-point error cannot decide a gate.
ROUNDING_ERROR = 1e-12


class ThresholdFields(TypedDict):
    rule: Rule
    threshold: float


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """An estimate, times `sign`, must not exceed `limit`. Times `sign`, higher is always worse."""

    limit: float
    sign: int = 1
    superiority: bool = False  # whether it must be strictly below the limit

    def worst_end(self, interval: Interval) -> float:
        return max(self.sign * end for end in interval)

    def best_end(self, interval: Interval) -> float:
        return min(self.sign * end for end in interval)

    def allows(self, value: float) -> bool:
        """Whether a point estimate is within the limit."""
        return self.sign * value <= self.limit

    def slack(self, interval: Interval) -> float:
        """How far the whole interval is within the limit; negative if it is not."""
        return self.limit - self.worst_end(interval)

    def excess(self, interval: Interval) -> float:
        """How far the whole interval is into harm; negative if it is not. Falling short of a gain is not harm."""
        harm_begins = max(self.limit, 0) if self.superiority else self.limit
        return self.best_end(interval) - harm_begins

    def is_met(self, interval: Interval) -> bool:
        slack = self.slack(interval)
        return slack > ROUNDING_ERROR if self.superiority else slack >= -ROUNDING_ERROR

    def is_breached(self, interval: Interval) -> bool:
        return self.excess(interval) > ROUNDING_ERROR

    def status(self, estimate: IntervalEstimate, levels: ConfidenceLevels) -> Status:
        if self.is_met(estimate.limits(levels.passing)):
            return "pass"
        return "fail" if self.is_breached(estimate.limits(levels.failing)) else "inconclusive"

    def fields(self) -> ThresholdFields:
        signed_limit = self.sign * self.limit + 0.0  # Adding 0 turns −0 into 0.
        return {"rule": "at most" if self.sign > 0 else "at least", "threshold": signed_limit}
