"""How many more patients would settle an inconclusive gate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ope.safety.estimates import IntervalEstimate
from ope.safety.multiplicity import ConfidenceLevels
from ope.safety.threshold import Threshold
from ope.safety.wording import rounded

POWER = 0.8  # the convention for planning a trial
UNREALISTIC_GROWTH = 1000  # nobody will collect this many times the patients
FEWEST_ADVISED = 20  # the normal approximation is too rough to promise anything of fewer
FEWEST_CLUSTERS_ADVISED = 2  # one for each arm


@dataclass(frozen=True)
class SampleSize:
    """In the units that an interval's width depends on."""

    count: int
    clustered: bool = False
    weighted: bool = False

    @property
    def noun(self) -> str:
        return "clusters" if self.clustered else "patients"

    def more(self, growth: float, where: str) -> str:
        """As in "120 more patients", to make it `growth` times as large."""
        fewest = FEWEST_CLUSTERS_ADVISED if self.clustered else FEWEST_ADVISED
        extra = rounded(np.ceil(max(self.count * (growth - 1), fewest)), significant_digits=2)
        return f"{extra:,.0f} more {self.noun}{where}{', sampled as these were,' if self.weighted else ''}"


def sample_size_ratio(estimate: IntervalEstimate, threshold: Threshold, confidence: float) -> float:
    """The patients needed over those at hand, if the estimate were the truth and its interval shrank as 1/√n."""
    from statsmodels.stats.power import normal_sample_size_one_tail

    value, limits = threshold.sign * estimate.value, estimate.limits(confidence)
    distance = threshold.limit - value
    if distance == 0:
        return np.inf
    half_width = threshold.worst_end(limits) - value if distance > 0 else value - threshold.best_end(limits)
    standard_error = half_width / ndtri((1 + confidence) / 2)
    # With the whole log's standard error in place of one observation's, the sample size is counted in whole logs.
    return float(normal_sample_size_one_tail(distance, POWER, alpha=(1 - confidence) / 2, std_null=standard_error))


def more_patients(
    estimate: IntervalEstimate, threshold: Threshold, levels: ConfidenceLevels, size: SampleSize, where: str = ""
) -> str:
    if estimate.partially_identified:
        return (
            "Restrict the policy or the population to what was tried: more of the same data would leave the same gaps."
        )
    if threshold.is_breached(estimate.limits(levels.failing)):
        return (
            "The estimate is past the threshold, and only the data's quality or hidden confounding leaves it in doubt."
        )
    growth = sample_size_ratio(estimate, threshold, levels.passing)
    if np.isnan(growth) or growth >= UNREALISTIC_GROWTH:
        return (
            "The estimate is almost on the threshold. If the truth is too, "
            f"no realistic number of {size.noun} would settle it."
        )
    outcome = "pass" if threshold.allows(estimate.value) else "show that the threshold is not met"
    return f"If the estimate is right, about {size.more(growth, where)} would {outcome}, {POWER:.0%} of the time."
