"""The score interval: Wilson's idea, carried over to any contrast of mean outcomes.

Resampling cannot see a heavy weight or an event that the log happened not to draw. A model can, by
averaging over every action. For each hypothesised value the model is moved, by the change that the log
would be slowest to notice, until it gives that value; the variance is then taken under the moved model.
In a two-arm trial with no context this is Mee's interval for a difference of proportions.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ope.utils.arrays import Floats
from ope.utils.lazy import Lazy


@dataclass(frozen=True)
class VarianceModel:
    """Σ coefficient × mean, over the (row, action) cells that count. Outcomes are scaled to [0, 1]."""

    coefficients: Floats
    leverage: Floats  # the weight that a cell's residual gets when the cell is drawn
    means: Floats
    dispersion: Floats  # a cell's variance over mean × (1 − mean): 1 for a binary outcome
    between: float  # the part of the variance, for one row, that the patient mix causes
    rows: float  # the number of independent rows that the log is worth
    # Predictions that were made before the log could correct them, whose errors therefore add to the variance.
    forecasts: Floats | None = None

    @Lazy
    def _unmoved(self) -> tuple[float, float]:
        return self.moved(0.0)

    @Lazy
    def _noise_weights(self) -> Floats:
        return self.coefficients * self.leverage

    def moved(self, step: float) -> tuple[float, float]:
        """The contrast and its standard error, under the most likely model whose Lagrange multiplier is `step`."""
        pull = step * self.leverage
        # The root in [0, 1] of q − mean = pull × q (1 − q), in a form that is stable for either sign of the pull.
        raised = pull > 0
        start, size = np.abs(raised - self.means), np.abs(pull, out=pull)
        total = 1 + size
        total += np.sqrt(np.abs(total * total - 4 * size * start))
        rest = np.minimum(2 * start / total, 1)
        moved = np.abs(raised - rest)
        variances = self.dispersion * rest * (1 - rest)
        if self.forecasts is not None:
            variances += (moved - self.forecasts) ** 2
        value, noise = self.coefficients @ moved, self._noise_weights @ variances
        return float(value), float(np.sqrt((noise + self.between) / self.rows))

    def unseen_events_half_width(self, quantile: float, side: int) -> float:
        """How far outcomes at the edge of the range could move it, and yet be too rare to have been drawn.

        With one cell whose mean is 0, this is Wilson's limit for no events.
        """
        room = np.abs((side * self.coefficients > 0) - self.means)
        if not (most := float(np.abs(self.coefficients) @ room)):
            return 0.0
        odds = quantile**2 * float(self._noise_weights @ room**2) / (self.rows * most**2)
        return most * odds / (1 + odds)

    def half_width(self, estimate: float, quantile: float, side: int) -> float:
        """How far the interval extends above (side 1) or below (side −1) the estimate."""
        if not len(self.means):
            return 0.0
        unit = side / np.sqrt(self.rows * float(self.coefficients @ self.leverage))
        moved = cache(lambda steps: self.moved(unit * steps) if steps else self._unmoved)

        def excess(steps: float) -> float:
            value, se = moved(steps)
            return float(side * (value - estimate) - quantile * se - 1e-12)

        # The value moves almost in proportion to the step, so few tries are needed once the root is between two.
        inner, inside = 0.0, excess(0.0) <= 0
        for outer in np.sinh(np.arange(1.5, 22, 1.5)) * (1 if inside else -1):
            if (excess(outer) <= 0) != inside:
                return float(quantile * moved(brentq(excess, inner, outer, xtol=1e-5, rtol=1e-5))[1])
            inner = outer
        # The model has run into the outcome's limits, or the estimate lies beyond them.
        return float(quantile * moved(inner)[1])
