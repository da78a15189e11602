"""A finding for a measured outcome whose rare large values the log may not show, when no range says how large."""

from collections.abc import Iterator

import numpy as np

from ope.estimands import Scores
from ope.findings import Finding
from ope.utils.arrays import Floats

# The furthest 2% of a normal outcome hold 14% of its variance, and those of an exponential one about a third.
TAIL_SHARE, HEAVY_TAIL = 0.02, 0.5
# The rule of three: what happens in under 3/n of rows is absent from n of them at least 5% of the time.
RULE_OF_THREE = 3
# With more rows than this, values as rare as 1 in 200 would have been drawn.
FEW_ROWS = 600
REMEDY = "Give `reward_range`, the least and the most that the outcome could be, and the intervals allow for them."


def _has_heavy_tail(outcomes: Floats) -> bool:
    squares, furthest = (outcomes - outcomes.mean()) ** 2, int(np.ceil(TAIL_SHARE * len(outcomes)))
    return bool(np.partition(squares, -furthest)[-furthest:].sum() > HEAVY_TAIL * squares.sum())


def tail_findings(scores: Scores) -> Iterator[Finding]:
    if scores.records.reward_range is not None or scores.two_valued or not scores.span:
        return
    outcomes, counts = scores.records.reward[scores.records.observed], scores.counts
    n_outcomes = counts.rows - int(counts.lost.sum())
    consequence = (
        "With no declared range the intervals allow only for values like those in the log. A larger one that is too "
        "rare to have been drawn could put the truth outside them."
    )
    if scores.usual_outcome is not None:
        yield Finding("unseen_tail", "warning", f"Most rows share one outcome. {consequence}", REMEDY)
    elif _has_heavy_tail(outcomes):
        message = f"A few extreme values make most of the outcome's variance. {consequence}"
        yield Finding("unseen_tail", "warning", message, REMEDY)
    elif n_outcomes < FEW_ROWS and counts.seen[0] >= 0:  # Costs and lengths of stay have such tails.
        rarity = min(RULE_OF_THREE / n_outcomes, 1)
        message = f"A log of this size can miss outcomes that occur in up to {rarity:.1%} of rows. {consequence}"
        yield Finding("unseen_tail", "info", message, REMEDY)
