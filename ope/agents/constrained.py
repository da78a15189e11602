"""Agents that keep to a budget, or stay near the standard of care. Rewards lie from 0 to 1.

The promises cover the agent's own choices, so a floor can break them. If updates come in batches, give their size as
`batch`, and the agent allows for the rounds that it has yet to hear of.
"""

import math
from collections.abc import Callable

import numpy as np

from ope.agents.core import HORIZON, Agent, Learner, best_of, evenly, number, positive
from ope.findings import InputError, whole_number
from ope.utils.arrays import Floats


class PrimalDualBwK(Learner):
    """Plays the most reward for its priced use of resources (Badanidiyuru, Kleinberg and Slivkins 2018).

    Each column of feedback is a resource, of which a round uses from 0 to `max_use` and the whole run may use
    `budget` × `horizon`. Once another round could overspend, the agent plays only `idle`, which must use nothing.
    With no `budget` only time is scarce: it needs no feedback and seeks the best arm.

    A mean m has the radius sqrt(Cm / N) + C / N, where C = `scale` × log(dTK) for d resources, time included. The
    analysis needs a `scale` of order 1, which over a few thousand rounds underrates use and so runs out early.
    """

    needs_unit_rewards = True

    def __init__(
        self,
        n_actions: int,
        *,
        horizon: int = HORIZON,
        budget: float | None = None,
        idle: int = 0,
        max_use: float = 1.0,
        scale: float = 0.1,
        batch: int = 1,
    ) -> None:
        super().__init__(n_actions, horizon)
        self.budget = None if budget is None else positive("budget", budget)
        self.idle, self.batch = whole_number("idle", idle, 0, n_actions - 1), whole_number("batch", batch, 1)
        self.max_use, self.scale = positive("max_use", max_use), positive("scale", scale)
        self.counts, self._totals, self._upper = (np.zeros(n_actions) for _ in range(3))
        self._use: Floats | None = None
        self._set_resources(0)

    def _set_resources(self, m: int) -> None:
        self.spent, self._used = np.zeros(m), np.zeros((self.n_actions, m))
        # Time is the last resource. Costs are scaled so that each resource has the same budget, the tightest.
        share = 1.0 if self.budget is None else self.budget / self.max_use
        self._unit = 1 / (self.max_use * max(share, 1))
        self._costs, self._log_prices = np.zeros((self.n_actions, m + 1)), np.zeros(m + 1)
        self._costs[:, -1] = min(share, 1)
        self._step = math.log1p(math.sqrt(math.log(m + 1) / (min(share, 1) * self.horizon)))
        self._level = self.scale * math.log((m + 1) * self.horizon * self.n_actions)

    @property
    def stopped(self) -> bool:
        most = max(self.spent.tolist(), default=0.0) + self.batch * self.max_use
        return self.budget is not None and most > self.budget * self.horizon

    def probabilities(self, context: Floats) -> Floats:
        if self.stopped:
            return evenly(np.arange(self.n_actions) == self.idle)
        if not self.counts.all():
            return evenly(self.counts == 0)
        # Time keeps some price, or an arm that seems to use nothing would be divided by zero.
        prices = np.exp(np.maximum(self._log_prices - self._log_prices.max(), -500))
        return best_of(self._upper / (self._costs @ prices))

    def observe(self, context: Floats, action: int, feedback: Floats) -> None:
        """Note the resources that the action of the coming update used."""
        if self.budget is None:
            return
        use = np.array(feedback, np.float64).ravel()
        if not len(use) or not all(0 <= value <= self.max_use for value in use.tolist()):
            raise InputError(f"A round's use of each resource must be from 0 to max_use, which is {self.max_use:g}.")
        if action == self.idle and use.any():
            raise InputError(f"Action {self.idle} used a resource. Set idle to the number of one that uses nothing.")
        if not len(self.spent):
            self._set_resources(len(use))
        if len(use) != len(self.spent):
            raise InputError(f"The feedback had {len(self.spent)} resources at first, and now has {len(use)}.")
        self._use = use

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        use, self._use = self._use, None
        if use is None and self.budget is not None:
            raise InputError(
                "primal_dual_bwk has a budget, but was not told what the action used. It needs a log or an "
                "environment, such as knapsack, with a feedback column for each resource."
            )
        self.counts[action] += 1
        self._totals[action] += reward
        n = self.counts.item(action)
        mean, slack = self._totals.item(action) / n, self._level / n
        self._upper[action] = min(1.0, mean + math.sqrt(mean * slack) + slack)
        if use is not None:
            self.spent += use
            self._used[action] += use
            cost = self._used[action] * (self._unit / n)
            self._costs[action, :-1] = np.maximum(cost - np.sqrt(cost * slack) - slack, 0)
            self._log_prices += self._step * self._costs[action]


