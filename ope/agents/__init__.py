"""Online bandit agents, which give their action probabilities and learn from one decision at a time."""

from ope.agents.adversarial import Exp3, Exp3IX, Exp4
from ope.agents.catalogue import AGENTS as AGENTS
from ope.agents.catalogue import make_agent
from ope.agents.core import Agent
from ope.agents.elimination import ImprovedUCB, MedianElimination, SuccessiveElimination
from ope.agents.linear import LinUCB, SharedLinUCB, SupLinUCB, ThompsonLinear
from ope.agents.simple import Boltzmann, EpsilonGreedy, ExploreThenCommit, Uniform
from ope.agents.sparse import OLRUCB, LassoBandit
from ope.agents.tabular import PerContext
from ope.agents.thompson import MOTS, ThompsonBeta, ThompsonGaussian
from ope.agents.ucb import MOSS, OCUCB, UCB, AdaUCB, AnytimeUCB
from ope.agents.wrappers import Batched, Floored

__all__ = [
    "MOSS",
    "MOTS",
    "OCUCB",
    "OLRUCB",
    "UCB",
    "AdaUCB",
    "Agent",
    "AnytimeUCB",
    "Batched",
    "Boltzmann",
    "EpsilonGreedy",
    "Exp3",
    "Exp3IX",
    "Exp4",
    "ExploreThenCommit",
    "Floored",
    "ImprovedUCB",
    "LassoBandit",
    "LinUCB",
    "MedianElimination",
    "PerContext",
    "SharedLinUCB",
    "SuccessiveElimination",
    "SupLinUCB",
    "ThompsonBeta",
    "ThompsonGaussian",
    "ThompsonLinear",
    "Uniform",
    "make_agent",
]
