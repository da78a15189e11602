"""Environments with no context."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ope.findings import InputError, whole_number
from ope.simulator.environment import Environment, Noise, Rounds, bernoulli_noise, gaussian_noise, no_noise
from ope.utils.arrays import Floats


def bare_rounds(means: Floats) -> Rounds:
    return Rounds(pd.DataFrame(index=range(len(means))), means, means)


def checked_means(means: Sequence[float], *, bounded: bool) -> Floats:
    values = np.array(means, np.float64)
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise InputError("means must list a number for each of two or more arms, such as [0.3,0.5]")
    if bounded and not ((values >= 0) & (values <= 1)).all():
        raise InputError("each mean must be from 0 to 1")
    return values


def arms(name: str, means: Floats, noise: Noise, **others: Any) -> Environment:
    """From (n, K) means. The policies worth evaluating are the best arm and the worst."""
    average = means.mean(axis=0)
    policies = {"best arm": f"always:{average.argmax()}", "worst arm": f"always:{average.argmin()}"}
    return Environment(name, tuple(range(means.shape[1])), bare_rounds(means), noise, policies=policies, **others)


def bernoulli(*, means: Sequence[float] = (0.3, 0.5, 0.7)) -> Environment:
    return arms("bernoulli", checked_means(means, bounded=True)[None], bernoulli_noise, reward_range=(0, 1))


def gaussian(*, means: Sequence[float] = (0.0, 0.5, 1.0), sd: float = 1.0) -> Environment:
    return arms("gaussian", checked_means(means, bounded=False)[None], partial(gaussian_noise, sd=float(sd)))


def adversarial(*, n_actions: int = 3) -> Environment:
    """A fixed sequence of rewards that punishes trust in the past: a decoy leads for the first fifth, then fades."""
    n_actions = whole_number("n_actions", n_actions, 2, 500)

    def sequence(n: int) -> Rounds:
        turn = np.arange(n)
        rewards = 0.3 * ((turn[:, None] + np.arange(n_actions)) % 2)
        early = turn < n / 5
        rewards[:, 0], rewards[:, -1] = np.where(early, 0.9, 0.1), np.where(early, 0.2, 0.9)
        return bare_rounds(rewards)

    return arms("adversarial", sequence(1000).means, no_noise, reward_range=(0, 1), sequence=sequence, adversarial=True)
