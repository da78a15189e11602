"""Environments with 0/1 rewards, in which the most reward overall leaves some arms or some patients behind."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ope.agents.core import number
from ope.findings import InputError, whole_number
from ope.simulator.arms import arms, checked_means
from ope.simulator.environment import Environment, Rounds, bernoulli_noise


def arm_groups(*, means: Sequence[float] = (0.8, 0.4, 0.3), groups: Sequence[int] | None = None) -> Environment:
    """Arms in groups, such as the providers of two regions. Agents are told `groups`: by default, the two halves."""
    values = checked_means(means, bounded=True)
    if groups is None:
        groups = [2 * arm // len(values) for arm in range(len(values))]
    if np.shape(groups) != values.shape:
        raise InputError("groups must list a group number for each arm, such as [0,0,1]")
    hints = {"groups": [whole_number("each group", group, 0) for group in groups]}
    return arms("arm_groups", values[None], bernoulli_noise, reward_range=(0, 1), hints=lambda n: hints)


def patient_groups(*, disparity: float = 1.0, minority: float = 0.2) -> Environment:
    """Action 0 is the best for group 0, and 0.6 × `disparity` worse for group 1. The others treat both alike.

    `minority` is group 1's share, to the nearest hundredth. Against uniform play, always giving action 0 gains 0.22
    in group 0 and 0.22 − 0.4 × `disparity` in group 1.
    """
    disparity, minority = number("disparity", disparity, 0, 1.15), number("minority", minority, 0.01, 0.5)
    group = np.repeat(np.arange(100) < round(100 * minority), 21).astype(np.int64)
    severity = np.tile(np.arange(-10, 11) / 10, 100)
    means = np.array([0.8, 0.3, 0.64]) - 0.1 * severity[:, None]
    means[:, 0] -= 0.6 * disparity * group
    return Environment(
        name="patient_groups",
        actions=(0, 1, 2),
        population=Rounds(pd.DataFrame({"group": group, "severity": severity}), means, means),
        noise=bernoulli_noise,
        context=("group", "severity"),
        reward_range=(0, 1),
        policies={"first action": "always:0", "same for both": "always:2", "by group": "rule:2 if group == 1 else 0"},
        hints=lambda n: {"group_column": 0},
    )


ENVIRONMENTS: dict[str, Callable[..., Environment]] = {"arm_groups": arm_groups, "patient_groups": patient_groups}
