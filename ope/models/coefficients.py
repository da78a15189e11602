"""The coefficient tables of the `glm` models, in the columns' own units, from one fit on all the training rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ope.models.glm import fit_outcome
from ope.models.learners import Training
from ope.models.regression import COLLINEAR, Regression, Wald, logistic
from ope.utils.arrays import Bools, Floats, Keys

ALIASED = "constant, or collinear with earlier terms"
SEPARATED = "no finite estimate (separation)"
ONE_PATIENT = "rests on one patient"
CONSTANT_OUTCOME = "its outcome never varies, so its rows are not in the fit"


@dataclass(frozen=True)
class _Term:
    name: str
    values: Floats
    patients: int  # in the smallest group that it describes


def _patients(data: Training, rows: Bools) -> int:
    return len(pd.unique(data.patient[rows]))


def _fewest_patients(data: Training, values: Floats, rows: Bools) -> int:
    """Among `rows`, those who have the median value or those who do not. A measurement counts only the latter."""
    differs = values != np.quantile(values, 0.5, method="lower")
    sides = [differs, ~differs] if len(pd.unique(values)) == 2 else [differs]
    return min(_patients(data, side & rows) for side in sides)


def _context_columns(data: Training) -> Iterator[tuple[str, str, Floats]]:
    """Name, source and values. A category's first level, its commonest, is the reference."""
    features = data.features.dense()
    sources = np.array(features.sources)
    for source in dict.fromkeys(features.sources):
        columns = np.flatnonzero(sources == source)
        has_every_level = features.indicator[columns[0]] and (features.matrix[:, columns].sum(axis=1) == 1).all()
        for column in columns[1:] if has_every_level else columns:
            yield features.names[column], source, features.matrix[:, column]


def _reference_first(patients: dict[int, int], min_count: int) -> list[int]:
    """The actions in order, led by the first that is common enough to be shown."""
    reference = next((arm for arm in patients if patients[arm] >= min_count), next(iter(patients)))
    return [reference, *(arm for arm in patients if arm != reference)]


def _independent(design: Floats) -> Bools:
    """The columns that are no combination of earlier ones."""
    triangle = np.asarray(np.linalg.qr(design, mode="r"))
    kept, spanned = np.zeros(design.shape[1], bool), np.empty((len(triangle), 0))
    for index, column in enumerate(triangle.T):
        rest = column - spanned @ (spanned.T @ column)
        rest -= spanned @ (spanned.T @ rest)  # Once more, for what rounding left.
        if (size := np.linalg.norm(rest)) > COLLINEAR * np.linalg.norm(column):
            kept[index], spanned = True, np.column_stack([spanned, rest / size])
    return kept


def _estimates(
    terms: Sequence[_Term], fit: Callable[[Floats], Regression], patient: Keys, confidence: float
) -> list[list[Wald | None]]:
    """By equation and then by term, with None for an aliased one. The first term is the intercept."""
    design = np.column_stack([term.values for term in terms])
    varies = np.ptp(design, axis=0) > 0
    centre, spread = np.append(0, design[:, 1:].mean(axis=0)), np.where(varies, design.std(axis=0), 1)
    scaled = (design - centre) / spread
    kept = _independent(scaled)
    to_own_units = np.diag(1 / spread[kept])
    to_own_units[0] -= (centre / spread)[kept]
    regression = fit(scaled[:, kept])
    found = iter(regression.wald(to_own_units, patient, confidence))
    return [[next(found) if keep else None for keep in kept] for _ in regression.params.T]


def _row(name: str, wald: Wald | None, patients: int, note: str = "") -> dict[str, Any]:
    if wald is None:
        wald, note = Wald(), note or ALIASED
    elif np.isnan(wald.estimate):
        note = SEPARATED
    elif patients == 1:  # The fit passes through that patient, so the robust error would leave their noise out.
        wald, note = Wald(wald.estimate), ONE_PATIENT
    return {"term": name, **wald._asdict(), "note": note, "patients": patients}


def _arm_patients(data: Training, arm: int) -> int:
    """With a binary outcome, those with the event or those without, since the action's term would give them away."""
    given = data.action == arm
    if not data.binary:
        return _patients(data, given)
    return min(_patients(data, given & (data.outcome == value)) for value in np.unique(data.outcome[given]))


def _reward_terms(
    data: Training, arms: dict[int, int], labels: Sequence[str], interacting: frozenset[str]
) -> list[_Term]:
    """`arms` has the patients of each action, with the reference first."""
    reference, *others = arms
    everyone = np.ones(len(data.action), bool)
    terms = [_Term("intercept", everyone.astype(np.float64), arms[reference])]
    terms += [_Term(labels[arm], (data.action == arm).astype(np.float64), arms[arm]) for arm in others]
    interactions = []
    for name, source, values in _context_columns(data):
        patients = _fewest_patients(data, values, data.action == reference if source in interacting else everyone)
        terms.append(_Term(name, values, patients))
        for arm in others if source in interacting else ():
            given = data.action == arm
            fewest = min(patients, _fewest_patients(data, values, given))
            interactions.append(_Term(f"{labels[arm]} × {name}", values * given, fewest))
    return terms + interactions


def reward_coefficients(
    data: Training, labels: Sequence[str], interacting: frozenset[str], confidence: float, min_count: int
) -> list[dict[str, Any]]:
    """`labels` name the actions. Each row also has the fewest `patients` that its term describes."""
    patients = {arm: _arm_patients(data, arm) for arm in sorted(data.arms)}
    varying = sorted(data.varying_arms)
    left_out = [_row(labels[arm], None, patients[arm], CONSTANT_OUTCOME) for arm in patients if arm not in varying]
    if not varying:
        return left_out
    arms = _reference_first({arm: patients[arm] for arm in varying}, min_count)
    rows = data.take(np.isin(data.action, arms))
    terms = _reward_terms(rows, {arm: patients[arm] for arm in arms}, labels, interacting)
    (estimates,) = _estimates(terms, lambda design: fit_outcome(design, rows), rows.unit, confidence)
    return [_row(term.name, wald, term.patients) for term, wald in zip(terms, estimates, strict=True)] + left_out


def propensity_coefficients(
    data: Training, labels: Sequence[str], confidence: float, min_count: int
) -> list[dict[str, Any]]:
    """The log odds of each action `versus` the reference one."""
    if len(data.arms) < 2:
        return []
    patients = {arm: _patients(data, data.action == arm) for arm in sorted(data.arms)}
    reference, *others = arms = _reference_first(patients, min_count)
    classes, everyone = pd.Index(arms).get_indexer(data.action), np.ones(len(data.action), bool)
    terms = [_Term("intercept", everyone.astype(np.float64), patients[reference])]
    terms += [
        _Term(name, values, _fewest_patients(data, values, everyone)) for name, _, values in _context_columns(data)
    ]
    equations = _estimates(terms, lambda design: logistic(design, classes, weight=data.weight), data.unit, confidence)
    return [
        {"action": labels[arm], "versus": labels[reference]}
        | _row(term.name, wald, min(term.patients, patients[arm], patients[reference]))
        for arm, estimates in zip(others, equations, strict=True)
        for term, wald in zip(terms, estimates, strict=True)
    ]
