"""Simulated logs that are not a simple sample of well-behaved outcomes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from ope.findings import InputError, whole_number
from ope.simulator.environment import Environment, Rounds
from ope.simulator.outcomes import PATIENTS, Maker, Outcome, checked_share, population_size
from ope.utils.arrays import Floats

HOSPITAL_TYPES, PATIENTS_OF_A_TYPE = 200, 250
ORDINARY_COST = 1000.0


def _fresh_hospitals(n: int, rng: np.random.Generator, population: Rounds, hospitals: int, unequal: float) -> Rounds:
    """Sizes are unrelated to outcomes, so the mean over patients is the population's."""
    sizes = rng.lognormal(0, unequal, hospitals)
    hospital = rng.choice(hospitals, n, p=sizes / sizes.sum())
    hospital[:hospitals] = np.arange(hospitals)[:n]  # None is left empty.
    first_row = PATIENTS_OF_A_TYPE * rng.integers(HOSPITAL_TYPES, size=hospitals)
    rounds = population.take(first_row[hospital] + rng.integers(PATIENTS_OF_A_TYPE, size=n))
    # One number from each of as many equal strata as hospitals, so that the arms are balanced.
    lots = (rng.permutation(hospitals) + rng.random(hospitals)) / hospitals
    table = rounds.table.assign(hospital=np.char.add("H", (hospital + 1).astype(str)))
    return replace(rounds, table=table, uniforms=lots[hospital])


def cluster_trial(
    *, hospitals: int = 24, unequal: float = 0.6, spread: float = 0.4, effect: float = -0.3, binary: bool = False
) -> Environment:
    """Half of the hospitals are randomised to treat everyone, and every log has fresh hospitals.

    `unequal` is the standard deviation of their log sizes, and `spread` that of their own effects on the outcome.
    """
    hospitals = whole_number("hospitals", hospitals, 2, 100_000)
    if min(unequal, spread) < 0:
        raise InputError("unequal and spread are standard deviations, so neither can be negative.")
    own_effect = np.repeat(spread * ndtri((np.arange(HOSPITAL_TYPES) + 0.5) / HOSPITAL_TYPES), PATIENTS_OF_A_TYPE)
    severity = np.tile(np.random.default_rng(0).normal(size=PATIENTS_OF_A_TYPE), HOSPITAL_TYPES)
    outcome = Outcome(binary, effect)
    population = outcome.rounds(pd.DataFrame({"severity": severity}), own_effect + 0.5 * severity, 0.5)
    return replace(
        outcome.environment("cluster_trial", population),
        context=("severity", "hospital"),
        roles={"cluster": "hospital"},
        sample=partial(_fresh_hospitals, population=population, hospitals=hospitals, unequal=unequal),
    )


def _cases_and_subcohort(table: pd.DataFrame, rng: np.random.Generator, subcohort: float) -> pd.DataFrame:
    chance = np.where(table["event"] == 1, 1, subcohort)
    return table.assign(sampling_weight=1 / chance)[rng.random(len(table)) < chance].reset_index(drop=True)


def _two_measures(patients: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=(population_size(patients), 2))
    return pd.DataFrame(values, columns=["severity", "frailty"])


def case_cohort(
    *, risk: float = 0.03, subcohort: float = 0.1, strength: float = 1.0, effect: float = -0.5, patients: int = PATIENTS
) -> Environment:
    """Of the `n` patients, the log has all who had the event and a share of the others, with sampling weights."""
    table = _two_measures(patients)
    prognosis = table.to_numpy() @ np.array([0.7, 0.4])
    outcome = Outcome(True, effect, logit(checked_share("risk", risk)))
    return replace(
        outcome.environment("case_cohort", outcome.rounds(table, prognosis, expit(0.6 * strength * prognosis))),
        roles={"weight": "sampling_weight"},
        record=partial(_cases_and_subcohort, subcohort=checked_share("subcohort", subcohort)),
    )


def _lose_outcomes(
    table: pd.DataFrame, rng: np.random.Generator, reward: str, share: float, strength: float
) -> pd.DataFrame:
    log_odds = logit(share) + strength * (table["severity"] + 0.5 * (table["action"] - 0.5))
    return table.assign(**{reward: table[reward].mask(rng.random(len(table)) < expit(log_odds))})


def missing_outcomes(
    *, share: float = 0.25, strength: float = 1.0, effect: float = -0.3, binary: bool = False, patients: int = PATIENTS
) -> Environment:
    """A trial that loses a typical patient's outcome with chance `share`, and more of the sick and the treated."""
    table, outcome = _two_measures(patients), Outcome(binary, effect)
    population = outcome.rounds(table, table.to_numpy() @ np.array([0.8, 0.4]), 0.5)
    environment = outcome.environment("missing_outcomes", population)
    lose = partial(_lose_outcomes, reward=environment.reward, share=checked_share("share", share), strength=strength)
    return replace(environment, record=lose, options={"missing": "weight"})


def _rare_cost_noise(means: Floats, rng: np.random.Generator, size: float) -> Floats:
    chance = (means - ORDINARY_COST) / (size * ORDINARY_COST)
    return ORDINARY_COST * (rng.gamma(4, 1 / 4, means.shape) + size * (rng.random(means.shape) < chance))


def rare_large(
    *, risk: float = 0.01, size: float = 50.0, effect: float = -0.3, patients: int = PATIENTS
) -> Environment:
    """A trial of costs with no declared range. A rare complication adds `size` times the ordinary cost."""
    if not size > 0:
        raise InputError("size must be above 0.")
    table, complication = _two_measures(patients), Outcome(True, effect, logit(checked_share("risk", risk)))
    chances = complication.rounds(table, table.to_numpy() @ np.array([0.4, 0.2]), 0.5)
    costs = ORDINARY_COST * (1 + size * chances.means)
    environment = complication.environment("rare_large", replace(chances, means=costs, rewards=costs))
    return replace(environment, noise=partial(_rare_cost_noise, size=size), reward="cost", reward_range=None)


ENVIRONMENTS: dict[str, Maker] = {
    "cluster_trial": cluster_trial,
    "case_cohort": case_cohort,
    "missing_outcomes": missing_outcomes,
    "rare_large": rare_large,
}
