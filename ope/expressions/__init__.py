"""The rule language: parsed, checked against a short list of forms, and evaluated on whole columns."""

from ope.expressions.evaluator import Expression

__all__ = ["Expression"]
