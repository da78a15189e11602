"""A fixed panel of people, each with linear rewards of their own. Every round draws one of them afresh.

The panel is the whole population, so rows are independent and `member`, the person's number, is context.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ope.agents.core import number
from ope.findings import whole_number
from ope.simulator.environment import Environment, Rounds, gaussian_noise
from ope.utils.arrays import Floats

ROWS_EACH = 200
SHAPE = (3, 3)  # actions; an intercept and two slopes


def _panel(name: str, parameters: Floats, sd: float, **hints: Any) -> Environment:
    """From (people, actions, 3) parameters."""
    person = np.repeat(np.arange(len(parameters)), ROWS_EACH)
    x = np.random.default_rng(1).uniform(-1, 1, (len(person), 2))
    means = parameters[person, :, 0] + np.vecdot(parameters[person, :, 1:], x[:, None])
    return Environment(
        name=name,
        actions=tuple(range(means.shape[1])),
        population=Rounds(
            pd.DataFrame({"member": person, "x0": x[:, 0], "x1": x[:, 1], "best": means.argmax(axis=1)}), means, means
        ),
        noise=partial(gaussian_noise, sd=number("sd", sd)),
        context=("member", "x0", "x1"),
        policies={"first action": "always:0", "best action": "column:best"},
        hints=lambda n: {"person_column": 0, "n_people": len(parameters), **hints},
    )


def patient_graph(*, n_people: int = 30, sd: float = 0.5) -> Environment:
    """People sit on a ring, and respond the more alike the nearer they are.

    Agents are told the `edges` between neighbours, and a `similarity` that falls with distance.
    """
    people = np.arange(whole_number("n_people", n_people, 3, 500))
    angles = 2 * np.pi * people / len(people)
    places = np.column_stack([np.ones(len(people)), np.cos(angles), np.sin(angles)])
    parameters = np.tensordot(places, np.random.default_rng(0).normal(0, 0.3, (3, *SHAPE)), 1)
    edges = np.column_stack([people, np.roll(people, -1)])
    return _panel("patient_graph", parameters, sd, edges=edges, similarity=np.exp(np.cos(angles[:, None] - angles) - 1))


def patient_clusters(*, n_people: int = 30, n_clusters: int = 3, sd: float = 0.5) -> Environment:
    """People respond alike if their numbers are equal modulo `n_clusters`. Agents are not told so."""
    people = np.arange(whole_number("n_people", n_people, 2, 500))
    kinds = np.random.default_rng(0).normal(0, 0.5, (whole_number("n_clusters", n_clusters, 1, n_people), *SHAPE))
    return _panel("patient_clusters", kinds[people % n_clusters], sd)


def random_effects(*, n_people: int = 30, spread: float = 0.35, sd: float = 0.5) -> Environment:
    """Each person's parameters are the population's plus normal effects, with standard deviation `spread`."""
    rng = np.random.default_rng(0)
    shared = rng.normal(0, 0.5, SHAPE)
    effects = rng.normal(0, number("spread", spread), (whole_number("n_people", n_people, 2, 500), *SHAPE))
    return _panel("random_effects", shared + effects, sd)


ENVIRONMENTS: dict[str, Callable[..., Environment]] = {
    "patient_graph": patient_graph,
    "patient_clusters": patient_clusters,
    "random_effects": random_effects,
}
