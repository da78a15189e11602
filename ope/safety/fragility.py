"""How little would overturn the conclusion on benefit: wrong outcomes, or a few influential patients.

Both are to first order: the models, and the interval's width, are held as they are.
"""

from collections.abc import Iterator

import numpy as np

from ope.findings import count, share
from ope.safety.effects import Effect
from ope.safety.gate import Gate
from ope.utils.arrays import Floats, Ints


def _fewest(shifts: Floats | Ints, needed: float) -> int:
    """How many of the largest shifts it takes to exceed what is needed; all of them if they never do."""
    reached = np.cumsum(np.sort(np.maximum(shifts, 0))[::-1]) > needed
    return int(reached.argmax()) + 1 if reached.any() else len(shifts)


def wrong_outcomes(effect: Effect, direction: int, room: float) -> int:
    """The fewest outcomes that, set to whichever limit moves the difference most, move it by `room`."""
    scored, leverage = effect.case.scored, direction * effect.case.row_scores(effect.factor)[1]
    extreme = np.where(leverage > 0, scored.outcome_range[1], scored.outcome_range[0])
    return _fewest(leverage * (extreme - np.nan_to_num(scored.records.reward)) / len(leverage), room)


def influential_patients(effect: Effect, direction: int, room: float) -> int:
    """The fewest patients whose removal moves the difference by `room`."""
    scores, codes = effect.case.row_scores(effect.factor)[0], effect.case.patient_codes
    # Without a set of patients the mean moves by `room` just when their rows' sum of these exceeds n × room.
    return _fewest(np.bincount(codes, direction * (scores.mean() - scores) + room), len(scores) * room)


def fragility_gates(effect: Effect) -> Iterator[Gate]:
    case, bar, plan, rows = effect.case, effect.bar, effect.case.plan, len(effect.case.scored.records)
    status = bar.status(effect.measure, case.levels)
    if status == "fail":
        direction, room = -bar.sign, bar.near(effect.measure.limits(case.levels.failing)) - max(bar.limit, 0)
    else:
        direction, room = bar.sign, bar.limit - bar.far(effect.measure.limits(case.levels.passing))
    conclusion, undecided = (
        ("the benefit" if status == "pass" else "the harm"),
        "There is no conclusion on benefit to overturn.",
    )
    settle = "Audit the outcomes, or collect more patients."
    if plan.corruption is not None:
        wrong = 0 if status == "inconclusive" else wrong_outcomes(effect, direction, room)
        sentence = (
            f"Wrong outcomes in {share(wrong, rows)} of rows, placed to do most damage, would overturn {conclusion}."
        )
        if wrong == rows:
            sentence = f"No share of wrong outcomes short of all of them would overturn {conclusion}."
        passed = status == "pass" and wrong > plan.corruption * rows
        yield Gate(
            "corruption",
            None,
            "pass" if passed else "inconclusive",
            sentence if wrong else undecided,
            "share",
            wrong / rows,
            "at least",
            plan.corruption,
            settle=settle,
            whole=rows,
        )
    if plan.influential is not None:
        few = 0 if status == "inconclusive" else influential_patients(effect, direction, room)
        sentence = f"Removing the most influential patients, {count(few)} of them, would overturn {conclusion}."
        if few == case.patients:
            sentence = f"Removing patients, however they were chosen, would not overturn {conclusion}."
        passed = status == "pass" and few > plan.influential
        yield Gate(
            "influence",
            None,
            "pass" if passed else "inconclusive",
            sentence if few else undecided,
            "count",
            few,
            "at least",
            plan.influential + 1,
            settle=settle,
            whole=case.patients,
        )
