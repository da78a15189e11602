"""Small simulated logs, and ways to look at results."""

from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import ope
from ope.cli import app
from ope.estimators.sample import Sample, WeightedSample

ROOT = Path(__file__).parents[1]

# Two contexts and two actions, for which every quantity is known in closed form.
CONTEXTS = np.array([0.6, 0.4])
LOGGING = np.array([[0.9, 0.1], [0.3, 0.7]])
TARGET = np.array([[0.2, 0.8], [0.9, 0.1]])
MEANS = np.array([[0.3, 0.6], [0.8, 0.4]])


def exact_fixture():
    """1,000 rows whose frequencies are exactly the fixture's probabilities."""
    rows = [
        (x, a, r)
        for x in (0, 1)
        for a in (0, 1)
        for r in (0, 1)
        for _ in range(round(1000 * CONTEXTS[x] * LOGGING[x, a] * (MEANS[x, a] if r else 1 - MEANS[x, a])))
    ]
    table = pd.DataFrame(rows, columns=["x", "a", "r"])
    x = table["x"].to_numpy()
    return table.assign(p1=LOGGING[x, 1], pi0=TARGET[x, 0], pi1=TARGET[x, 1], q0=MEANS[x, 0], q1=MEANS[x, 1])


def weighted(action, reward, logging, predictions, target):
    action, logging = np.asarray(action), np.asarray(logging, float)
    sample = Sample(
        action=action,
        reward=np.asarray(reward, float),
        propensity=logging[np.arange(len(action)), action],
        logging=logging,
        predictions=np.asarray(predictions, float),
        unsupported=logging == 0,
        coin=np.random.default_rng(0).random(len(action)),
    )
    return WeightedSample(sample, np.asarray(target, float))


def trial(n=400, seed=0, chance=0.5):
    """A simulated two-arm trial. B raises the chance of y from 0.3 to 0.5, and x from 0 to 1 raises it by 0.2."""
    rng = np.random.default_rng(seed)
    x, b = rng.random(n), rng.random(n) < chance
    y = rng.random(n) < 0.2 + 0.2 * x + 0.2 * b
    return pd.DataFrame({"x": x, "a": np.where(b, "B", "A"), "p": np.where(b, chance, 1 - chance), "y": y.astype(int)})


def log_of(table, **roles):
    return ope.Log(table, **{"action": "a", "reward": "y", "context": ["x"], "propensity": "p"} | roles)


def run(table, policy="always:B", roles=None, **options):
    """Evaluate one policy quickly."""
    policies = policy if isinstance(policy, dict) else {"new": policy}
    quick = {"reward_model": "linear", "n_resamples": 400, "n_jobs": 1}
    return ope.evaluate(log_of(table, **roles or {}), policies, **quick | options)


def row(result, estimator="dr", policy=None):
    rows = result.estimates[result.estimates["estimator"] == estimator]
    return (rows if policy is None else rows[rows["policy"] == policy]).iloc[0]


def findings(result):
    return {finding.code: finding for finding in result.findings}


def cli(*arguments, **options):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False, **options)
