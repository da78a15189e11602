"""A simulated micro-randomised trial of walking prompts."""

from functools import partial

import numpy as np
import pandas as pd

from ope.findings import InputError, whole_number
from ope.simulator.environment import Environment, Rounds, gaussian_noise

PEOPLE = 1000


def mobile_health(*, decisions: int = 60, chance: float = 0.6) -> Environment:
    """A prompt helps people who have been still, and less as the days pass. It cannot be sent while they drive."""
    if not 0 < chance < 1:
        raise InputError("chance must lie between 0 and 1")
    rng, n = np.random.default_rng(0), PEOPLE * whole_number("decisions", decisions, 1, 1000)
    habit, response = (np.repeat(rng.normal(0, sd, PEOPLE), decisions) for sd in (0.5, 0.15))
    day = np.tile(np.arange(decisions) // 5, PEOPLE)
    recent, home, free = (0.6 * habit + rng.normal(size=n)).round(2), rng.random(n) < 0.5, rng.random(n) < 0.8
    resting = 3 + habit + 0.4 * recent - 0.3 * home
    means = np.column_stack([resting, resting + 0.25 - 0.3 * recent - 0.3 * day / (day.max() + 1) + response])
    table = pd.DataFrame({"day": day, "recent_steps": recent, "at_home": home * 1, "can_send": free})
    available = np.column_stack([np.ones(n, bool), free])
    return Environment(
        name="mobile_health",
        actions=("wait", "send"),
        population=Rounds(table, means, means, available, np.column_stack([1 - chance * free, chance * free])),
        noise=partial(gaussian_noise, sd=1.0),
        context=("day", "recent_steps", "at_home"),
        reward="log_steps",
        available={"send": "can_send"},
        visits=np.full(PEOPLE, decisions),
        policies={
            "never send": "always:wait",
            "send when still": "rule:'send' if can_send and recent_steps < 0 else 'wait'",
        },
    )
