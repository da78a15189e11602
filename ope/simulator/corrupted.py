"""Arms whose rewards are sometimes recorded wrongly, in favour of the worst. Values and regret use the true means."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ope.agents.core import number
from ope.simulator.arms import arms, checked_means
from ope.simulator.environment import Environment, Rounds, bernoulli_noise, gaussian_noise


def corrupted_fraction(
    *, means: Sequence[float] = (0.0, 0.5, 1.0), sd: float = 1.0, fraction: float = 0.1, size: float = 20.0
) -> Environment:
    """Normal rewards. With chance `fraction`, the worst arm's is recorded `size` too high.

    The same seed gives the same true rewards whatever the fraction, so a fraction of 0 makes a clean twin.
    """
    values, noise = checked_means(means, bounded=False), partial(gaussian_noise, sd=number("sd", sd))
    fraction, size = number("fraction", fraction, 0, 1), number("size", size)

    def realise(rounds: Rounds, rng: np.random.Generator) -> Rounds:
        rewards = noise(rounds.means, rng)
        rewards[:, values.argmin()] += size * (rng.random(len(rounds)) < fraction)
        return replace(rounds, rewards=rewards)

    return arms("corrupted_fraction", values[None], noise, realise=realise)


def corruption_budget(*, means: Sequence[float] = (0.3, 0.5, 0.7), budget: float = 100.0) -> Environment:
    """0/1 rewards. From the first round, the worst arm is recorded as 1 and the others as 0, while `budget` lasts.

    A round costs the largest change to any arm's reward.
    """
    values, budget = checked_means(means, bounded=True), number("budget", budget)
    story = 1.0 * (np.arange(len(values)) == values.argmin())

    def realise(rounds: Rounds, rng: np.random.Generator) -> Rounds:
        rewards = bernoulli_noise(rounds.means, rng)
        rewards[np.abs(rewards - story).max(axis=1).cumsum() <= budget] = story
        return replace(rounds, rewards=rewards)

    return arms("corruption_budget", values[None], bernoulli_noise, reward_range=(0, 1), realise=realise)


ENVIRONMENTS: dict[str, Callable[..., Environment]] = {
    "corrupted_fraction": corrupted_fraction,
    "corruption_budget": corruption_budget,
}
