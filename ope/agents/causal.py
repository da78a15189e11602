"""Agents that know something of how an action brings about its reward. Rewards lie from 0 to 1."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ope.agents.core import HORIZON, Agent, Learner, best_of, checked_context, number, positive
from ope.agents.quadrature import largest_beta
from ope.findings import InputError, whole_number
from ope.utils.arrays import Floats


def _checked_parents(parents: ArrayLike, n_actions: int) -> Floats:
    problem = f"parents must give, for each of the {n_actions} actions in turn, chances that add up to 1."
    try:
        chances = np.array(parents, np.float64)
        chances = chances.reshape(n_actions, -1) if chances.ndim == 1 else chances
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if chances.shape[:-1] != (n_actions,) or not (chances >= 0).all() or not np.allclose(chances.sum(axis=1), 1):
        raise InputError(problem)
    normalised: Floats = chances / chances.sum(axis=1, keepdims=True)
    return normalised


class _ThroughParents(Learner):
    """Keeps its statistics for each configuration of the reward's parents, whichever action led to it."""

    needs_unit_rewards = True

    def __init__(self, n_actions: int, horizon: int, parents: ArrayLike | None) -> None:
        super().__init__(n_actions, horizon)
        self._has_graph = parents is not None
        self.parents = np.eye(n_actions) if parents is None else _checked_parents(parents, n_actions)
        self.counts, self._totals = np.zeros(self.parents.shape[1]), np.zeros(self.parents.shape[1])
        self._seen: int | None = None

    def observe(self, context: Floats, action: int, feedback: Floats) -> None:
        """Note the configuration that the action of the coming update led to."""
        if not self._has_graph:
            return
        values = np.ravel(feedback).tolist()
        if len(values) != 1 or values[0] not in range(len(self.counts)):
            raise InputError(
                f"The feedback must be one number, the parents' configuration, from 0 to {len(self.counts) - 1}."
            )
        self._seen = int(values[0])

    def _record(self, action: int, reward: float) -> int:
        seen, self._seen = self._seen if self._has_graph else action, None
        if seen is None:
            raise InputError(
                f"{type(self).__name__} was given parents, but was not told which configuration the action led to. "
                "It needs a log or an environment, such as causal_graph, with that as its feedback column."
            )
        self.counts[seen] += 1
        self._totals[seen] += reward
        return seen


class CausalUCB(_ThroughParents):
    """Plays the highest Σ P(z | a) × (upper limit of z), over configurations z of the parents (Lu et al. 2020).

    `parents` is the (K, Z) array P(z | a), or its rows end to end, and the feedback is z. Without it each action is
    its own configuration, and nothing is shared. The limit is the mean + `sigma` sqrt(2 log(1/`delta`) / N). The
    analysis takes `sigma` = 1 and `delta` = 1/T², which explores eight times as long as the defaults, 0.5 and 1/T.
    """

    def __init__(
        self,
        n_actions: int,
        *,
        horizon: int = HORIZON,
        parents: ArrayLike | None = None,
        delta: float | None = None,
        sigma: float = 0.5,
    ) -> None:
        super().__init__(n_actions, horizon, parents)
        self.delta = 1 / self.horizon if delta is None else positive("delta", delta, 1)
        self.sigma = positive("sigma", sigma)

    def probabilities(self, context: Floats) -> Floats:
        seen = np.maximum(self.counts, 1)
        upper = self._totals / seen + self.sigma * np.sqrt(-2 * math.log(self.delta) / seen)
        # Measured from the top, so that rounding does not break the tie when all the limits are equal.
        return best_of(np.vecdot(self.parents, upper - upper.max()))

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self._record(action, reward)


class CausalThompson(_ThroughParents):
    """Thompson sampling with a Beta posterior for each configuration of the parents (Lu et al. 2020).

    `parents` is as for `CausalUCB`. An arm's chance is the share that it wins of a set of `draws` seeded posterior
    draws, which only an update changes. That approximates Thompson's chance to about 0.5/sqrt(`draws`), can be zero,
    and is exactly the chance with which the agent acts. Without `parents` this is `ThompsonBeta`.
    """

    def __init__(self, n_actions: int, *, parents: ArrayLike | None = None, draws: int = 512, seed: int = 0) -> None:
        super().__init__(n_actions, HORIZON, parents)
        self.draws = whole_number("draws", draws, 1, 10**6)
        # A stream apart from that of a simulation with the same seed.
        self._rng = np.random.default_rng([whole_number("seed", seed, 0), 0xCA5])
        self._drawn = self._rng.random((self.draws, len(self.counts)))
        # Arms that act alike tie in every draw, so they compete as one and share the winnings.
        self._kinds, self._kind, self._sizes = np.unique(self.parents, axis=0, return_inverse=True, return_counts=True)

    def probabilities(self, context: Floats) -> Floats:
        if not self._has_graph:
            return largest_beta(1 + self._totals, 1 + self.counts - self._totals)
        wins = np.bincount((self._drawn @ self._kinds.T).argmax(axis=1), minlength=len(self._kinds))
        chances: Floats = (wins / (self.draws * self._sizes))[self._kind.ravel()]
        return chances

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        seen = self._record(action, reward)
        if self._has_graph:
            successes = self._totals[seen]
            self._drawn[:, seen] = self._rng.beta(1 + successes, 1 + self.counts[seen] - successes, self.draws)


class IntentThompson(Learner):
    """Thompson sampling among the patients for whom the clinician intended the same action (Bareinboim et al. 2015).

    The context's number at `intent_column`, counted from 0, is the number of that action. Without it this is
    `ThompsonBeta`. `successes` and `failures` count, for each action, past outcomes when it was both intended and
    given. The paper's further reweighting of the draws is left out. Chances come from deterministic quadrature.
    """

    needs_unit_rewards = True

    def __init__(
        self,
        n_actions: int,
        n_features: int,
        *,
        intent_column: int | None = None,
        successes: Sequence[float] | None = None,
        failures: Sequence[float] | None = None,
    ) -> None:
        super().__init__(n_actions)
        self.n_features = whole_number("n_features", n_features, 0)
        self.intent_column = (
            None if intent_column is None else whole_number("intent_column", intent_column, 0, n_features - 1)
        )
        self.successes, self.failures = self._prior("successes", successes), self._prior("failures", failures)

    def _prior(self, name: str, past: Sequence[float] | None) -> Floats:
        """(K, K) by intent and then action."""
        if past is None:
            return np.ones((self.n_actions, self.n_actions))
        if self.intent_column is None or np.shape(past) != (self.n_actions,):
            raise InputError(f"{name} needs intent_column, and a count for each of the {self.n_actions} actions.")
        return 1 + np.diag([number(name, count) for count in past])

    def _intent(self, context: Floats) -> int:
        if self.intent_column is None:
            return 0
        intent = checked_context(context, self.n_features).item(self.intent_column)
        if intent not in range(self.n_actions):
            raise InputError(
                f"The intent, at position {self.intent_column} of the context, must be an action's number, from 0 to "
                f"{self.n_actions - 1}, not {intent:g}."
            )
        return int(intent)

    def probabilities(self, context: Floats) -> Floats:
        intent = self._intent(context)
        return largest_beta(self.successes[intent], self.failures[intent])

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        intent = self._intent(context)
        self.successes[intent, action] += reward
        self.failures[intent, action] += 1 - reward


AGENTS: dict[str, Callable[..., Agent]] = {
    "causal_ucb": CausalUCB,
    "causal_thompson": CausalThompson,
    "intent_thompson": IntentThompson,
}
