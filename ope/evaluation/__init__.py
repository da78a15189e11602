"""Evaluating policies on a log."""

from ope.evaluation.driver import evaluate
from ope.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
