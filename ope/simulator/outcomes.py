"""Two treatments and an outcome that is measured or binary, as the hospital-like environments share them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ope.findings import InputError, whole_number
from ope.simulator.environment import Environment, Rounds, bernoulli_noise, gaussian_noise
from ope.utils.arrays import Floats

PATIENTS = 50_000
TYPICAL_LOG_ODDS = -1.0  # A risk of 27%.
POLICIES = {"treat nobody": "always:0", "treat all": "always:1"}
Maker = Callable[..., Environment]


def population_size(patients: int) -> int:
    return whole_number("patients", patients, 100, 10**7)


def checked_share(name: str, share: float) -> float:
    if not 0 < share < 1:
        raise InputError(f"{name} is a share, so it must lie between 0 and 1.")
    return share


@dataclass(frozen=True)
class Outcome:
    """Treatment adds `effect` to a measured outcome's mean, or to a binary one's log odds. Lower is better."""

    binary: bool
    effect: float | Floats
    typical_log_odds: float = TYPICAL_LOG_ODDS

    def rounds(self, table: pd.DataFrame, risk: Floats, treated: Floats | float, terms: Floats | None = None) -> Rounds:
        """`risk` is on the same scale as the effect, and `treated` is usual care's chance of treating."""
        linear = np.column_stack([risk, risk + self.effect])
        means = expit(self.typical_log_odds + linear) if self.binary else linear
        chance = np.broadcast_to(treated, len(table))
        return Rounds(table, means, means, usual_care=np.column_stack([1 - chance, chance]), true_terms=terms)

    def environment(self, name: str, population: Rounds) -> Environment:
        return Environment(
            name=name,
            actions=(0, 1),
            population=population,
            noise=bernoulli_noise if self.binary else gaussian_noise,
            context=tuple(population.table),
            reward="event" if self.binary else "score",
            goal="min",
            reward_range=(0, 1) if self.binary else None,
            policies=POLICIES,
            for_agents=False,
        )
