"""Cross-fitted reward and propensity models."""

from ope.models.nuisance import FitOptions, Models, fit_models

__all__ = ["FitOptions", "Models", "fit_models"]
