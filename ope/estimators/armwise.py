"""Estimators for a log with no context (Ma, Zhu, Jiao and Wainwright 2021).

`pulls` and `totals` are each arm's count and sum of rewards, with any leading axes for separate logs.
"""

import numpy as np

from ope.utils.arrays import Bools, Floats, Ints


def plug_in(target: Floats, pulls: Ints, totals: Floats) -> Floats:
    """Each arm's sample mean, or 0 if it was never seen. It does not need the logging policy."""
    estimate: Floats = (totals / np.maximum(pulls, 1)) @ target
    return estimate


def switch(target: Floats, logging: Floats, heavy: Bools, pulls: Ints, totals: Floats) -> Floats:
    """Plug-in on the heavy arms, and importance sampling on the rest."""
    weights = np.divide(target, logging, out=np.zeros_like(target), where=~heavy & (logging > 0))
    estimate: Floats = plug_in(target * heavy, pulls, totals) + totals @ weights / pulls.sum(axis=-1)
    return estimate


def risk_rate(target: Floats, logging: Floats, heavy: Bools, n: int) -> float:
    """U(S). Switch's squared error is at most 3 U(S); at the best S, U is the minimax risk up to a constant."""
    light = ~heavy & (target > 0)
    return float(target[heavy].sum() ** 2 + (target[light] ** 2 / logging[light]).sum() / n)
