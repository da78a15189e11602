"""Arms with 0/1 rewards, and a limit on how they may be played. Regret is against the best arm, limit or not."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ope.agents.core import positive
from ope.findings import InputError
from ope.simulator.arms import arms, checked_means
from ope.simulator.environment import Environment, Rounds, bernoulli_noise


def knapsack(
    *,
    means: Sequence[float] = (0.1, 0.5, 0.8),
    staff: Sequence[float] = (0.0, 0.2, 0.9),
    supplies: Sequence[float] = (0.0, 0.1, 0.6),
    budget: float = 0.35,
) -> Environment:
    """An arm uses a unit of staff, and one of supplies, with the chances given. Arm 0 does nothing and uses nothing.

    `budget` is what there is of each resource per round. Agents are told of it, and nothing holds them to it.
    """
    values, budget = checked_means(means, bounded=True), positive("budget", budget)
    resources = {"staff": np.array(staff, np.float64), "supplies": np.array(supplies, np.float64)}
    for name, chances in resources.items():
        if chances.shape != values.shape or chances[0] != 0 or not ((chances >= 0) & (chances <= 1)).all():
            raise InputError(f"{name} must list a chance from 0 to 1 for each arm, starting with 0 for doing nothing")
    use = np.column_stack(list(resources.values()))

    def realise(rounds: Rounds, rng: np.random.Generator) -> Rounds:
        feedback = bernoulli_noise(np.broadcast_to(use, (len(rounds), *use.shape)), rng)
        return replace(rounds, rewards=bernoulli_noise(rounds.means, rng), feedback=feedback)

    world = arms(
        "knapsack",
        values[None],
        bernoulli_noise,
        reward_range=(0, 1),
        feedback=tuple(resources),
        realise=realise,
        hints=lambda n: {"budget": budget},
    )
    affordable = np.where(use.max(axis=1) <= budget, values, -1).argmax()
    policies = {"best arm": values.argmax(), "best affordable arm": affordable, "do nothing": 0}
    return replace(world, policies={name: f"always:{arm}" for name, arm in policies.items()})


def default_arm(*, means: Sequence[float] = (0.5, 0.1, 0.7)) -> Environment:
    """Arm 0 is the standard of care, and agents are told its mean."""
    values = checked_means(means, bounded=True)
    hints = {"baseline_mean": float(values[0])}
    world = arms("default_arm", values[None], bernoulli_noise, reward_range=(0, 1), hints=lambda n: hints)
    return replace(world, policies={"default arm": "always:0", **world.policies})


ENVIRONMENTS: dict[str, Callable[..., Environment]] = {"knapsack": knapsack, "default_arm": default_arm}
