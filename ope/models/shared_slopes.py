"""Penalised regression in which each action's coefficients are shared ones plus its own.

Written out as one design this has (K + 1) d columns, nearly all zero. Solving action by action and then for the
shared part costs about (K + 1)² times less than a general solver does, and needs no n × K d matrix.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit, logit

from ope.models.design import Design
from ope.utils.arrays import Floats

# The penalised models keep this solver because the default fits fifteen of them in every evaluation.
# On 10,000 rows, 20 columns and 3 actions, one core takes 4 ms for a logistic fit. The same fit by statsmodels
# (GLM.fit_regularized, on the design written out) takes 82 ms.

MAX_ITERATIONS = 50
# A gain in log likelihood at which to stop. Newton's method converges quadratically, so the next is far smaller.
# Among thousands of sparse columns it is the gain for each column, whose noise alone is worth a half.
NEGLIGIBLE_GAIN = 1e-3
# The share of the gradient that an iterative step may leave, which is far below the gradient's own noise.
CG_TOLERANCE, MAX_CG_ITERATIONS = 1e-4, 200


def _newton_step(
    hessians: Floats, gradients: Floats, shared: Floats, own: Floats, shared_penalty: Floats, own_penalty: Floats
) -> tuple[Floats, Floats]:
    pulls = gradients - own_penalty * own
    solved = np.linalg.solve(hessians + np.diag(own_penalty), np.concatenate([hessians, pulls[..., None]], axis=2))
    transfer, alone = solved[..., :-1], solved[..., -1]
    schur = np.diag(shared_penalty) + own_penalty[:, None] * transfer.sum(axis=0)
    step = np.linalg.solve(schur, own_penalty * (own + alone).sum(axis=0) - shared_penalty * shared)
    return step, alone - transfer @ step


def _iterative_newton_step(
    designs: Sequence[Design],
    curvatures: Sequence[Floats],
    gradients: Floats,
    shared: Floats,
    own: Floats,
    shared_penalty: Floats,
    own_penalty: Floats,
) -> tuple[Floats, Floats]:
    """The same step by conjugate gradients, which never forms the Hessian of thousands of sparse columns.

    The best shared part is a fixed `pooling` times the sum of the actions' coefficients, so only those are unknown.
    """
    pooling = own_penalty / (shared_penalty + len(designs) * own_penalty)

    def penalty_gradient(coefficients: Floats) -> Floats:
        gradient: Floats = own_penalty * (coefficients - pooling * coefficients.sum(axis=0))
        return gradient

    def hessian_times(flat: Floats) -> Floats:
        step = flat.reshape(own.shape)
        parts = [x.transposed_times(c * x.times(beta)) for x, c, beta in zip(designs, curvatures, step, strict=True)]
        product: Floats = np.array(parts) + penalty_gradient(step)
        return product.ravel()

    # The preconditioner solves each column's own K × K system, by the Sherman–Morrison formula.
    inverse = 1 / (own_penalty + [x.squared().transposed_times(c) for x, c in zip(designs, curvatures, strict=True)])
    coupling = own_penalty * pooling / (1 - own_penalty * pooling * inverse.sum(axis=0))

    def precondition(flat: Floats) -> Floats:
        alone = inverse * flat.reshape(own.shape)
        solved: Floats = alone + inverse * coupling * alone.sum(axis=0)
        return solved.ravel()

    shape = (own.size, own.size)
    hessian, preconditioner = (LinearOperator(shape, each, dtype=float) for each in (hessian_times, precondition))
    pull = (gradients - penalty_gradient(shared + own)).ravel()
    step = cg(hessian, pull, rtol=CG_TOLERANCE, maxiter=MAX_CG_ITERATIONS, M=preconditioner)[0].reshape(own.shape)
    shared_step = pooling * step.sum(axis=0)
    return shared_step, step - shared_step


def fit_shared_slopes(
    designs: Sequence[Design],
    outcomes: Sequence[Floats],
    shared_penalty: Floats,
    own_penalty: Floats,
    *,
    logistic: bool,
    weights: Sequence[Floats] | None = None,
) -> Floats:
    """(K, d) coefficients, from a design and outcomes for each action.

    They minimise the log loss, or half the squared error, plus half of each penalty times its squared coefficient.
    """
    weights = [np.ones(len(y)) for y in outcomes] if weights is None else weights
    arms = list(zip(designs, outcomes, weights, strict=True))
    means = np.array([np.average(y, weights=w) for _, y, w in arms])
    shared: Floats = np.zeros(len(shared_penalty))
    own: Floats = np.zeros((len(designs), len(own_penalty)))

    def newton_step(fitted: Sequence[Floats], curvatures: Sequence[Floats]) -> tuple[Floats, Floats]:
        gradients = np.array([x.transposed_times(w * (y - f)) for (x, y, w), f in zip(arms, fitted, strict=True)])
        if designs[0].sparse is not None:
            return _iterative_newton_step(designs, curvatures, gradients, shared, own, shared_penalty, own_penalty)
        scaled = (x.dense * np.sqrt(c)[:, None] for x, c in zip(designs, curvatures, strict=True))
        return _newton_step(np.array([x.T @ x for x in scaled]), gradients, shared, own, shared_penalty, own_penalty)

    if not logistic:  # Centred, so that the levels' slight penalty does not depend on the outcome's origin.
        shared, own = newton_step(list(means), weights)
        own[:, 0] += means
        return shared + own

    def objective(shared: Floats, own: Floats) -> tuple[float, list[Floats]]:
        scores = [x.times(beta) for x, beta in zip(designs, shared + own, strict=True)]
        loss = sum(w @ (np.logaddexp(0, s) - y * s) for (_, y, w), s in zip(arms, scores, strict=True))
        return float(loss + (shared_penalty @ shared**2 + (own**2 @ own_penalty).sum()) / 2), scores

    own[:, 0] = logit(means)
    height, scores = objective(shared, own)
    for _ in range(MAX_ITERATIONS):
        chances = [expit(score) for score in scores]
        curvatures = [w * p * (1 - p) for w, p in zip(weights, chances, strict=True)]
        (shared_step, own_step), size = newton_step(chances, curvatures), 1.0
        while (trial := objective(shared + size * shared_step, own + size * own_step))[0] > height and size > 1e-6:
            size /= 2
        shared, own, gain = shared + size * shared_step, own + size * own_step, height - trial[0]
        height, scores = trial
        if gain < NEGLIGIBLE_GAIN * (1 if designs[0].sparse is None else len(shared)):
            break
    return shared + own
