"""The default reward model when the propensities are estimated: chosen to remove confounding, not only to predict.

DR's bias is the product of its two models' errors. Penalties that suit prediction shrink hundreds of weak
confounders in both, so that the errors point the same way. Noise in a cross-fitted reward model does no such harm:
it only widens the interval. So the lightest penalty is taken whose held-out loss is near the best.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from ope.models.boosting import boosted_reward
from ope.models.learners import Learner
from ope.models.linear import Penalty, linear_reward
from ope.models.selection import LIGHT, MODERATE, STRONG, Blend, HeldOut, squared_errors

# Just enough to keep a fit finite: it shrinks a code that ten patients have by under 1%.
SLIGHT = 0.02
# From the least biased to the most.
LINEAR = {
    "linear, slight penalty": Penalty(SLIGHT, 4 * LIGHT),
    "linear, slight penalty, slopes shared": Penalty(SLIGHT, 4 * STRONG),
    "linear, slight penalty on likely confounders, light on the rest": Penalty(LIGHT, 4 * STRONG, screened=SLIGHT),
    "linear, slight penalty on likely confounders, moderate on the rest": Penalty(
        MODERATE, 4 * STRONG, screened=SLIGHT
    ),
    "linear, moderate penalty": Penalty.of(MODERATE),
    "linear, strong penalty": Penalty.of(STRONG),
}
SMOOTH = {
    "splines and products, light penalty": Penalty(SLIGHT * 5, 4 * LIGHT),
    "splines and products, moderate penalty": Penalty(LIGHT * 4, 4 * STRONG),
}
WITH_TREES = " + boosted trees"


class Tolerance(NamedTuple):
    """The share of held-out loss that may be given up for less bias."""

    linear: float
    smooth: float


# These widen an interval by at most 12% and 2%.
FOR_OUTCOMES = Tolerance(0.25, 0.04)
# Noise in a chance is amplified by its inverse, so very little is allowed.
FOR_WEIGHTS = Tolerance(0.01, 0.0)


def candidates() -> dict[str, Learner]:
    """Every combination. `select` fits only those on its way."""
    smooth: dict[str, Learner] = {}
    for name, linear in LINEAR.items():
        smooth[name] = partial(linear_reward, linear=linear)
        smooth |= {f"{name} + {terms}": partial(linear_reward, linear=linear, smooth=SMOOTH[terms]) for terms in SMOOTH}
    return smooth | {name + WITH_TREES: partial(boosted_reward, base=learner) for name, learner in smooth.items()}


def _least_biased(names: Iterable[str], losses: Mapping[str, float], tolerance: float) -> str:
    best = min(losses[name] for name in names)
    return next(name for name in names if losses[name] <= (1 + tolerance) * best)


def select(held_out: HeldOut, tolerance: Tolerance = FOR_OUTCOMES) -> tuple[Blend, dict[str, float]]:
    """The penalty first; then smooth terms, unless they plainly hurt; then trees, if they help."""
    losses = squared_errors(held_out, LINEAR)
    linear = _least_biased(LINEAR, losses, tolerance.linear)
    with_terms = [f"{linear} + {terms}" for terms in SMOOTH]
    losses |= squared_errors(held_out, with_terms)
    smooth = _least_biased([*with_terms, linear], losses, tolerance.smooth)
    losses |= squared_errors(held_out, [smooth + WITH_TREES])
    return {min(smooth, smooth + WITH_TREES, key=losses.__getitem__): 1.0}, losses
