"""An allowance for the bias that estimated models leave in DR.

That bias is the product of the two models' errors, so it shrinks as they are given more rows. Fitting the reward
model again on a quarter of the rows shows how far it was still shrinking, and so how much may be left.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ope.estimands import TrainingSample
from ope.findings import Finding, quoted
from ope.inference.estimate import Estimate
from ope.intervals import Statistic

# A bias of under this share of a standard error costs an interval less than a point of coverage.
NOTICEABLE_BIAS = 0.25
# A model fitted on a smaller share of the log has noise of its own that the log's standard error does not show.
SMALL_SAMPLE = 0.5
# A sample cannot teach a curve whose bias is under about this share of its own standard error. That is harmless on a
# log of the sample's size, but it stays as the log grows, and no smaller fit shows it.
UNRESOLVED_BIAS = 0.5


def allowing_for_bias(estimate: Estimate, change: Statistic | None, training: TrainingSample | None = None) -> Estimate:
    """`change` is from the full fit to the smaller one, scaled to the bias left. Its own noise is taken out."""
    if change is None:
        return estimate
    size = np.sqrt(max(change.value**2 - change.se**2, 0))
    estimate = replace(estimate, bias=float(np.copysign(size, change.value)))
    if training is None or training.share >= 1:
        return estimate
    # How much less sure the training sample alone would be than the whole log is.
    excess_se = estimate.statistic.se * np.sqrt(1 / training.share - 1)
    unresolved = float(UNRESOLVED_BIAS * excess_se) if training.shows_curves else 0.0
    return replace(estimate, bias_of_either_sign=training.share < SMALL_SAMPLE, unresolved_bias=unresolved)


def _amount(estimate: Estimate) -> str | None:
    if max(abs(estimate.bias), estimate.unresolved_bias) <= NOTICEABLE_BIAS * estimate.statistic.se:
        return None
    if estimate.unresolved_bias > abs(estimate.bias):
        return f"off by {estimate.unresolved_bias:.2g} either way"
    return f"too {'high' if estimate.bias > 0 else 'low'} by {abs(estimate.bias):.2g}"


def bias_findings(policy: str, value: Estimate, difference: Estimate) -> Iterator[Finding]:
    amounts = {"value": _amount(value), "difference from the baseline": _amount(difference)}
    if noticeable := [f"its {what} may be {amount}" for what, amount in amounts.items() if amount]:
        message = (
            f"The reward model may have more to learn, so some confounding by the context may remain in the estimates "
            f"for {quoted(policy)}: {' and '.join(noticeable)}. The intervals are widened to allow for that."
        )
        remedy = "Fewer and better chosen context columns, or on a large log a higher max_fit_rows, would narrow them."
        yield Finding("residual_confounding", "info", message, remedy, policy)
