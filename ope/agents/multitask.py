"""Agents that learn a linear model for each person and arm, and share what they learn between people.

The context's number at `person_column`, counted from 0, says who it is: from 0 to `n_people` − 1. The other numbers,
and an intercept, are the features. Without `person_column` everyone is one person, and the whole context is features.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ope.agents.core import Agent, Learner, best_of, checked_context, number, positive
from ope.agents.quadrature import largest_normal
from ope.agents.regression import Ridge
from ope.findings import InputError, whole_number
from ope.utils.arrays import Floats

MAX_PEOPLE = 2000
MAX_JOINT_PARAMETERS = 2000


def _numbers(values: ArrayLike, problem: str) -> Floats:
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if not np.isfinite(array).all():
        raise InputError(problem)
    return array


def _inverse(precisions: Floats) -> Floats:
    # A slightly heavier diagonal keeps a prior from being rounded away beside very large features.
    inverses: Floats = np.linalg.inv(precisions * (1 + 1e-12 * np.eye(precisions.shape[-1])))
    return inverses


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


class _Panel(Learner):
    def __init__(self, n_actions: int, n_features: int, person_column: int | None, n_people: int | None) -> None:
        super().__init__(n_actions)
        self.n_features = whole_number("n_features", n_features, 0)
        if (person_column is None) != (n_people is None):
            raise InputError("Give both person_column, the person's position in the context, and n_people.")
        self.person_column = (
            None if person_column is None else whole_number("person_column", person_column, 0, n_features - 1)
        )
        self.n_people = 1 if n_people is None else whole_number("n_people", n_people, 1, MAX_PEOPLE)
        self._d = n_features + (person_column is None)

    def _read(self, context: Floats) -> tuple[int, Floats]:
        """The person, and the intercept and features."""
        values = checked_context(context, self.n_features).tolist()
        person = 0.0 if self.person_column is None else values.pop(self.person_column)
        if person % 1 or not 0 <= person < self.n_people:
            raise InputError(
                f"The person, at position {self.person_column} of the context, must be a whole number from 0 to "
                f"{self.n_people - 1}."
            )
        return int(person), np.array([1.0, *values])


class _Joint(_Panel):
    """One LinUCB on the person's features ⊗ the context's, whose cost grows as the square of their number."""

    def _share(self, kernel: Floats, alpha: float, ridge: float, degree: int = 1) -> None:
        values, vectors = np.linalg.eigh(kernel)
        if values[0] < -1e-8 * values[-1] or values[-1] <= 0:
            raise InputError("The people's similarity must be positive semi-definite, and not all zero.")
        kept = values > 1e-12 * values[-1]
        self._people = vectors[:, kept] * np.sqrt(values[kept])
        self.alpha, self.degree, self._model = number("alpha", alpha), degree, Ridge(self.n_actions, ridge)
        if (size := int(kept.sum()) * self._d**degree) > MAX_JOINT_PARAMETERS:
            raise InputError(
                f"These people and features make {size:,} parameters an arm, and the most is "
                f"{MAX_JOINT_PARAMETERS:,}. Use fewer, or club or intelligent_pooling, which keep small models."
            )

    def _rows(self, context: Floats) -> Floats:
        person, x = self._read(context)
        row: Floats = self._people[person]
        for _ in range(self.degree):
            row = (row.reshape(-1, 1) * x).reshape(1, -1)
        return row

    def upper_limits(self, context: Floats) -> Floats:
        """(K,) each arm's index."""
        means, widths = self._model.predict(self._rows(context))
        return means + self.alpha * widths

    def probabilities(self, context: Floats) -> Floats:
        return best_of(self.upper_limits(context))

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self._model.add(self._rows(context), action, reward)


class GOBLin(_Joint):
    """LinUCB that draws neighbours in a known graph together (Cesa-Bianchi, Gentile and Zappella 2013).

    `edges` is pairs of people, or those pairs end to end; by default everyone is everyone's neighbour. The penalty
    is `ridge` × (Σ‖θᵢ‖² + `strength` × Σ‖θᵢ − θⱼ‖² over edges), and the paper has both at 1. A constant `alpha`
    stands in for its confidence radius, which explores too much for a few thousand rounds.
    """

    def __init__(
        self,
        n_actions: int,
        n_features: int,
        *,
        person_column: int | None = None,
        n_people: int | None = None,
        edges: ArrayLike | None = None,
        strength: float = 10.0,
        alpha: float = 1.0,
        ridge: float = 0.25,
    ) -> None:
        super().__init__(n_actions, n_features, person_column, n_people)
        n = self.n_people
        linked = np.ones((n, n)) if edges is None else self._adjacency(edges)
        laplacian = np.diag(linked.sum(axis=1)) - linked
        self._share(np.linalg.inv(np.eye(n) + number("strength", strength) * laplacian), alpha, ridge)

    def _adjacency(self, edges: ArrayLike) -> Floats:
        problem = f"edges must list pairs of people, who are numbered from 0 to n_people − 1 = {self.n_people - 1}."
        ends = _numbers(edges, problem)
        paired = ends.shape[1:] == (2,) or (ends.ndim == 1 and len(ends) % 2 == 0)
        if not paired or not np.isin(ends, np.arange(self.n_people)).all():
            raise InputError(problem)
        first, second = ends.astype(np.intp).reshape(-1, 2).T
        linked = np.zeros((self.n_people, self.n_people))
        linked[first, second] = linked[second, first] = 1
        return linked


