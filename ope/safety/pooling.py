"""Partial pooling under a normal random-effects model."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ope.utils.arrays import Floats


class PartialPooling(NamedTuple):
    means: Floats  # empirical Bayes: each drawn towards the overall mean
    standard_errors: Floats
    tau: float  # the standard deviation between the true means
    homogeneity_p: float  # of Cochran's Q


def partial_pooling(means: Floats, variances: Floats) -> PartialPooling:
    """With DerSimonian and Laird's τ².

    statsmodels' `combine_effects` gives the same τ² when it is positive, but does not truncate it at 0: for sites
    that agree, its weights and variances can be negative. Nor does it give the shrunken means.
    """
    weights = 1 / variances
    common_mean = weights @ means / weights.sum()
    cochran_q = float(weights @ (means - common_mean) ** 2)
    degrees_of_freedom = len(means) - 1
    tau_squared = max(cochran_q - degrees_of_freedom, 0) / (weights.sum() - weights @ weights / weights.sum())

    random_weights = 1 / (variances + tau_squared)
    overall_mean = random_weights @ means / random_weights.sum()
    shrinkage = variances * random_weights
    # The second term allows for the overall mean being estimated too.
    pooled_variances = (1 - shrinkage) * variances + shrinkage**2 / random_weights.sum()
    return PartialPooling(
        means=means + shrinkage * (overall_mean - means),
        standard_errors=np.sqrt(pooled_variances),
        tau=float(np.sqrt(tau_squared)),
        homogeneity_p=float(chdtrc(degrees_of_freedom, cochran_q)),
    )
