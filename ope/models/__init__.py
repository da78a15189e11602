"""Cross-fitted reward and propensity models."""

from ope.models.fitting import fit_models
from ope.models.nuisance import FitOptions, Models

__all__ = ["FitOptions", "Models", "fit_models"]