class KMTLUCB(_Joint):
    """Kernel UCB whose kernel is the people's `similarity` × (1 + x·x′)^`degree` (Deshmukh, Dogan and Scott 2017).

    `similarity` is an (n, n) matrix, its rows end to end, or one number for any two people: 0 learns each apart, and
    1 pools them. It is given, not estimated. The fit is in the primal form, which is exact and costs the same in
    every round, but rules out a Gaussian kernel on the context. `alpha` is a constant in place of the paper's radius.
    """

    def __init__(
        self,
        n_actions: int,
        n_features: int,
        *,
        person_column: int | None = None,
        n_people: int | None = None,
        similarity: ArrayLike = 0.8,
        degree: int = 1,
        alpha: float = 1.0,
        ridge: float = 1.0,
    ) -> None:
        super().__init__(n_actions, n_features, person_column, n_people)
        n = self.n_people
        problem = f"similarity must be a number from 0 to 1, or a symmetric matrix for the {n} people."
        kernel = _numbers(similarity, problem)
        if kernel.ndim == 0:
            kernel = np.where(np.eye(n), 1.0, number("similarity", similarity, 0, 1))
        if kernel.size != n * n or not np.allclose(kernel.reshape(n, n), kernel.reshape(n, n).T):
            raise InputError(problem)
        self._share(kernel.reshape(n, n), alpha, ridge, whole_number("degree", degree, 1, 4))


class _Sums(_Panel):
    """Keeps Σxxᵀ and Σxy for each person and arm."""

    def __init__(self, n_actions: int, n_features: int, person_column: int | None, n_people: int | None) -> None:
        super().__init__(n_actions, n_features, person_column, n_people)
        self._xx = np.zeros((self.n_people, n_actions, self._d, self._d))
        self._xy = np.zeros((self.n_people, n_actions, self._d))

    def _add(self, context: Floats, action: int, reward: float) -> int:
        person, x = self._read(context)
        self._xx[person, action] += x[:, None] * x
        self._xy[person, action] += reward * x
        return person


class CLUB(_Sums):
    """LinUCB pooled over clusters of people that it finds as it goes (Gentile, Li and Zappella 2014).

    Everyone starts linked, where the paper uses a sparse random graph, and `clusters` numbers the connected parts. The
    bonus is `alpha` sqrt(xᵀM⁻¹x log(t + 1)), with `alpha` in the reward's units and far under the analysis's.

    The rule for cutting a link is a heuristic, and not the paper's. Its plain distance between two people's estimates
    is mostly noise from arms that they seldom get, and did no better than learning each person apart. Here the
    difference Δ is weighed by its precision: the link goes for good once Σ Δᵀ(Mᵢ⁻¹ + Mⱼ⁻¹)⁻¹Δ over the arms exceeds
    `split` × `sigma`² × (a person's number of parameters + log t), where `sigma` is the noise's standard deviation.
    """

    def __init__(
        self,
        n_actions: int,
        n_features: int,
        *,
        person_column: int | None = None,
        n_people: int | None = None,
        alpha: float = 0.4,
        split: float = 0.45,
        sigma: float = 0.5,
    ) -> None:
        super().__init__(n_actions, n_features, person_column, n_people)
        self.alpha, self.split, n = number("alpha", alpha), positive("split", split), self.n_people
        self.clusters, self._linked = np.zeros(n, np.intp), np.ones((n, n), bool)
        self.sigma = positive("sigma", sigma)
        self._own, self._spread = np.zeros_like(self._xy), np.zeros_like(self._xx) + np.eye(self._d)

    def probabilities(self, context: Floats) -> Floats:
        person, x = self._read(context)
        members = self.clusters == self.clusters[person]
        solved = _inverse(np.eye(self._d) + self._xx[members].sum(axis=0)) @ x
        widths = np.sqrt(np.maximum(solved @ x, 0) * math.log(self.rounds + 2))
        return best_of(np.vecdot(solved, self._xy[members].sum(axis=0)) + self.alpha * widths)

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        person = self._add(context, action, reward)
        self._spread[person, action] = _inverse(np.eye(self._d) + self._xx[person, action])
        self._own[person, action] = self._spread[person, action] @ self._xy[person, action]
        others = np.flatnonzero(self._linked[person])
        gaps = self._own[others] - self._own[person]
        distances = (gaps * _times(_inverse(self._spread[others] + self._spread[person]), gaps)).sum(axis=(1, 2))
        limit = self.split * self.sigma**2 * (self.n_actions * self._d + math.log(self.rounds + 1))
        if len(cut := others[distances > limit]):
            from scipy.sparse.csgraph import connected_components

            self._linked[person, cut] = self._linked[cut, person] = False
            self.clusters = connected_components(self._linked, directed=False)[1]


