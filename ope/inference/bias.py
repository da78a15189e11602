"""An allowance for the bias that estimated models leave in DR.

That bias is the product of the two models' errors, so it shrinks as they are given more rows. Fitting the reward
model again on a quarter of the rows shows how far it was still shrinking, and so how much may be left.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ope.findings import Finding, quoted
from ope.inference.estimate import Estimate
from ope.intervals import Statistic

# A bias of under this share of a standard error costs an interval less than a point of coverage.
NOTICEABLE_BIAS = 0.25
# A model fitted on a smaller share of the log has noise of its own that the log's standard error does not show.
SMALL_SAMPLE = 0.5


def allowing_for_bias(estimate: Estimate, change: Statistic | None, training_share: float = 1.0) -> Estimate:
    """`change` is from the full fit to the smaller one, scaled to the bias left. Its own noise is taken out."""
    if change is None:
        return estimate
    size = np.sqrt(max(change.value**2 - change.se**2, 0))
    return replace(
        estimate, bias=float(np.copysign(size, change.value)), bias_of_either_sign=training_share < SMALL_SAMPLE
    )


def bias_findings(policy: str, value: Estimate, difference: Estimate) -> Iterator[Finding]:
    noticeable = {
        what: each.bias
        for what, each in (("value", value), ("difference from the baseline", difference))
        if abs(each.bias) > NOTICEABLE_BIAS * each.statistic.se
    }
    if noticeable:
        amounts = " and ".join(
            f"its {what} may be too {'high' if bias > 0 else 'low'} by {abs(bias):.2g}"
            for what, bias in noticeable.items()
        )
        message = (
            f"The estimates for {quoted(policy)} still move as the reward model gets more rows, so some confounding by "
            f"the context may remain: {amounts}. The intervals are widened to allow for that."
        )
        remedy = "Fewer and better chosen context columns, or on a large log a higher max_fit_rows, would narrow them."
        yield Finding("residual_confounding", "info", message, remedy, policy)
