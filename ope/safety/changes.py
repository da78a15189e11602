"""Who would be treated differently."""

from typing import Any

import numpy as np

from ope.estimands import Scores
from ope.findings.disclosure import is_small, safe_share
from ope.models.trees import describe_rows
from ope.safety.comparison import PairedComparison
from ope.utils.arrays import Bools, Floats, pick

# A row counts as changed when the policy is more likely than not to depart from the logged action.
MORE_LIKELY_THAN_NOT = 0.5
# A description is of those who "mostly" change, so a clear majority of the rows that fit it must.
DESCRIPTION_PRECISION = 2 / 3


def changes(comparison: PairedComparison) -> dict[str, Any]:
    """Against the actions that were logged."""
    records, min_count = comparison.scores.records, comparison.settings.min_count
    probabilities = comparison.scores.probabilities(comparison.policy)
    agreement = pick(probabilities, records.action)
    withheld = safe_share(1 - float(agreement.mean()), len(records), min_count) is None
    return {
        "share": None if withheld else 1 - comparison.scores.mean(agreement),
        "moves": _moves(comparison.scores, probabilities, min_count),
        "mostly": _description(comparison, changed=agreement < MORE_LIKELY_THAN_NOT),
    }


def _moves(scores: Scores, probabilities: Floats, min_count: int) -> list[dict[str, Any]] | None:
    """From each logged action to each other. One small cell withholds the table, whose margins are published."""
    records, actions = scores.records, scores.records.actions
    table = np.column_stack([np.bincount(records.action, column, len(actions)) for column in probabilities.T])
    if any(is_small(float(cell), min_count) for cell in table.flat):
        return None
    moves = [
        {
            "from": actions[logged],
            "to": actions[recommended],
            "rows": round(rows),
            "share": scores.mean((records.action == logged) * probabilities[:, recommended]),
        }
        for (logged, recommended), rows in np.ndenumerate(table)
        if rows and logged != recommended
    ]
    return sorted(moves, key=lambda move: -move["rows"])


def _description(comparison: PairedComparison, changed: Bools) -> Any:
    scores, settings = comparison.scores, comparison.settings
    smaller_side = min(changed.sum(), (~changed).sum())
    if not scores.records.roles.context or smaller_side < settings.min_count:
        return None
    return describe_rows(
        scores.records,
        scores.estimand.encoder,
        changed,
        settings.min_count,
        settings.seed,
        precision=DESCRIPTION_PRECISION,
    )
