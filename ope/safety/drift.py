"""Is the difference steady? A prospective study will resemble the latest period most."""

from typing import Any

import numpy as np
from scipy.special import fdtrc

from ope.findings import InputError
from ope.safety.case import Case
from ope.safety.effects import local_bar
from ope.safety.gate import Gate, more_patients
from ope.safety.parts import Part, part_rows, split


def _p_values(parts: list[Part]) -> tuple[float, float]:
    """Wald tests, robust to repeated patients, of a linear trend and of any change between periods."""
    statistics = [part.case.paired.difference("dr") for part in parts]
    values, influence = np.array([s.value for s in statistics]), np.column_stack([s.influence for s in statistics])
    freedom = max(int(influence.any(axis=1).sum()) - len(parts), 1)

    def test(contrasts: Any) -> float:
        spread, gaps = influence @ contrasts.T, contrasts @ values
        return float(fdtrc(len(gaps), freedom, max(gaps @ np.linalg.pinv(spread.T @ spread) @ gaps, 0) / len(gaps)))

    turn = np.arange(len(parts))
    return test((turn - turn.mean())[None]), test(np.diff(np.eye(len(parts)), axis=0))


def drift_gate(case: Case, n_periods: int) -> tuple[Gate, dict[str, Any]]:
    """It passes if the latest period is within the margin; or if its estimate is, and no drift shows."""
    time = case.everyone.records.time
    if time is None:
        raise InputError("periods needs `time`, the column that orders the rows.")
    # Rows with the same time stay in one period.
    edges = np.quantile(time, np.arange(1, n_periods) / n_periods, method="lower")
    distinct, codes = np.unique(edges.searchsorted(time), return_inverse=True)
    parts = split(case, codes, [f"period {index + 1}" for index in range(len(distinct))], bar := local_bar(case))
    latest, details = parts[-1], {"periods": part_rows(parts)} | bar.shown()
    if len(parts) < 2 or not all(part.informative for part in parts):
        sentence, settle = "The periods are too few or too small to compare.", "Fewer periods, or a longer log."
        gate = Gate("drift", None, "inconclusive", sentence, case.unit, np.nan, settle=settle, **bar.shown())
        return gate, details | {"trend_p": None, "change_p": None}
    trend, change = _p_values(parts)
    drifting, difference = min(trend, change) < (1 - case.settings.confidence) / 2, latest.case.difference
    status, doubt = latest.status, latest.case.doubt
    if status == "inconclusive" and not (drifting or doubt) and bar.sign * difference.value <= bar.limit:
        status = "pass"
    sentence = (
        f"The difference {'changes' if drifting else 'shows no clear change'} over {len(parts)} periods (trend p "
        f"= {trend:.2g}, "
        f"any change p = {change:.2g}). In the latest it is {case.stated(difference)}."
    )
    settle = more_patients(difference, bar, latest.case.levels, latest.case.patients, " in the latest period")
    if doubt := doubt or (latest.doubt if status == "inconclusive" else None):
        sentence, settle = f"{sentence} But there {doubt[0]}.", doubt[1]
    gate = Gate("drift", None, status, sentence, case.unit, settle=settle, **case.numbers(difference), **bar.shown())
    return gate, details | {"trend_p": trend, "change_p": change}
