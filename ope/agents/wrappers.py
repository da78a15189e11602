"""Changes that suit any agent."""

import numpy as np

from ope.agents.core import Agent, checked_agent, number, tell
from ope.findings import InputError, whole_number
from ope.utils.arrays import Floats


class Floored:
    """Gives every action a chance of at least `floor`, so that the log can evaluate other policies later.

    Examples
    --------
    >>> from ope.agents import UCB
    >>> agent = Floored(UCB(2), 0.1)
    >>> agent.update(np.empty(0), 0, 1.0, 0.5)
    >>> agent.probabilities(np.empty(0))
    array([0.1, 0.9])
    """

    def __init__(self, agent: Agent, floor: float) -> None:
        self.agent, self.floor = checked_agent("agent", agent), number("floor", floor, 0, 1)

    def probabilities(self, context: Floats) -> Floats:
        own = np.asarray(self.agent.probabilities(context), np.float64)
        if self.floor > 1 / len(own):
            raise InputError(f"With {len(own)} actions the floor can be at most 1/{len(own)}, not {self.floor:g}.")
        return (1 - len(own) * self.floor) * own + self.floor

    def observe(self, context: Floats, action: int, feedback: Floats) -> None:
        tell(self.agent, context, action, feedback)

    def update(self, context: Floats, action: int, reward: float, probability: float) -> None:
        self.agent.update(context, action, reward, probability)


class Batched:
    """Holds updates back, each with its feedback, and passes them on in order once there are `size` of them."""

    def __init__(self, agent: Agent, size: int) -> None:
        self.agent, self.size = checked_agent("agent", agent), whole_number("size", size, 1)
        self._waiting: list[tuple[Floats, int, float, float, Floats | None]] = []
        self._feedback: Floats | None = None

    def probabilities(self, context: Floats) -> Floats:
        return self.agent.probabilities(context)

    def observe(self, context: Floats, action: int, feedback: Floats) -> None:
        self._feedback = np.array(feedback, np.float64)

    def update(self, context: Floats, action: int, reward: float, probability: float) -> None:
        # A copy, since the caller may reuse its array before the batch is full.
        self._waiting.append((np.array(context, np.float64), action, reward, probability, self._feedback))
        self._feedback = None
        if len(self._waiting) == self.size:
            batch, self._waiting = self._waiting, []
            for context, action, reward, probability, feedback in batch:
                if feedback is not None:
                    tell(self.agent, context, action, feedback)
                self.agent.update(context, action, reward, probability)
