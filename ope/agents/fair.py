"""Agents that are fair to arms, or to groups of patients. The notions differ, and each costs some reward.

The promises cover the agent's own choices, so a floor or an unavailable action can break them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ope.agents.core import Agent, Learner, best_of, evenly, number, positive
from ope.agents.means import ArmMeans
from ope.agents.quadrature import KNOTS, chance_of_largest
from ope.agents.regression import OwnSlopes, Ridge
from ope.findings import InputError, quoted, whole_number
from ope.utils.arrays import Floats

_NORMAL_POINTS = np.linspace(-4, 4, 25)
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_POINTS**2) / 2) / np.exp(-(_NORMAL_POINTS**2) / 2).sum()


class FairBandits(Learner):
    """Plays evenly among the arms whose intervals chain to the highest one (Joseph et al. 2016).

    With probability 1 − `delta`, no arm is ever favoured over a better one. In round t an arm with N pulls has the
    radius `sigma` sqrt(2 log(π²Kt² / 3`delta`) / N). The default `sigma` suits rewards from 0 to 1, and takes about
    4,000 pulls of each arm to part means 0.1 apart. A smaller one is quicker and gives up the guarantee.
    """

    def __init__(self, n_actions: int, *, delta: float = 0.05, sigma: float = 0.5) -> None:
        super().__init__(n_actions)
        self.delta, self.sigma = positive("delta", delta, 1), positive("sigma", sigma)
        self.counts, self._totals, self.active = np.zeros(n_actions), np.zeros(n_actions), np.ones(n_actions, bool)

    def probabilities(self, context: Floats) -> Floats:
        return evenly(self.active)

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self.counts[action] += 1
        self._totals[action] += reward
        if not self.counts.all():  # An unplayed arm's interval overlaps every other.
            return
        level = math.log((math.pi * (self.rounds + 1)) ** 2 * self.n_actions / (3 * self.delta))
        means, radii = self._totals / self.counts, self.sigma * np.sqrt(2 * level / self.counts)
        upper, lower = np.where(self.active, means + radii, -np.inf), means - radii
        reach = lower[upper.argmax()]
        while (lowest := lower[upper >= reach].min()) < reach:
            reach = lowest
        self.active = upper >= reach


class SmoothFairThompson(Learner):
    """Plays each arm with the chance that its next 0/1 reward would be the best (Liu et al. 2017), in closed form.

    Two arms' chances then differ by no more than their estimated means. Play is uniform until every arm has
    2 log(2K/`delta`) / `epsilon`² pulls: Hoeffding's count for knowing each difference to within `epsilon`, used in
    place of the paper's. The agent never settles on one arm, so its regret grows in proportion to time.
    """

    needs_unit_rewards = True

    def __init__(self, n_actions: int, *, epsilon: float = 0.2, delta: float = 0.05) -> None:
        super().__init__(n_actions)
        self.epsilon, self.delta = positive("epsilon", epsilon, 1), positive("delta", delta, 1)
        self.warm_up = math.ceil(2 * math.log(2 * n_actions / self.delta) / self.epsilon**2)
        self.counts, self._totals = np.zeros(n_actions), np.zeros(n_actions)
        points, weights = np.polynomial.legendre.leggauss(n_actions // 2 + 1)
        self._points, self._weights = (points[:, None] + 1) / 2, weights / 2

    def probabilities(self, context: Floats) -> Floats:
        if self.counts.min() < self.warm_up:
            return np.full(self.n_actions, 1 / self.n_actions)
        means = (self._totals + 0.5) / (self.counts + 1)  # under Jeffreys' prior
        # A success shared with S others wins 1/(1 + S) of the time, which is the integral of u^S from 0 to 1. Its
        # mean is a polynomial in u, so these few points integrate it exactly.
        factors = 1 - means + means * self._points
        wins = means * (self._weights @ (factors.prod(axis=1, keepdims=True) / factors))
        chances: Floats = wins + (1 - means).prod() / self.n_actions
        return chances

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self.counts[action] += 1
        self._totals[action] += reward


class MeritExposure(ArmMeans):
    """Plays each arm in proportion to its merit, exp(`steepness` × mean) (FairX-TS of Wang et al. 2021).

    The means are drawn from normal posteriors, as in `ThompsonGaussian`, and the chances are averaged over that
    draw by deterministic quadrature. The agent never settles on one arm, so its regret grows in proportion to time.
    """

    def __init__(self, n_actions: int, *, steepness: float = 4.0, sigma: float = 0.5) -> None:
        super().__init__(n_actions)
        self.steepness, self.sigma = number("steepness", steepness), positive("sigma", sigma)

    def _choose(self) -> Floats:
        # A softmax is the chance of being largest after adding Gumbel noise, which keeps the arms independent.
        centres = self.steepness * (self.means - self.means.max())
        sds = self.steepness * self.sigma / np.sqrt(self.counts)
        drawn = centres[:, None] + sds[:, None] * _NORMAL_POINTS
        knots = (centres + np.euler_gamma)[:, None] + np.sqrt(sds**2 + math.pi**2 / 6)[:, None] * KNOTS
        return chance_of_largest(
            knots, lambda x: np.exp(-np.exp(np.minimum(drawn - x[:, :, None], 6))) @ _NORMAL_WEIGHTS
        )


class MinimumPulls(Learner):
    """`AnytimeUCB`, except that the arm furthest behind its `rate` goes first (Fair-Learn of Patil et al. 2021).

    After every round t each arm has at least ⌊`rate` × t⌋ pulls. With `groups`, a group number for each arm, the
    promise is to each group instead, and its most promising arm is played. `rate` is one share or a list, each under
    1/G for G arms or groups; by default 0.05, or 1/2G if that is less. Under batched updates the shortfall can reach
    about a batch.
    """

    def __init__(
        self,
        n_actions: int,
        *,
        rate: float | Sequence[float] | None = None,
        groups: Sequence[int] | None = None,
        sigma: float = 0.5,
    ) -> None:
        super().__init__(n_actions)
        if groups is not None and np.shape(groups) != (n_actions,):
            raise InputError(f"groups must list a group number for each of the {n_actions} arms, not {quoted(groups)}.")
        numbers = range(n_actions) if groups is None else [whole_number("each group", group, 0) for group in groups]
        self.groups = np.unique(numbers, return_inverse=True)[1]
        n_groups = int(self.groups.max()) + 1
        given = np.ravel(np.array(min(0.05, 0.5 / n_groups) if rate is None else rate, object))
        rates = np.array([number("rate", value) for value in given])
        if len(rates) not in (1, n_groups) or rates.max() >= 1 / n_groups:
            raise InputError(f"rate must be under 1/{n_groups}: one share, or one for each of the arms or groups.")
        self.rates, self.sigma = np.resize(rates, n_groups), positive("sigma", sigma)
        self.counts, self._totals, self._group_counts = np.zeros(n_actions), np.zeros(n_actions), np.zeros(n_groups)

    def probabilities(self, context: Floats) -> Floats:
        t, pulls = self.rounds + 1, np.maximum(self.counts, 1)
        upper = self._totals / pulls + self.sigma * np.sqrt(2 * math.log(1 + t * math.log(t) ** 2) / pulls)
        upper[self.counts == 0] = np.inf
        owed = (self.rates * self.rounds - self._group_counts)[self.groups]
        if (most := owed.max()) > 0:
            upper[owed < most] = -np.inf
        return best_of(upper)

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self.counts[action] += 1
        self._totals[action] += reward
        self._group_counts[self.groups[action]] += 1


class FairLinUCB(Learner):
    """`LinUCB` with a bonus for arms that narrow the gap in reward between two groups (Huang et al. 2020).

    The context's number at `group_column`, counted from 0, is the group: 0 or 1. Without it there is no gap, and
    this is `LinUCB`. An arm's bonus is `gamma` × the narrowest confidence width × (1 − sign(G) Gₐ) / 2, for the gap
    G over all rounds and Gₐ over the arm's. The bonus fades with the width, so a `gamma` of a few does little
    after some hundreds of rounds, and the default is larger.

    Nothing is guaranteed. The gap narrows on average, at a large cost in reward and by serving the better-off group
    worse. In a single run it can widen, since a few unlucky outcomes can shut a fair arm out.
    """

    needs_unit_rewards = True

    def __init__(
        self,
        n_actions: int,
        n_features: int,
        *,
        group_column: int | None = None,
        gamma: float = 10.0,
        alpha: float = 1.0,
        ridge: float = 1.0,
    ) -> None:
        super().__init__(n_actions)
        self._features, self._model = OwnSlopes(n_actions, n_features), Ridge(n_actions, ridge)
        self.group_column = (
            None if group_column is None else whole_number("group_column", group_column, 0, n_features - 1)
        )
        self.gamma, self.alpha = number("gamma", gamma), number("alpha", alpha)
        self._counts, self._totals = np.zeros((2, n_actions)), np.zeros((2, n_actions))
        self._fairness = np.zeros(n_actions)

    def probabilities(self, context: Floats) -> Floats:
        means, widths = self._model.predict(self._features(context))
        return best_of(means + self.alpha * (widths + self.gamma * widths.min() * self._fairness))

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        rows = self._features(context)
        group = 0 if self.group_column is None else context[self.group_column]
        if group not in (0, 1):
            raise InputError(f"The group, at position {self.group_column} of the context, is {group:g}, not 0 or 1.")
        self._model.add(rows, action, reward)
        self._counts[int(group), action] += 1
        self._totals[int(group), action] += reward
        if (sizes := self._counts.sum(axis=1)).all():
            overall, means = self._totals.sum(axis=1) / sizes, self._totals / np.maximum(self._counts, 1)
            gaps = (means[0] - means[1]) * self._counts.all(axis=0)
            self._fairness = (1 - np.sign(overall[0] - overall[1]) * gaps) / 2


AGENTS: dict[str, Callable[..., Agent]] = {
    "fair_bandits": FairBandits,
    "smooth_fair_thompson": SmoothFairThompson,
    "merit_exposure": MeritExposure,
    "minimum_pulls": MinimumPulls,
    "fair_linucb": FairLinUCB,
}
