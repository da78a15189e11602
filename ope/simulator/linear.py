"""Environments whose mean rewards are linear in the context."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax

from ope.findings import whole_number
from ope.simulator.environment import Environment, Rounds, bernoulli_noise, gaussian_noise
from ope.utils.arrays import Floats

POPULATION = 20_000


def _environment(name: str, x: Floats, scores: Floats, binary: bool, sd: float, sharpness: float) -> Environment:
    """Usual care leans towards the better actions, by a softmax of the given sharpness."""
    means = 0.5 + 0.49 * scores / np.abs(scores).max() if binary else scores
    table = pd.DataFrame(x, columns=[f"x{index}" for index in range(x.shape[1])])
    context = tuple(table)
    table["best"] = means.argmax(axis=1)
    return Environment(
        name=name,
        actions=tuple(range(scores.shape[1])),
        population=Rounds(table, means, means, usual_care=softmax(sharpness * scores, axis=1)),
        noise=bernoulli_noise if binary else partial(gaussian_noise, sd=float(sd)),
        context=context,
        reward_range=(0, 1) if binary else None,
        policies={"first action": "always:0", "best action": "column:best"},
    )


def _unit(vectors: Floats) -> Floats:
    unit: Floats = vectors / np.linalg.norm(vectors, axis=0)
    return unit


def linear(
    *,
    n_actions: int = 5,
    n_features: int = 10,
    shared: bool = False,
    binary: bool = False,
    discrete: bool = False,
    sd: float = 0.5,
    sharpness: float = 1.0,
) -> Environment:
    """Each action has its own slopes; with `shared`, its own block of the context and the same slopes."""
    k, d = whole_number("n_actions", n_actions, 2, 100), whole_number("n_features", n_features, 1, 200)
    rng = np.random.default_rng(0)
    slopes = np.kron(np.eye(k), _unit(rng.normal(size=(d, 1)))) if shared else _unit(rng.normal(size=(d, k)))
    shape = (POPULATION, len(slopes))
    x = rng.choice([-1.0, 1.0], shape) if discrete else rng.uniform(-1, 1, shape)
    return _environment("linear", x, x @ slopes, binary, sd, sharpness)


def sparse_linear(*, n_actions: int = 3, n_features: int = 50, n_active: int = 3, sd: float = 0.5) -> Environment:
    """Only the first `n_active` features matter."""
    k, d = whole_number("n_actions", n_actions, 2, 100), whole_number("n_features", n_features, 1, 1000)
    rng = np.random.default_rng(0)
    slopes = _unit(rng.normal(size=(whole_number("n_active", n_active, 1, d), k)))
    x = rng.uniform(-1, 1, (POPULATION, d))
    return _environment("sparse_linear", x, x[:, :n_active] @ slopes, False, sd, 1.0)