class ConservativeUCB(Learner):
    """UCB that plays the `default` arm whenever its own choice might fall short of it (Wu et al. 2016).

    With chance 1 − `delta`, the means of the arms played add up at every round to at least 1 − `alpha` of what the
    default would have given. `baseline_mean` is the default's mean on the agent's scale, from 0 to 1 with higher
    better. Without it the agent has to learn that too, and is slower to leave the default.

    A mean has the radius `sigma` × sqrt(2 log(KN³ / delta) / N). The paper's `sigma` is 1, but ½ is enough for
    rewards from 0 to 1.
    """

    needs_unit_rewards = True

    def __init__(
        self,
        n_actions: int,
        *,
        baseline_mean: float | None = None,
        alpha: float = 0.1,
        default: int = 0,
        delta: float = 0.05,
        sigma: float = 0.5,
        batch: int = 1,
    ) -> None:
        super().__init__(n_actions)
        self.baseline_mean = None if baseline_mean is None else number("baseline_mean", baseline_mean, 0, 1)
        self.alpha, self.delta = positive("alpha", alpha, 1), positive("delta", delta, 1)
        self.default, self.batch = whole_number("default", default, 0, n_actions - 1), whole_number("batch", batch, 1)
        self.sigma = positive("sigma", sigma)
        self.counts, self._totals, self.lower = (np.zeros(n_actions) for _ in range(3))
        self.upper = np.full(n_actions, np.inf)
        if self.baseline_mean is not None:
            self.lower[default] = self.upper[default] = self.baseline_mean

    def probabilities(self, context: Floats) -> Floats:
        # The default's mean is on both sides of the constraint, and only a high one can break it.
        worth = self.lower.copy()
        worth[self.default] = baseline = min(self.upper.item(self.default), 1.0)
        owed = (1 - self.alpha) * baseline
        surplus, change = float(self.counts @ worth) - self.rounds * owed, worth - owed
        safe = surplus + np.minimum(change, self.batch * change) >= 0
        wanted = best_of(self.upper)
        chances: Floats = wanted * safe
        chances[self.default] += wanted[~safe].sum()
        return chances

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self.counts[action] += 1
        self._totals[action] += reward
        if action != self.default or self.baseline_mean is None:
            n = self.counts.item(action)
            mean = self._totals.item(action) / n
            radius = self.sigma * math.sqrt(2 * math.log(self.n_actions * n**3 / self.delta) / n)
            self.lower[action], self.upper[action] = max(mean - radius, 0), mean + radius


class UnknownBaselineUCB(ConservativeUCB):
    """`ConservativeUCB` that always learns the default's mean, even where the environment would tell it."""

    def __init__(
        self,
        n_actions: int,
        *,
        alpha: float = 0.1,
        default: int = 0,
        delta: float = 0.05,
        sigma: float = 0.5,
        batch: int = 1,
    ) -> None:
        super().__init__(n_actions, alpha=alpha, default=default, delta=delta, sigma=sigma, batch=batch)


AGENTS: dict[str, Callable[..., Agent]] = {
    "primal_dual_bwk": PrimalDualBwK,
    "conservative_ucb": ConservativeUCB,
    "conservative_ucb_unknown": UnknownBaselineUCB,
}
