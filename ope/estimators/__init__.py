"""Estimators of a policy's value. Each returns per-row terms; inference is written once, elsewhere."""

from ope.estimators.formulas import ESTIMATORS, NEEDS_EVERY_PROPENSITY, WEIGHTS_ALONE, logged_care
from ope.estimators.tuning import TUNED, modelled_share, tune

__all__ = ["ESTIMATORS", "NEEDS_EVERY_PROPENSITY", "TUNED", "WEIGHTS_ALONE", "logged_care", "modelled_share", "tune"]
