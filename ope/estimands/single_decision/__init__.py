"""The mean outcome of one decision among discrete actions."""

from ope.estimands.single_decision.estimand import DecisionScores, SingleDecision

__all__ = ["DecisionScores", "SingleDecision"]
