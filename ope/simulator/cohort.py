"""A simulated hospital cohort in which sicker patients are treated harder."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ope.findings import InputError, choose, whole_number
from ope.simulator.environment import Environment, Noise, Rounds, bernoulli_noise, gaussian_noise
from ope.utils.arrays import Floats

POPULATION_ROWS = 40_000
POLICIES = {
    "intensive for all": "always:intensive",
    "intensive if lactate > 2": "rule:'intensive' if lactate > 2 else 'standard'",
}


def _cost_noise(means: Floats, rng: np.random.Generator) -> Floats:
    return means * rng.lognormal(-(1.25**2) / 2, 1.25, means.shape)


def cohort(
    *,
    indication: float = 1.0,
    visits: int = 1,
    unequal: bool = False,
    hidden: float = 0.0,
    outcome: str = "died",
    risk: float = 0.2,
    effect: float = 1.0,
    withheld: float = 0.0,
) -> Environment:
    """Intensive treatment helps patients with high lactate and harms the rest.

    Parameters
    ----------
    indication
        How strongly severity steers usual care: 0 is a trial, and 3 leaves thin overlap.
    visits, unequal
        Rows for each patient, who has a risk and a response of their own; and whether that number
        varies, geometrically, about this mean.
    hidden
        The shift in the log odds of both treatment and outcome, up or down, from a frailty that is not logged.
    outcome
        "died" (binary), "cost" (skewed) or "score" (normal). Lower is better in each.
    risk, effect
        A typical patient's chance of death, and the size of the treatment's effect.
    withheld
        The share of patients, the oldest, to whom usual care never gives intensive treatment.
    """
    if not (0 < risk < 1 and 0 <= withheld < 1):
        raise InputError("risk and withheld are shares, so each must lie between 0 and 1.")
    rng = np.random.default_rng(0)  # The population is a fixed part of the environment.
    n_patients = max(POPULATION_ROWS // whole_number("visits", visits, 1, 1000), 2000)
    sizes = rng.geometric(1 / visits, n_patients) if unequal else np.full(n_patients, visits)
    n = int(sizes.sum())

    def by_patient(values: Floats) -> Floats:
        return np.repeat(values, sizes)

    age = by_patient(rng.normal(66, 13, n_patients).clip(18, 99).round())
    female = by_patient(rng.random(n_patients)) < 0.48
    frailty = hidden * by_patient(rng.choice([-1.0, 1.0], n_patients))
    own_risk, own_response = (by_patient(rng.normal(0, sd * (visits > 1), n_patients)) for sd in (0.8, 0.6))
    illness = rng.normal(size=n)
    lactate = np.exp(0.6 + 0.45 * illness).round(1)
    egfr = (78 - 0.6 * (age - 66) - 6 * illness + rng.normal(0, 18, n)).clip(5, 140).round()
    icu = rng.random(n) < expit(illness - 0.8)
    table = pd.DataFrame({"age": age, "female": female * 1, "lactate": lactate, "egfr": egfr, "icu": icu * 1})
    old, sick, kidney = (age - 66) / 13, (np.log(lactate) - 0.6) / 0.45, (egfr - 78) / 20

    intensive = expit(indication * (0.8 * sick + 0.3 * old + 0.5 * icu - 0.45) + frailty)
    if withheld:
        intensive[age > np.quantile(age, 1 - withheld)] = 0
    severity = 0.55 * sick + 0.35 * old - 0.2 * kidney + 0.3 * icu + own_risk + frailty
    response = effect * (-0.75 * np.tanh(1.5 * (sick - 0.2)) - 0.1) + own_response
    harm = np.column_stack([severity, severity + response])
    outcomes: dict[str, tuple[Floats, Noise]] = {
        "died": (expit(logit(risk) + harm), bernoulli_noise),
        "cost": (5000 * np.exp(0.6 * harm), _cost_noise),
        "score": (50 + 8 * harm, partial(gaussian_noise, sd=10)),
    }
    means, noise = choose("outcome", outcome, outcomes)
    return Environment(
        name="cohort",
        actions=("standard", "intensive"),
        population=Rounds(table, means, means, usual_care=np.column_stack([1 - intensive, intensive])),
        noise=noise,
        context=tuple(table),
        reward=outcome,
        goal="min",
        reward_range=(0, 1) if outcome == "died" else None,
        visits=sizes if visits > 1 else None,
        policies=POLICIES,
        hidden=hidden,
    )
