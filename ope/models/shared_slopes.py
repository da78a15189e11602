"""Penalised regression in which each action's coefficients are shared ones plus its own.

Written out as one design this has (K + 1) d columns, nearly all zero. Solving action by action and then for the
shared part costs about (K + 1)² times less than a general solver does, and needs no n × K d matrix.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from ope.utils.arrays import Floats

# The penalised models keep this solver because the default fits fifteen of them in every evaluation.
# On 10,000 rows, 20 columns and 3 actions, one core takes 4 ms for a logistic fit. The same fit by statsmodels
# (GLM.fit_regularized, on the design written out) takes 82 ms.

MAX_ITERATIONS = 50
# A gain in log likelihood at which to stop. Newton's method converges quadratically, so the next is far smaller.
NEGLIGIBLE_GAIN = 1e-3


def _newton_step(
    hessians: Floats, gradients: Floats, shared: Floats, own: Floats, shared_penalty: Floats, own_penalty: Floats
) -> tuple[Floats, Floats]:
    pulls = gradients - own_penalty * own
    solved = np.linalg.solve(hessians + np.diag(own_penalty), np.concatenate([hessians, pulls[..., None]], axis=2))
    transfer, alone = solved[..., :-1], solved[..., -1]
    schur = np.diag(shared_penalty) + own_penalty[:, None] * transfer.sum(axis=0)
    step = np.linalg.solve(schur, own_penalty * (own + alone).sum(axis=0) - shared_penalty * shared)
    return step, alone - transfer @ step


def fit_shared_slopes(
    designs: Sequence[Floats],
    outcomes: Sequence[Floats],
    shared_penalty: Floats,
    own_penalty: Floats,
    *,
    logistic: bool,
) -> Floats:
    """(K, d) coefficients, from a design and outcomes for each action. A design's first column is ones.

    They minimise the log loss, or half the squared error, plus half of each penalty times its squared coefficient.
    """
    means = np.array([y.mean() for y in outcomes])
    shared: Floats = np.zeros(len(shared_penalty))
    own: Floats = np.zeros((len(designs), len(own_penalty)))
    if not logistic:  # Centred, so that the levels' slight penalty does not depend on the outcome's origin.
        hessians = np.array([x.T @ x for x in designs])
        gradients = np.array([x.T @ (y - mean) for x, y, mean in zip(designs, outcomes, means, strict=True)])
        step, own = _newton_step(hessians, gradients, shared, own, shared_penalty, own_penalty)
        own[:, 0] += means
        return step + own

    def objective(shared: Floats, own: Floats) -> tuple[float, list[Floats]]:
        scores = [x @ beta for x, beta in zip(designs, shared + own, strict=True)]
        loss = sum(np.logaddexp(0, score).sum() - y @ score for score, y in zip(scores, outcomes, strict=True))
        return float(loss + (shared_penalty @ shared**2 + (own**2 @ own_penalty).sum()) / 2), scores

    own[:, 0] = logit(means)
    height, scores = objective(shared, own)
    for _ in range(MAX_ITERATIONS):
        chances = [expit(score) for score in scores]
        scaled = [x * np.sqrt(p * (1 - p))[:, None] for x, p in zip(designs, chances, strict=True)]
        hessians = np.array([x.T @ x for x in scaled])
        gradients = np.array([x.T @ (y - p) for x, y, p in zip(designs, outcomes, chances, strict=True)])
        steps, size = _newton_step(hessians, gradients, shared, own, shared_penalty, own_penalty), 1.0
        while (trial := objective(shared + size * steps[0], own + size * steps[1]))[0] > height and size > 1e-6:
            size /= 2
        shared, own, gain = shared + size * steps[0], own + size * steps[1], height - trial[0]
        height, scores = trial
        if gain < NEGLIGIBLE_GAIN:
            break
    return shared + own
