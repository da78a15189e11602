"""Logs with a known truth: an agent acting in an environment."""

from ope.simulator.catalogue import make_environment
from ope.simulator.frozen import freeze
from ope.simulator.regret import regret_curves
from ope.simulator.simulation import Simulation, simulate
from ope.simulator.tabular import from_table

__all__ = ["Simulation", "freeze", "from_table", "make_environment", "regret_curves", "simulate"]
