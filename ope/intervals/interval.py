"""Two limits."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Interval(NamedTuple):
    low: float
    high: float

    @classmethod
    def everything(cls) -> "Interval":
        return cls(-math.inf, math.inf)

    @classmethod
    def hull(cls, intervals: Sequence["Interval"]) -> "Interval":
        """The narrowest that holds them all."""
        return cls(min(each.low for each in intervals), max(each.high for each in intervals))
