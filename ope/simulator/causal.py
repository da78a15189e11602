"""Environments with 0/1 rewards and a known causal structure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ope.agents.core import number
from ope.findings import whole_number
from ope.simulator.arms import arms
from ope.simulator.environment import Environment, Rounds, bernoulli_noise


def causal_graph(*, n_actions: int = 24) -> Environment:
    """Each action sets the chances of two 0/1 parents, and the reward depends on those alone.

    The feedback `configuration` is 2 × the first parent + the second. Agents are told its chances under each action.
    """
    k = whole_number("n_actions", n_actions, 2, 100)
    # Steps of the golden ratio spread the second parent's chances evenly, and out of step with the first's.
    first, second = np.linspace(0.1, 0.9, k), 0.9 - 0.8 * (0.618 * np.arange(k)[::-1] % 1)
    parents = np.column_stack([(1 - first) * (1 - second), (1 - first) * second, first * (1 - second), first * second])
    outcomes = np.array([0.1, 0.4, 0.5, 0.9])

    def realise(rounds: Rounds, rng: np.random.Generator) -> Rounds:
        configuration = 2 * (rng.random(rounds.means.shape) < first) + (rng.random(rounds.means.shape) < second)
        feedback = configuration[:, :, None].astype(np.float64)
        return replace(rounds, rewards=bernoulli_noise(outcomes[configuration], rng), feedback=feedback)

    return arms(
        "causal_graph",
        (parents @ outcomes)[None],
        bernoulli_noise,
        reward_range=(0, 1),
        feedback=("configuration",),
        realise=realise,
        hints=lambda n: {"parents": parents},
    )


def intent(*, confounding: float = 1.0) -> Environment:
    """Clinicians intend action 0 for patients who would do well anyway, and the best action is the one after theirs.

    Usual care and every fixed action are worth exactly 0.5. Usual care follows the intent with the chance
    (1 + 1.4 × `confounding`) / 3, so those given action 0 average 0.5 + 0.14 × `confounding`.
    """
    follows = 0.7 * number("confounding", confounding, 0, 1.4)
    intended = np.arange(3)
    means = np.array([[0.7], [0.4], [0.4]]) + np.array([0, 0.2, -0.2])[(intended - intended[:, None]) % 3]
    usual_care = follows * np.eye(3) + (1 - follows) / 3
    return Environment(
        name="intent",
        actions=(0, 1, 2),
        population=Rounds(pd.DataFrame({"intent": intended}), means, means, usual_care=usual_care),
        noise=bernoulli_noise,
        context=("intent",),
        reward_range=(0, 1),
        policies={
            "first action": "always:0",
            "as intended": "column:intent",
            "best action": "rule:0 if intent == 2 else intent + 1",
        },
        hints=lambda n: {"intent_column": 0},
    )


ENVIRONMENTS: dict[str, Callable[..., Environment]] = {"causal_graph": causal_graph, "intent": intent}
