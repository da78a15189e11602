"""Choosing among candidate models by their held-out predictions."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from ope.models.features import Features
from ope.models.learners import Predictor, Training
from ope.utils.arrays import Floats, pick

TREES, SHARES = "boosted trees", "overall shares"
# A reward model that cuts the squared error by less than this narrows an interval by under 1.5%,
# which does not pay for the trees' noise and cost.
WORTHWHILE = 0.03
# An exponent over 1 undoes a penalty's shrinkage. Much more than that would only amplify noise.
MAX_EXPONENT = 1.5

# The chosen candidates, with the exponent of each in their product.
Blend = Mapping[str, float]
Selector = Callable[[Mapping[str, Floats], Training], tuple[Blend, dict[str, float]]]


def select_reward(held_out: Mapping[str, Floats], data: Training) -> tuple[Blend, dict[str, float]]:
    losses = {name: float(np.mean((data.outcome - pick(q, data.action)) ** 2)) for name, q in held_out.items()}
    best = min(losses, key=lambda name: losses[name] / (1 - WORTHWHILE * (name == TREES)))
    return {best: 1.0}, losses


def _log(chances: Floats) -> Floats:
    logs: Floats = np.log(np.maximum(chances, 1e-9))
    return logs


def select_propensity(held_out: Mapping[str, Floats], data: Training) -> tuple[Blend, dict[str, float]]:
    """Weigh the best linear model against the trees by log loss, which also calibrates them.

    Regularised models are under-confident and so leave confounding in place. Exponents on their
    departures from the overall shares may add up to more than 1, and undo that.
    """
    losses = {name: float(-_log(pick(chances, data.action)).mean()) for name, chances in held_out.items()}
    linear = sorted(set(losses) - {TREES, SHARES}, key=lambda name: (losses[name], name))[:1]
    names = linear + [TREES] * (TREES in losses)
    # A row whose action its fold never saw is equally wrong under every blend.
    seen = pick(held_out[SHARES], data.action) > 0
    base, action = _log(held_out[SHARES][seen]), data.action[seen]
    departures = np.stack([_log(held_out[name][seen]) - base for name in names])
    if not seen.any():
        return {SHARES: 1.0}, losses
    taken = np.array([pick(departure, action).mean() for departure in departures])

    def loss(exponents: Floats) -> tuple[float, Floats]:
        logs = log_softmax(base + np.tensordot(exponents, departures, 1), axis=1)
        return float(-pick(logs, action).mean()), np.tensordot(departures, np.exp(logs), 2) / len(action) - taken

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
