"""The simulated log that every tool is timed on: 20 features, 5 actions and a binary outcome."""

import numpy as np
import pandas as pd

ROWS, FEATURES, ACTIONS = 1_000_000, 20, 5
CONTEXT = [f"x{index}" for index in range(FEATURES)]
PREDICTIONS = {action: f"q{action}" for action in range(ACTIONS)}
THRESHOLD, RESAMPLES = 10.0, 2000


def make_log(rows, seed=0):
    """The outcome is not linear in the features, so that boosted trees have something to find."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    x = rng.standard_normal((rows, FEATURES), dtype=np.float32)
    scores = np.exp(x @ fixed.normal(0, 0.12, (FEATURES, ACTIONS)))
    logging = scores / scores.sum(axis=1, keepdims=True)
    curved = np.sin(2 * x[:, :1]) + 0.7 * x[:, 1:2] * x[:, 2:3]
    means = 1 / (1 + np.exp(0.5 - curved - x @ fixed.normal(0, 0.1, (FEATURES, ACTIONS))))
    action = (logging.cumsum(axis=1)[:, :-1] < rng.random((rows, 1))).sum(axis=1)
    taken = np.arange(rows), action
    table = pd.DataFrame(x, columns=CONTEXT).assign(action=action, reward=(rng.random(rows) < means[taken]) * 1)
    table = table.assign(propensity=logging[taken], advice=x[:, :ACTIONS].argmax(axis=1))
    return table.assign(
        **{f"p{a}": logging[:, a] for a in range(ACTIONS)},
        **{f"q{a}": 0.9 * means[:, a] + 0.03 for a in range(ACTIONS)},
    )
