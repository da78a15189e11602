"""Agents that drop arms for good. Their phases follow counts of pulls, so late or unasked-for updates do no harm."""

import math

import numpy as np

from ope.agents.core import HORIZON, Learner, best_of, evenly, positive
from ope.agents.means import ArmMeans
from ope.utils.arrays import Bools, Floats


class _Eliminator(ArmMeans):
    def __init__(self, n_actions: int, horizon: int, sigma: float) -> None:
        super().__init__(n_actions, horizon)
        self.sigma, self.live = positive("sigma", sigma), np.ones(n_actions, bool)

    def _drop_beaten(self, log_term: float) -> None:
        """Drop the arms whose upper limit is under a live arm's lower limit."""
        radii = self.sigma * np.sqrt(2 * log_term / self.counts)
        self.live &= self.means + radii >= (self.means - radii)[self.live].max()


class SuccessiveElimination(_Eliminator):
    """Plays the live arms in turn, within limits of ± `sigma` sqrt(2 log(1/`delta`) / N) (Even-Dar et al. 2006).

    `delta` is the error rate of one limit in one round. It defaults to 1/T; a union bound over rounds needs 1/T².
    Arms are compared after every pull, not only after a sweep, and the survivor is played for ever.
    """

    def __init__(
        self, n_actions: int, *, horizon: int = HORIZON, delta: float | None = None, sigma: float = 1.0
    ) -> None:
        super().__init__(n_actions, horizon, sigma)
        self.delta = 1 / self.horizon if delta is None else positive("delta", delta, 1)

    def _choose(self) -> Floats:
        return best_of(np.where(self.live, -self.counts, -np.inf))

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        super()._learn(context, action, reward, probability)
        if not self._unplayed and np.count_nonzero(self.live) > 1:
            self._drop_beaten(-math.log(self.delta))


class ImprovedUCB(_Eliminator):
    """Halves a guess g at the gap, bringing each live arm to 8 `sigma`² log(T g²) / g² pulls (Auer and Ortner 2010).

    The default `sigma` gives the paper's constants, for rewards from 0 to 1. Each arm's limits use the pulls that
    it really had. After the last phase the survivor with the best mean is played.
    """

    def __init__(self, n_actions: int, *, horizon: int = HORIZON, sigma: float = 0.5) -> None:
        super().__init__(n_actions, horizon, sigma)
        self._gap = 1.0

    @property
    def _log_term(self) -> float:
        return math.log(self.horizon * self._gap**2)

    @property
    def _in_phase(self) -> bool:
        return self._log_term >= 1

    def _short(self) -> Bools:
        return self.live & (self.counts < 8 * self.sigma**2 * self._log_term / self._gap**2)

    def _choose(self) -> Floats:
        return evenly(self._short()) if self._in_phase else best_of(np.where(self.live, self.means, -np.inf))

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        super()._learn(context, action, reward, probability)
        while self._in_phase and not self._short().any():
            self._drop_beaten(self._log_term)
            self._gap /= 2


class MedianElimination(Learner):
    """Samples the live arms afresh in each phase, and keeps the better half (Even-Dar et al. 2006).

    With `scale` 1 and rewards from 0 to 1, the survivor is within `epsilon` of the best with probability
    1 − `delta`, but the first phase alone is thousands of pulls an arm. The default takes a hundredth of the
    paper's pulls and has no such guarantee. Arms that tie at the cut are all kept.
    """

    def __init__(self, n_actions: int, *, epsilon: float = 0.2, delta: float = 0.1, scale: float = 0.01) -> None:
        super().__init__(n_actions)
        self._epsilon, self._delta = positive("epsilon", epsilon) / 4, positive("delta", delta, 1) / 2
        self.scale, self.live = positive("scale", scale), np.ones(n_actions, bool)
        self._start_phase()

    def _start_phase(self) -> None:
        pulls = math.ceil(self.scale * 4 / self._epsilon**2 * math.log(3 / self._delta))
        self._owed, self._totals = self.live * float(pulls), np.zeros(self.n_actions)

    def probabilities(self, context: Floats) -> Floats:
        return evenly(self._owed > 0)

    def _learn(self, context: Floats, action: int, reward: float, probability: float) -> None:
        if not self._owed[action] or np.count_nonzero(self.live) == 1:
            return
        self._owed[action] -= 1
        self._totals[action] += reward
        if not self._owed.any():
            self.live &= self._totals >= np.median(self._totals[self.live])
            self._epsilon, self._delta = 0.75 * self._epsilon, self._delta / 2
            self._start_phase()
