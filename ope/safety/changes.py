"""Who would be treated differently."""

from typing import Any

import numpy as np

from ope.evaluation.disclosure import is_small, safe_share
from ope.evaluation.learning import who
from ope.safety.case import Case


def changes(case: Case) -> dict[str, Any]:
    """Against the actions that were logged. One small cell withholds the table, whose margins are published."""
    scored, rows, least = case.scored, case.sides[0], case.settings.min_count
    given, actions = scored.records.action, scored.records.actions
    table = np.column_stack([np.bincount(given, column, len(actions)) for column in rows.target.T])
    moves = [
        {"from": actions[a], "to": actions[b], "rows": round(table[a, b]), "share": table[a, b] / len(given)}
        for a, b in zip(*np.nonzero(table), strict=True)
        if a != b
    ]
    changed = rows.agreement < 0.5
    describable = scored.records.roles.context and least <= changed.sum() <= len(changed) - least
    return {
        "share": safe_share(1 - float(rows.agreement.mean()), len(given), least),
        "moves": None
        if any(is_small(float(cell), least) for cell in table.flat)
        else sorted(moves, key=lambda move: -move["rows"]),
        "mostly": who(scored, changed, least, keen=False) if describable else None,
    }
