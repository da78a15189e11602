"""Calibration intercept and slope, with errors clustered by patient. Calibrated predictions have 0 and 1."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from ope.findings import count
from ope.models.regression import Wald, least_squares, logistic
from ope.utils.arrays import Floats, Keys

# Predictions that differ by less, relative to their size, differ by rounding.
CONSTANT = 1e-9


def _row(intercept: Wald, slope: Wald, notes: list[str], patients: int) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, wald in (("intercept", intercept), ("slope", slope)):
        row |= {name: wald.estimate, f"{name}_se": wald.se, f"{name}_low": wald.low, f"{name}_high": wald.high}
    return row | {"note": "; ".join(notes), "patients": patients}


def intercept_and_slope(
    predicted: Floats,
    observed: Floats,
    patient: Keys,
    confidence: float,
    *,
    binary: bool,
    cluster: Keys | None = None,
    weight: Floats | None = None,
) -> dict[str, Any]:
    """The intercept is fitted with the slope held at 1. For a binary outcome both are on the scale of log odds.

    The row also has the fewest `patients` that it describes: all, or those with the rarer of two outcomes.
    """
    notes = []
    if binary and not (inside := (predicted > 0) & (predicted < 1)).all():
        notes.append(f"leaves out {count((~inside).sum())} rows predicted at 0 or 1, which have no log odds")
        predicted, observed, patient = predicted[inside], observed[inside], patient[inside]
        cluster = None if cluster is None else cluster[inside]
        weight = None if weight is None else weight[inside]
    unit = patient if cluster is None else cluster
    groups = [patient[observed == 0], patient[observed == 1]] if binary else [patient]
    patients = min(len(pd.unique(group)) for group in groups)
    if not patients:
        return _row(Wald(), Wald(), [*notes, "what was observed never varies"], len(pd.unique(patient)))

    score, ones = logit(predicted) if binary else predicted, np.ones((len(predicted), 1))
    fit = (
        logistic(ones, observed.astype(np.intp), score, weight)
        if binary
        else least_squares(ones, observed - score, weight)
    )
    (intercept,) = fit.wald(np.ones((1, 1)), unit, confidence)
    if np.ptp(score) <= CONSTANT * max(np.abs(score).max(), binary):
        return _row(intercept, Wald(), [*notes, "constant predictions have no slope"], patients)

    design = np.column_stack([ones, (score - score.mean()) / score.std()])
    fit = (
        logistic(design, observed.astype(np.intp), None, weight) if binary else least_squares(design, observed, weight)
    )
    (slope,) = fit.wald(np.array([[0, 1 / score.std()]]), unit, confidence)
    if np.isnan(slope.estimate):
        notes.append("no finite slope (separation)")
    return _row(intercept, slope, notes, patients)
