"""Bounds by betting, which hold at every sample size (Waudby-Smith, Wu, Ramdas, Karampatziakis and Mineiro 2022)."""

import numpy as np
from scipy.optimize import brentq

from ope.estimators.sample import WeightedSample, running_means
from ope.utils.arrays import Floats, pick, row_dot

# No score falls below minus this. A larger value uses the model more, and allows smaller bets.
TRUNCATION = 2.0
MIN_ROWS = 20


def scores(rows: WeightedSample, rewards: Floats) -> tuple[Floats, float]:
    """Unbiased scores for rewards in [0, 1], in the rows' order, and how far below 0 they can go.

    The model is each action's mean over earlier rows; cross-fitted predictions would void the guarantee.
    """
    sample = rows.sample
    if sample.logging is None:
        return rows.weights * rewards, 0.0
    with np.errstate(divide="ignore"):
        model = np.minimum(
            running_means(sample.action, rewards, rows.target.shape[1], 0.5), TRUNCATION / rows.all_weights
        )
    return rows.weights * (rewards - pick(model, sample.action)) + row_dot(rows.target, model), TRUNCATION


def lower_bound(values: Floats, depth: float, least: float, alpha: float, *, anytime: bool) -> float:
    """A bound on the values' mean, which is in [least, 1], that fails with chance at most `alpha`.

    No value is below −`depth`. With `anytime`, no bet depends on the number of values, so the bounds from
    every prefix hold together.
    """
    t = np.arange(1, len(values) + 1)
    spread = (0.25 + np.cumsum((values - np.cumsum(values) / t) ** 2)) / (t + 1)
    horizon = t * np.log1p(t) if anytime else len(values)
    bets = np.sqrt(2 * np.log(1 / alpha) / (np.append(0.25, spread[:-1]) * horizon))

    def surplus(mean: float) -> float:
        stakes = np.minimum(bets, 0.5 / max(depth + mean, 1e-12))
        return float(np.cumsum(np.log1p(stakes * (values - mean))).max() + np.log(alpha))

    if surplus(least) <= 0:
        return least
    return 1.0 if surplus(1.0) >= 0 else float(brentq(surplus, least, 1.0, xtol=1e-9))


def shift_in_mean(values: Floats) -> float:
    """The largest z between the first values and the rest, over cuts that favour the start, where bets are boldest."""
    cuts = [cut for share in 2 ** -np.arange(0.25, 6, 0.25) if (cut := int(share * len(values))) >= MIN_ROWS]
    if not (overall := values.var()):
        return 0.0

    def z(first: Floats, rest: Floats) -> float:
        noise = sum(max(side.var(), overall) / len(side) for side in (first, rest))
        return float(abs(first.mean() - rest.mean()) / np.sqrt(noise))

    return max((z(values[:cut], values[cut:]) for cut in cuts), default=0.0)


def running_mean_radius(n: int, alpha: float) -> float:
    """How far the mean of n values in [0, 1] can ever be from the mean of their conditional expectations.

    Robbins's normal mixture, two-sided, which needs no constant mean.
    """
    prior = 25.0
    return float(np.sqrt((n / 4 + prior) * np.log((n / 4 + prior) / (prior * alpha**2))) / n)
