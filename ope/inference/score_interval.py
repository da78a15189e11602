"""The score interval of an estimate, in the outcome's units, with what it allows for beyond chance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ope.estimands import Contrast, Scores
from ope.inference.bias import NOTICEABLE_BIAS
from ope.inference.estimate import HalfWidths
from ope.intervals import Interval, Statistic
from ope.intervals.score import VarianceModel
from ope.utils.arrays import Floats, effective_size
from ope.utils.lazy import Lazy

SIDES = (-1, 1)
ROUNDING_ERROR = 1e-12
# A declared range this many times the one seen says that values far beyond those of the log can occur.
FAR_BEYOND = 5


@dataclass(frozen=True)
class ScoreInterval:
    model: VarianceModel
    estimate: float  # on the model's scale
    span: float
    edge_events: bool  # whether the spread seen says nothing of the size of the next event

    @classmethod
    def of(cls, scores: Scores, contrast: Contrast, statistic: Statistic, n_rows: int) -> "ScoreInterval | None":
        model, span = scores.variance_model(contrast, statistic, n_rows), scores.span
        if model is None:
            return None
        estimate = (statistic.value - scores.outcome_range.low * (1 - contrast.factor)) / span
        least, greatest = scores.counts.seen
        mostly_constant = scores.usual_outcome is not None
        edge_events = not scores.two_valued and (mostly_constant or span > FAR_BEYOND * (greatest - least))
        return cls(model, estimate, span, edge_events)

    @Lazy
    def _chance(self) -> Callable[[float, int], float]:
        """The half-width at a quantile and on a side, were the model right but for its level."""
        given = self.model.given_actions
        model, estimate = (self.model, self.estimate) if given is None else (given.drawn, given.outcome)
        return cache(lambda quantile, side: model.half_width(estimate, quantile, side))

    def _half_width(self, quantile: float, side: int) -> float:
        chance, given = self._chance(quantile, side), self.model.given_actions
        widths = [chance, (self.model if given is None else given.drawn).large_values_half_width(quantile, side)]
        if given is not None:
            # With good overlap it is small, and is chance that the variance has already counted.
            noticeable = abs(given.bias) * self.span > NOTICEABLE_BIAS * self._modelled_se
            bias = max(-side * given.bias, 0) if noticeable else 0.0
            widths += [chance + bias, given.out_of_reach.half_width(quantile, side) + bias]
        if self.edge_events:
            widths.append(self.model.unseen_events_half_width(quantile, side))
        return self.span * max(widths)

    @Lazy
    def half_widths(self) -> Callable[[float], HalfWidths]:
        return cache(lambda quantile: HalfWidths(*(self._half_width(quantile, side) for side in SIDES)))

    @Lazy
    def _modelled_se(self) -> float:
        given = self.model.given_actions
        assert given is not None
        return self.span * given.drawn.se_at(given.outcome)

    def at_least(self, quantile: float, student: float) -> HalfWidths:
        """The chance part, with as much variance added as Student's half-width shows beyond the model's."""
        unexplained = np.sqrt(max(student**2 - (quantile * self._modelled_se) ** 2, 0))
        return HalfWidths(*(float(np.hypot(self.span * self._chance(quantile, side), unexplained)) for side in SIDES))


def half_widths_of_mean(
    scores: Scores, column: Floats, statistic: Statistic, parameter_space: Interval
) -> Callable[[float], HalfWidths]:
    """Wilson's within the values seen, and at least room for values at an edge that were too rare to be drawn.

    The edge is that of the parameter space where it is finite, and otherwise the furthest value seen.
    """
    mean, seen, one = statistic.value, Interval(float(column.min()), float(column.max())), np.ones(1)
    span, variance = seen.high - seen.low, scores.mean((column - mean) ** 2)
    varies = span > ROUNDING_ERROR * abs(mean) and statistic.se > 0
    rows = variance / statistic.se**2 if varies else effective_size(scores.bucket_sizes)

    def half_width(quantile: float, side: int, possible: float, furthest: float) -> float:
        edge = possible if np.isfinite(possible) else furthest
        unseen = max(side * (edge - mean), 0) * quantile**2 / (rows + quantile**2)
        if not varies:
            return unseen
        scaled = (mean - seen.low) / span
        dispersion = variance / span**2 / (scaled * (1 - scaled))
        model = VarianceModel(one, one, one * scaled, one * dispersion, between=0, rows=rows)
        return max(span * model.half_width(scaled, quantile, side), unseen)

    return lambda quantile: HalfWidths(
        below=half_width(quantile, -1, parameter_space.low, seen.low),
        above=half_width(quantile, 1, parameter_space.high, seen.high),
    )
