"""An environment that imitates the user's own log."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ope.arrays import Floats
from ope.evaluation.scored import Scored
from ope.evaluation.scoring import score
from ope.evaluation.settings import Settings
from ope.log import Records
from ope.simulator.environment import Environment, Rounds, bernoulli_noise
from ope.simulator.tabular import agent_context
from ope.workers import single_threaded


@dataclass(frozen=True)
class _Stored:
    """A policy whose probabilities travel with the rows, in columns of the table."""

    columns: Mapping[Any, str]

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({action: table[name] for action, name in self.columns.items()})


def _resampled_noise(means: Floats, rng: np.random.Generator, residuals: list[Floats]) -> Floats:
    noise: Floats = np.column_stack([rng.choice(pool, len(means)) for pool in residuals])
    return means + noise


def _residual_pools(scored: Scored) -> list[Floats]:
    """Each action's centred residuals, or everyone's for an action with few."""
    residual, action = scored.sample.residual, scored.sample.action
    pools = [residual[action == arm] for arm in range(len(scored.records.actions))]
    return [(kept := pool if len(pool) >= 30 else residual) - kept.mean() for pool in pools]


def imitate(records: Records, policies: Mapping[str, Any], settings: Settings) -> Environment:
    """The log's patients and contexts, with its fitted models as the truth."""
    if records.logging is None:  # Simulating needs every action's chance.
        records = replace(records, propensity=None, roles=replace(records.roles, adaptive=False))
    with single_threaded():
        scored = score(records, policies, replace(settings, missing="drop"))
    scored = scored.take(np.argsort(scored.records.patient, kind="stable"))
    records, sample = scored.records, scored.sample
    table = agent_context(records)
    table.columns = context = [f"x{index}" for index in range(table.shape[1])]
    stored, flags = {}, {}
    for number, name in enumerate(policies):
        columns = {action: f"policy{number}_{arm}" for arm, action in enumerate(records.actions)}
        table = table.assign(**dict(zip(columns.values(), scored.weighted(name).target.T, strict=True)))
        stored[name] = _Stored(columns)
    if records.available is not None:
        flags = {action: f"available{arm}" for arm, action in enumerate(records.actions)}
        table = table.assign(**dict(zip(flags.values(), records.available.T, strict=True)))
    means = np.clip(sample.predictions, 0, 1) if records.binary else sample.predictions
    return Environment(
        name="the log",
        actions=records.actions,
        population=Rounds(table, means, means, records.available, sample.logging),
        noise=bernoulli_noise if records.binary else partial(_resampled_noise, residuals=_residual_pools(scored)),
        context=tuple(context),
        goal=records.roles.goal or "max",
        reward_range=(0, 1) if records.binary else None,
        available=flags,
        visits=np.unique(records.patient, return_counts=True)[1] if records.roles.patient else None,
        policies=stored,
    )
