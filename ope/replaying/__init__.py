"""Evaluating an agent that learns, on a log."""

from ope.replaying.driver import replay

__all__ = ["replay"]
