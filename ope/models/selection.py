"""Choosing among candidate models by their held-out predictions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from ope.models.features import Features
from ope.models.learners import Predictor, Training
from ope.utils.arrays import Floats, pick

SPLINES, TREES, SHARES = "splines and products", "boosted trees", "overall shares"
# Ridge penalties on the log odds, each some twenty times the next. The first suits hundreds of columns of noise.
STRONG, MODERATE, LIGHT = 1 / 0.004, 1 / 0.06, 1 / 2
# A reward model that cuts the squared error by less than this narrows an interval by under 1.5%,
# which does not pay for the trees' noise and cost.
WORTHWHILE = 0.03
# An exponent over 1 undoes a penalty's shrinkage. Much more than that would only amplify noise.
MAX_EXPONENT = 1.5

# The chosen candidates, with the exponent of each in their product.
Blend = Mapping[str, float]


class HeldOut(NamedTuple):
    """Rows that the candidates did not learn from."""

    data: Training
    names: Sequence[str]
    predictions: Callable[[Iterable[str]], dict[str, Floats]]  # a candidate is fitted when it is first asked for


Selector = Callable[[HeldOut], tuple[Blend, dict[str, float]]]


def squared_errors(held_out: HeldOut, names: Iterable[str]) -> dict[str, float]:
    data = held_out.data
    return {
        name: float(np.average((data.outcome - pick(predictions, data.action)) ** 2, weights=data.weight))
        for name, predictions in held_out.predictions(names).items()
    }


def select_reward(held_out: HeldOut) -> tuple[Blend, dict[str, float]]:
    losses = squared_errors(held_out, held_out.names)
    best = min(losses, key=lambda name: losses[name] / (1 - WORTHWHILE * (name == TREES)))
    return {best: 1.0}, losses


def _log(chances: Floats) -> Floats:
    logs: Floats = np.log(np.maximum(chances, 1e-9))
    return logs


def select_propensity(held_out: HeldOut) -> tuple[Blend, dict[str, float]]:
    """Weigh the best linear model against splines and trees by log loss, which also calibrates them.

    Regularised models are under-confident and so leave confounding in place. Exponents on their
    departures from the overall shares may add up to more than 1, and undo that.
    """
    data, chances = held_out.data, held_out.predictions(held_out.names)
    losses = {name: -float(np.average(_log(pick(p, data.action)), weights=data.weight)) for name, p in chances.items()}
    linear = sorted(set(losses) - {SPLINES, TREES, SHARES}, key=lambda name: (losses[name], name))[:1]
    names = linear + [name for name in (SPLINES, TREES) if name in losses]
    # A row whose action its fold never saw is equally wrong under every blend.
    seen = pick(chances[SHARES], data.action) > 0
    if not seen.any():
        return {SHARES: 1.0}, losses
    base, action, weights = (
        _log(chances[SHARES][seen]),
        data.action[seen],
        data.weights[seen] / data.weights[seen].sum(),
    )
    departures = np.stack([_log(chances[name][seen]) - base for name in names])
    taken = np.array([weights @ pick(departure, action) for departure in departures])

    def loss(exponents: Floats) -> tuple[float, Floats]:
        logs = log_softmax(base + np.tensordot(exponents, departures, 1), axis=1)
        return float(-weights @ pick(logs, action)), np.tensordot(
            departures, weights[:, None] * np.exp(logs), 2
        ) - taken

    fit = minimize(loss, np.full(len(names), 1 / len(names)), jac=True, bounds=[(0, MAX_EXPONENT)] * len(names))
    exponents = {name: round(float(x), 2) for name, x in zip(names, fit.x, strict=True) if round(x, 2)}
    return exponents | {SHARES: 1 - sum(exponents.values())}, losses


def describe(blend: Blend) -> str:
    if len(blend) == 1:
        return next(iter(blend))
    return " + ".join(f"{exponent:g} × {name}" for name, exponent in blend.items() if name != SHARES)


def combine(blend: Blend, predictors: Mapping[str, Predictor]) -> Predictor:
    parts = [(exponent, predictors[name]) for name, exponent in blend.items()]
    if len(parts) == 1:
        return parts[0][1]

    def predict(features: Features) -> Floats:
        chances: Floats = softmax(sum(exponent * _log(part(features)) for exponent, part in parts), axis=1)
        return chances

    return predict
