"""The competitive ratio proper: the price of not knowing the logging policy (Ma, Zhu, Jiao and Wainwright 2021)."""

from collections.abc import Sequence

import numpy as np

from ope.diagnostics.bounds import WeightDistribution
from ope.estimators import armwise
from ope.findings import whole_number
from ope.utils.arrays import Bools, Floats
from ope.utils.results import TableResult

# The loggers differ in how often they are expected to try each of the target's arms, and the rewards in their mean.
EXPECTED_PULLS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
REWARD_MEANS = (0.5, 0.75, 1.0)


def solve_program(target: Floats, logging: Floats, n: int) -> Floats:
    """The v that minimises sqrt(Σ (π − v)² / 8nμ) + Σ |v| / 2. Switch uses plug-in where it is not zero."""
    seen = (target > 0) & (logging > 0)
    critical = WeightDistribution(target[seen] / logging[seen], logging[seen]).critical_weight(n)
    solution: Floats = np.maximum(target - critical * logging, 0)
    return solution


def worst_errors(target: Floats, logging: Floats, n: int, repeats: int, rng: np.random.Generator) -> list[Floats]:
    """Squared errors of plug-in and of Switch over simulated logs, each at its own worst reward law."""
    heavy: Bools = solve_program(target, logging, n) > 0
    pulls, plug_in, switch = rng.multinomial(n, logging, repeats), [], []
    for mean in REWARD_MEANS:
        totals = rng.binomial(pulls, mean).astype(np.float64)
        plug_in.append((armwise.plug_in(target, pulls, totals) - mean) ** 2)
        switch.append((armwise.switch(target, logging, heavy, pulls, totals) - mean) ** 2)
    return [max(errors, key=np.mean) for errors in (plug_in, switch)]


def competitive_ratio_study(
    supports: Sequence[int] = (1, 2, 4, 8, 16, 32, 64, 128), *, repeats: int = 4000, seed: int = 0
) -> TableResult:
    """For a target that is uniform on s arms, plug-in's worst error relative to Switch's, over a family of loggers.

    Switch knows the logger and is minimax up to a constant, so its worst error, or plug-in's if that is less,
    stands in for the minimax risk.
    """
    rng, rows = np.random.default_rng(whole_number("seed", seed, 0)), []
    n = 20 * max(whole_number("A support size", s, 1, 2000) for s in supports)
    for s in supports:
        target, candidates = np.append(np.full(s, 1 / s), 0), []
        for expected in EXPECTED_PULLS:
            logging = np.append(np.full(s, expected / n), 1 - s * expected / n)
            plug_in, switch = worst_errors(target, logging, n, whole_number("repeats", repeats, 2), rng)
            best = min(plug_in, switch, key=np.mean)
            ratio = plug_in.mean() / best.mean()
            candidates.append(
                {
                    "support": s,
                    "ratio": ratio,
                    "ratio_se": (plug_in - ratio * best).std() / best.mean() / np.sqrt(repeats),
                    "expected_pulls": expected,
                    "plug_in_mse": plug_in.mean(),
                    "switch_mse": switch.mean(),
                    "risk_rate": armwise.risk_rate(target, logging, solve_program(target, logging, n) > 0, n),
                }
            )
        rows.append(max(candidates, key=lambda row: row["ratio"]))
    settings = {"n": n, "repeats": repeats, "expected_pulls": EXPECTED_PULLS, "reward_means": REWARD_MEANS}
    return TableResult("competitive_ratio", rows, {"simulated": True}, settings, seed)
