"""Arms with 0/1 rewards whose means change with time. Changes are placed in proportion to the number of rounds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ope.agents.core import number
from ope.findings import InputError, whole_number
from ope.simulator.arms import arms, bare_rounds, checked_means
from ope.simulator.environment import Environment, Rounds, bernoulli_noise

_LOW, _SPAN = 0.2, 0.6


def _changing(name: str, sequence: Callable[[int], Rounds], hints: Mapping[str, Any]) -> Environment:
    means = sequence(1000).means
    world = arms(name, means, bernoulli_noise, reward_range=(0, 1), sequence=sequence, hints=lambda n: hints)
    return replace(world, policies={**world.policies, "best arm at the end": f"always:{means[-1].argmax()}"})


def change_points(
    *,
    means: Sequence[float] = (0.8, 0.5, 0.3),
    after: Sequence[float] | None = None,
    at: float | Sequence[float] = 0.7,
) -> Environment:
    """The means switch to `after`, and back at any next change, at the shares `at` of the way through.

    By default `after` differs only in that the best arm falls to a quarter of its mean.
    """
    first = checked_means(means, bounded=True)
    fallen = np.where(np.arange(len(first)) == first.argmax(), first / 4, first)
    second = fallen if after is None else checked_means(after, bounded=True)
    if len(second) != len(first):
        raise InputError("after must list a mean for each arm, as means does")
    shares = np.atleast_1d(np.array(at, np.float64))
    if shares.ndim != 1 or not (np.diff([0, *shares, 1]) > 0).all():
        raise InputError("at must list rising shares of the log, above 0 and below 1, such as [0.3,0.7]")

    def sequence(n: int) -> Rounds:
        segment = np.searchsorted(shares, np.arange(n) / n, side="right")
        return bare_rounds(np.array([first, second])[segment % 2])

    variation = len(shares) * float(np.abs(first - second).max())
    return _changing("change_points", sequence, {"segments": len(shares) + 1, "variation": variation})


def bounded_drift(*, n_actions: int = 3, variation: float = 1.0) -> Environment:
    """Each mean moves steadily to and fro from 0.2 to 0.8, out of step with the others, and travels `variation`."""
    n_actions, variation = whole_number("n_actions", n_actions, 2, 500), number("variation", variation)

    def sequence(n: int) -> Rounds:
        travelled = np.linspace(0, variation, n)[:, None] + 2 * _SPAN * np.arange(n_actions) / n_actions
        return bare_rounds(_LOW + np.abs(travelled % (2 * _SPAN) - _SPAN))

    leads = 1 + round(variation * n_actions / (2 * _SPAN))
    return _changing("bounded_drift", sequence, {"segments": leads, "variation": variation})


ENVIRONMENTS: dict[str, Callable[..., Environment]] = {"change_points": change_points, "bounded_drift": bounded_drift}
