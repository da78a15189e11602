"""Simulated observational logs whose confounders are all recorded, in forms that are hard to model.

In each, `strength` scales the confounders' pull on treatment, and 0 is a trial.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from ope.findings import whole_number
from ope.simulator.environment import Environment, Rounds
from ope.simulator.outcomes import PATIENTS, Maker, Outcome, checked_share, population_size
from ope.utils.arrays import Floats

QUADRATURE_POINTS = 2**17  # Their average is within about 0.0001 of the expectation.
CURVED_COLUMNS = 5


def _observational(name: str, outcome: Outcome, population: Rounds) -> Environment:
    return replace(outcome.environment(name, population), observational=True)


def diagnosis_codes(
    *,
    codes: int = 150,
    confounders: int = 20,
    prevalence: float = 0.15,
    strength: float = 1.0,
    effect: float = 0.0,
    binary: bool = False,
    patients: int = PATIENTS,
) -> Environment:
    """Yes/no codes, from half to one and a half times `prevalence`. A few raise both risk and treatment."""
    codes, patients = whole_number("codes", codes, 1, 10_000), population_size(patients)
    rng = np.random.default_rng(0)
    shares = checked_share("prevalence", prevalence) * rng.uniform(0.5, 1.5, codes)
    flags = np.array([rng.random(patients) < share for share in shares]).T.view(np.int8)
    active = rng.choice(codes, whole_number("confounders", confounders, 1, codes), replace=False)
    terms = flags[:, active].astype(np.float64)
    burden = (terms - terms.mean(axis=0)) @ rng.uniform(0.3, 0.7, len(active))
    table = pd.DataFrame(flags, columns=[f"code{index}" for index in range(codes)])
    outcome = Outcome(binary, effect)
    return _observational("diagnosis_codes", outcome, outcome.rounds(table, burden, expit(strength * burden), terms))


def prescribers(
    *,
    count: int = 400,
    numbered: bool = False,
    strength: float = 1.0,
    effect: float = 0.0,
    binary: bool = False,
    patients: int = PATIENTS,
) -> Environment:
    """Prescribers with unequal caseloads. Those whose patients fare worse also treat more."""
    count, patients = whole_number("count", count, 2, 100_000), population_size(patients)
    rng = np.random.default_rng(0)
    caseloads = rng.gamma(4, size=count)
    seen_by = rng.choice(count, patients, p=caseloads / caseloads.sum())
    leaning, severity = rng.normal(size=count)[seen_by], rng.normal(size=patients)
    numbers = 10_000 + rng.choice(9 * count, count, replace=False)
    names = numbers if numbered else np.char.add("P", numbers.astype(str))
    table = pd.DataFrame({"severity": severity, "prescriber": names[seen_by]})
    outcome, treated = Outcome(binary, effect), expit(strength * (leaning + 0.3 * severity))
    population = outcome.rounds(table, leaning + 0.5 * severity, treated, np.column_stack([leaning, severity]))
    roles = {"categorical": ["prescriber"]} if numbered else {}
    return replace(_observational("prescribers", outcome, population), roles=roles)


def kang_schafer(
    *, strength: float = 1.0, effect: float = 0.0, binary: bool = False, patients: int = PATIENTS
) -> Environment:
    """Kang and Schafer (2007): both models are linear in four normals, of which the log has only transformations."""
    latent = np.random.default_rng(0).normal(size=(population_size(patients), 4))
    z1, z2, z3, z4 = latent.T
    table = pd.DataFrame(
        {
            "x1": np.exp(z1 / 2),
            "x2": 10 + z2 / (1 + np.exp(z1)),
            "x3": (0.6 + z1 * z3 / 25) ** 3,
            "x4": (20 + z2 + z4) ** 2,
        }
    )
    prognosis = 2 * z1 + z2 + z3 + z4
    # Their outcome is measured. For a binary one, the same prognosis is given a standard deviation of 1.
    risk = prognosis / np.sqrt(7) if binary else 210 + 13.7 * prognosis
    outcome, treated = Outcome(binary, effect), expit(strength * (-z1 + z2 / 2 - z3 / 4 - z4 / 10))
    return _observational("kang_schafer", outcome, outcome.rounds(table, risk, treated, latent))


def _curved_rounds(x: Floats, outcome: Outcome, strength: float) -> Rounds:
    curves = [x[:, 0] * x[:, 1], x[:, 2] ** 2 - 1, np.sin(2 * x[:, 3]), np.tanh(x[:, 1] * x[:, 4])]
    terms = np.column_stack([x[:, :CURVED_COLUMNS], *curves])
    risk = terms @ np.array([0.5, 0.4, 0.5, 0.4, 0.5, 0.5, 0.35, 0.5, 0.4])
    table = pd.DataFrame(x, columns=[f"x{index}" for index in range(x.shape[1])])
    return outcome.rounds(table, risk, expit(0.5 * strength * risk), terms)


def _fresh_curved_rounds(n: int, rng: np.random.Generator, columns: int, outcome: Outcome, strength: float) -> Rounds:
    return _curved_rounds(rng.normal(size=(n, columns)), outcome, strength)


def curved(*, columns: int = 10, strength: float = 1.0, effect: float = 0.0, binary: bool = False) -> Environment:
    """Interactions and curves in five normal columns. No patient comes twice, however large the log."""
    from scipy.stats import qmc

    columns, outcome = whole_number("columns", columns, CURVED_COLUMNS, 200), Outcome(binary, effect)
    evenly_spread = ndtri(qmc.Sobol(columns, seed=0).random(QUADRATURE_POINTS).clip(1e-12))
    environment = _observational("curved", outcome, _curved_rounds(evenly_spread, outcome, strength))
    return replace(
        environment, sample=partial(_fresh_curved_rounds, columns=columns, outcome=outcome, strength=strength)
    )


def informative_gaps(
    *, tests: int = 6, strength: float = 1.0, effect: float = 0.0, binary: bool = False, patients: int = PATIENTS
) -> Environment:
    """Laboratory tests are ordered for the sicker patients, so a gap says as much as a result."""
    shape = (population_size(patients), whole_number("tests", tests, 1, 200))
    rng = np.random.default_rng(0)
    age, concern, results = rng.normal(size=shape[0]), rng.normal(size=(shape[0], 1)), rng.normal(size=shape)
    ordered = rng.random(shape) < expit(concern)
    known = np.where(ordered, results, 0)
    risk = 0.3 * age + (1.2 * (ordered - 0.5) + 0.6 * known).sum(axis=1) / np.sqrt(shape[1])
    table = pd.DataFrame(np.where(ordered, 5 + results, np.nan), columns=[f"test{index}" for index in range(shape[1])])
    table.insert(0, "age", 66 + 10 * age)
    outcome, terms = Outcome(binary, effect), np.column_stack([age, ordered, known])
    return _observational("informative_gaps", outcome, outcome.rounds(table, risk, expit(0.8 * strength * risk), terms))


ENVIRONMENTS: dict[str, Maker] = {
    "diagnosis_codes": diagnosis_codes,
    "prescribers": prescribers,
    "kang_schafer": kang_schafer,
    "curved": curved,
    "informative_gaps": informative_gaps,
}