class IntelligentPooling(_Sums):
    """Thompson sampling where a person's parameters are the population's plus a random effect (Tomkins et al. 2021).

    The population's have the prior standard deviation `prior_sd`. The noise's and the effects' start at `sigma` and
    `effect_sd`; every `refit` rounds, or never if it is 0, ten steps of EM move them up the marginal likelihood.
    Effects are independent, with a variance for each feature. Chances come from deterministic quadrature, and those
    under `clip` are raised to it. The paper clips two actions to [0.1, 0.8]; the default is 0.05, or 1/2K if less.
    """

    def __init__(
        self,
        n_actions: int,
        n_features: int,
        *,
        person_column: int | None = None,
        n_people: int | None = None,
        prior_sd: float = 1.0,
        effect_sd: float = 0.3,
        sigma: float = 0.5,
        refit: int = 100,
        clip: float | None = None,
    ) -> None:
        super().__init__(n_actions, n_features, person_column, n_people)
        self.prior_sd, self.refit = positive("prior_sd", prior_sd), whole_number("refit", refit, 0)
        self.effect_variances = np.full(self._d, positive("effect_sd", effect_sd) ** 2)
        self.noise_variance, self._yy = positive("sigma", sigma) ** 2, 0.0
        self.clip = min(0.05, 0.5 / n_actions) if clip is None else number("clip", clip, 0, 1 / n_actions)
        # Given the population's parameters p, a person's have the mean own + carry @ p and the covariance spread.
        self._own, self._carry, self._spread = (np.zeros_like(like) for like in (self._xy, self._xx, self._xx))
        self._evidence = np.zeros_like(self._xx)  # the precision that each person lends to p
        self._refresh(slice(None), slice(None))

    def _refresh(self, people: int | slice, arms: int | slice) -> None:
        cells, precisions = (people, arms), 1 / self.effect_variances
        data = self._xx[cells] / self.noise_variance
        spread = self._spread[cells] = _inverse(np.diag(precisions) + data)
        self._own[cells] = _times(spread, self._xy[cells]) / self.noise_variance
        self._carry[cells] = spread * precisions
        self._evidence[cells] = precisions[:, None] * (spread @ data)
        self._population_spread = _inverse(np.eye(self._d) / self.prior_sd**2 + self._evidence.sum(axis=0))
        self._population = _times(self._population_spread, precisions * self._own.sum(axis=0))

    def posterior(self, context: Floats) -> tuple[Floats, Floats]:
        """(K,) the posterior mean and standard deviation of each arm's mean reward, for this person and context."""
        person, x = self._read(context)
        carried = x @ self._carry[person]
        variances = self._spread[person] @ x @ x + np.vecdot(carried, _times(self._population_spread, carried))
        means = np.vecdot(self._own[person], x) + np.vecdot(carried, self._population)
        return means, np.sqrt(np.maximum(variances, 1e-12 * self.noise_variance))

    def probabilities(self, context: Floats) -> Floats:
        excess = np.maximum(largest_normal(*self.posterior(context)) - self.clip, 0)
        chances: Floats = self.clip + (1 - self.n_actions * self.clip) * excess / (float(excess.sum()) or 1)
        return chances

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self._refresh(self._add(context, action, reward), action)
        self._yy += reward**2
        if self.refit and (self.rounds + 1) % self.refit == 0:
            for _ in range(10):
                self._improve_variances()

    def _improve_variances(self) -> None:
        def covariance(carry: Floats) -> Floats:
            return self._spread + carry @ self._population_spread @ carry.swapaxes(-1, -2)

        means = self._own + _times(self._carry, self._population)
        squares = (means - self._population) ** 2 + covariance(self._carry - np.eye(self._d)).diagonal(0, -2, -1)
        residual = self._yy + np.sum(means * (_times(self._xx, means) - 2 * self._xy))
        residual += np.sum(self._xx * covariance(self._carry))
        # The lower limits keep constant rewards from driving a variance to zero.
        self.effect_variances = np.maximum(squares[self._xx[..., 0, 0] > 0].mean(axis=0), 1e-10 * self.prior_sd**2)
        self.noise_variance = max(float(residual) / (self.rounds + 1), 1e-8 * self.prior_sd**2)
        self._refresh(slice(None), slice(None))


AGENTS: dict[str, Callable[..., Agent]] = {
    "gob_lin": GOBLin,
    "club": CLUB,
    "kmtl_ucb": KMTLUCB,
    "intelligent_pooling": IntelligentPooling,
}
