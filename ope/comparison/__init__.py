"""Estimators against a known truth."""

from ope.comparison.competitive import competitive_ratio_study
from ope.comparison.driver import compare

__all__ = ["compare", "competitive_ratio_study"]
