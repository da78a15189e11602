"""Corrections for making many comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ope.utils.arrays import Bools, Floats


@dataclass(frozen=True)
class ConfidenceLevels:
    """The levels of the intervals that decide a pass and a fail.

    These are Bonferroni's and not Holm's. A gate shows the interval that decided it, and that interval is widened
    for lack of support and for confounding: there is no p-value to rank, and Holm's steps give no such intervals.
    """

    passing: float
    failing: float

    @classmethod
    def bonferroni(cls, confidence: float, *, n_candidates: int, n_gates: int) -> "ConfidenceLevels":
        """A pass needs every gate, so only the candidates share its error. A fail needs just one, so all do.

        A gate fails on one side of its interval, so a two-sided level may spend twice its share. But it is never
        below the level for passing, or a gate could fail while the interval that it shows held the threshold.
        """
        alpha = (1 - confidence) / n_candidates
        return cls(passing=1 - alpha, failing=1 - min(alpha, 2 * alpha / n_gates))

    def among(self, n_comparisons: int) -> "ConfidenceLevels":
        """For the groups, pairs or periods within a gate, any one of which could fail it."""
        alpha = 1 - self.failing
        return ConfidenceLevels(passing=self.passing, failing=1 - alpha / max(n_comparisons, 1))


def holm_rejections(p_values: Sequence[float] | Floats, alpha: float) -> Bools:
    """Which tests reject at a family-wise error rate of `alpha`, however they depend on each other."""
    # Usually the first step rejects nothing, and statsmodels would spend 0.15 s collecting garbage to say so.
    passes_first_step = np.asarray(p_values) * len(p_values) < alpha
    if not passes_first_step.any():
        return np.zeros(len(p_values), dtype=bool)

    from statsmodels.stats.multitest import multipletests

    # Its own verdicts would count an undefined p-value as a rejection.
    _, adjusted, *_ = multipletests(p_values, method="holm")
    return np.asarray(adjusted < alpha)
