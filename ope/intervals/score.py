"""The score interval: Wilson's idea, carried over to any contrast of mean outcomes.

Resampling cannot see a heavy weight or an event that the log happened not to draw. A model can, by
averaging over every action. For each hypothesised value the model is moved, by the change that the log
would be slowest to notice, until it gives that value; the variance is then taken under the moved model.
In a two-arm trial with no context this is Mee's interval for a difference of proportions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ope.arrays import Floats


@dataclass(frozen=True)
class Contrast:
    """Σ coefficient × mean, over the (row, action) cells that count. Outcomes are scaled to [0, 1]."""

    coefficients: Floats
    leverage: Floats  # the weight that a cell's residual gets when the cell is drawn
    means: Floats
    dispersion: Floats  # a cell's variance over mean × (1 − mean): 1 for a binary outcome
    between: float  # the part of the variance, for one row, that the patient mix causes
    rows: float  # the number of independent rows that the log is worth
    # Predictions that were made before the log could correct them, whose errors therefore add to the variance.
    forecasts: Floats | None = None

    def moved(self, step: float) -> tuple[float, float]:
        """The contrast and its standard error, under the most likely model whose Lagrange multiplier is `step`."""
        pull = step * self.leverage
        # The root in [0, 1] of q − mean = pull × q (1 − q), in a form that is stable for either sign of the pull.
        start, size = np.where(pull > 0, 1 - self.means, self.means), np.abs(pull)
        rest = 2 * start / (1 + size + np.sqrt(np.maximum((1 + size) ** 2 - 4 * size * start, 0)))
        rest = np.minimum(rest, 1)
        moved = np.where(pull > 0, 1 - rest, rest)
        variances = self.dispersion * rest * (1 - rest)
        if self.forecasts is not None:
            variances = variances + (moved - self.forecasts) ** 2
        value, noise = self.coefficients @ moved, (self.coefficients * self.leverage) @ variances
        return float(value), float(np.sqrt((noise + self.between) / self.rows))

    def reach(self, estimate: float, quantile: float, side: int) -> float:
        """How far the interval extends above (side 1) or below (side −1) the estimate."""
        if not len(self.means):
            return 0.0
        unit = 1 / np.sqrt(self.rows * float(self.coefficients @ self.leverage))

        def excess(position: float) -> float:
            value, se = self.moved(side * unit * np.sinh(position))
            return side * (value - estimate) - quantile * se - 1e-12

        inner = 0.0
        outwards = 1.5 if excess(inner) <= 0 else -1.5
        while (excess(inner + outwards) <= 0) == (outwards > 0):
            inner += outwards
            if abs(inner) > 20:  # The model has run into the outcome's limits, or the estimate lies beyond them.
                return quantile * self.moved(side * unit * np.sinh(inner))[1]
        root = brentq(excess, inner, inner + outwards, xtol=1e-5)
        return quantile * self.moved(side * unit * np.sinh(root))[1]
