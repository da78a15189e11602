"""Simulated trials with a flaw that no estimator can mend, and that a finding must name. Each has a clean twin."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ope.findings import InputError, whole_number
from ope.simulator.environment import Environment
from ope.simulator.outcomes import PATIENTS, POLICIES, Maker, Outcome, population_size
from ope.utils.arrays import Ints

MEASURES = [f"x{index}" for index in range(5)]
TRAINING_ROWS = 1000


def _measures(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(rows, len(MEASURES))), columns=MEASURES)


def _measure_again(table: pd.DataFrame, rng: np.random.Generator, shift: float) -> pd.DataFrame:
    return table.assign(marker=table["marker"] + shift * table["action"])


def measured_after(*, strength: float = 1.0, binary: bool = False, patients: int = PATIENTS) -> Environment:
    """Treatment acts by lowering a marker `strength` standard deviations, and the log has the marker from after."""
    rng = np.random.default_rng(0)
    table = _measures(rng, population_size(patients)).assign(marker=rng.normal(size=patients))
    outcome = Outcome(binary, -0.8 * strength)
    population = outcome.rounds(table, (0.8 * table["marker"] + 0.5 * table["x0"]).to_numpy(), 0.5)
    return replace(outcome.environment("measured_after", population), record=partial(_measure_again, shift=-strength))


def carry_over(*, strength: float = 0.5, visits: int = 12, effect: float = -0.3) -> Environment:
    """Treatment is randomised at every visit, and adds `strength` to the patient's next outcome."""
    rng, people = np.random.default_rng(0), 2000
    table = _measures(rng, people * whole_number("visits", visits, 2, 1000))
    risk = 0.5 * table["x0"].to_numpy() + np.repeat(rng.normal(0, 0.5, people), visits)
    outcome = Outcome(False, effect)
    environment = outcome.environment("carry_over", outcome.rounds(table, risk, 0.5))
    return replace(environment, visits=np.full(people, visits), carry_over=np.array([0.0, strength]))


def _forest_advice(training: pd.DataFrame, reward: str, patients: pd.DataFrame) -> Ints:
    """The action with the lower outcome, by a forest for each arm."""
    from sklearn.ensemble import ExtraTreesRegressor

    if training["action"].nunique() < 2:
        raise InputError("The advice is fitted on both actions, so the logger must take both.")
    predicted = [
        ExtraTreesRegressor(25, min_samples_leaf=4, random_state=0)
        .fit(arm[MEASURES], arm[reward])
        .predict(patients[MEASURES])
        for _, arm in training.groupby("action")
    ]
    advice: Ints = np.argmin(predicted, axis=0)
    return advice


def _fit_on_this_log(table: pd.DataFrame, rng: np.random.Generator, reward: str) -> pd.DataFrame:
    return table.assign(advice=_forest_advice(table, reward, table))


def fitted_policy(
    *, here: bool = True, effect: float = 0.0, binary: bool = False, patients: int = PATIENTS
) -> Environment:
    """The column `advice` is from forests fitted on this same log, or with `here=false` on other patients.

    Treatment's effect is `effect` times the first measure, so at 0 no advice is better than another.
    """
    if here and effect:
        raise InputError("Advice fitted on the log has a known value only if effect is 0. Add here=false.")
    rng = np.random.default_rng(0)
    table = _measures(rng, population_size(patients))
    outcome = Outcome(binary, effect * table["x0"].to_numpy())
    population = outcome.rounds(table, 0.3 * table["x1"].to_numpy(), 0.5)
    environment = outcome.environment("fitted_policy", population)
    earlier, action = environment.draw(TRAINING_ROWS, rng), np.arange(TRAINING_ROWS) % 2
    training = earlier.table.assign(action=action, outcome=earlier.rewards[np.arange(TRAINING_ROWS), action])
    return replace(
        environment,
        population=replace(population, table=table.assign(advice=_forest_advice(training, "outcome", table))),
        policies=POLICIES | {"advice": "column:advice"},
        record=partial(_fit_on_this_log, reward=environment.reward) if here else None,
    )


ENVIRONMENTS: dict[str, Maker] = {
    "measured_after": measured_after,
    "carry_over": carry_over,
    "fitted_policy": fitted_policy,
}
