"""From any estimand's per-row terms to sums, estimates and intervals."""

from ope.inference.contrasts import PolicyEstimates, estimate_mean, estimate_policy
from ope.inference.estimate import Bootstrap, Estimate
from ope.inference.sums import LogSums, PairedSums, Thresholds

__all__ = [
    "Bootstrap",
    "Estimate",
    "LogSums",
    "PairedSums",
    "PolicyEstimates",
    "Thresholds",
    "estimate_mean",
    "estimate_policy",
]
