"""Who would be treated differently."""

from typing import Any

import numpy as np

from ope.findings.disclosure import is_small, safe_share
from ope.models.trees import describe_rows
from ope.safety.case import Case
from ope.utils.arrays import pick


def changes(case: Case) -> dict[str, Any]:
    """Against the actions that were logged. One small cell withholds the table, whose margins are published."""
    scored, target, least = case.scored, case.scored.probabilities(case.policy), case.settings.min_count
    given, actions = scored.records.action, scored.records.actions
    table = np.column_stack([np.bincount(given, column, len(actions)) for column in target.T])
    moves = [
        {"from": actions[a], "to": actions[b], "rows": round(table[a, b]), "share": table[a, b] / len(given)}
        for a, b in zip(*np.nonzero(table), strict=True)
        if a != b
    ]
    agreement = pick(target, given)
    changed = agreement < 0.5
    describable = scored.records.roles.context and least <= changed.sum() <= len(changed) - least
    return {
        "share": safe_share(1 - float(agreement.mean()), len(given), least),
        "moves": None
        if any(is_small(float(cell), least) for cell in table.flat)
        else sorted(moves, key=lambda move: -move["rows"]),
        "mostly": describe_rows(
            scored.records, scored.estimand.encoder, changed, least, case.settings.seed, precision=2 / 3
        )
        if describable
        else None,
    }
