"""Bias, error, coverage and width over repeats, each with its Monte Carlo error (Morris, White and Crowther 2019)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ope.utils.arrays import Floats

ROUNDING = 1e-12  # Relative. An exact answer is not a miss for its rounding.


def performance(estimate: Floats, low: Floats, high: Floats, truth: Floats) -> dict[str, float]:
    """`too_high` is how often the whole interval lay above the truth, and `width` is the median."""
    n, error = len(estimate), estimate - truth
    rmse = float(np.sqrt(np.mean(error**2)))
    slack = ROUNDING * (1 + np.abs(truth))
    too_high, too_low = float(np.mean(low > truth + slack)), float(np.mean(high < truth - slack))
    coverage = 1 - too_high - too_low
    # The median's standard error is half the distance between the quantiles one binomial error either side of it.
    quantile_se = min(0.5 / np.sqrt(n), 0.5)
    levels = [0.5 - quantile_se, 0.5, 0.5 + quantile_se]
    below, width, above = map(float, np.quantile(high - low, levels, method="nearest"))
    root_df = np.sqrt(n - 1) if n > 1 else np.nan
    return {
        "truth": float(truth.mean()),
        "bias": float(error.mean()),
        "bias_se": float(error.std() / root_df),
        "rmse": rmse,
        "rmse_se": float((error**2).std() / root_df / (2 * rmse)) if rmse else 0.0,
        "coverage": coverage,
        "coverage_se": float(np.sqrt(max(coverage * (1 - coverage), 0) / n)),
        "too_high": too_high,
        "too_low": too_low,
        "width": width,
        "width_se": (above - below) / 2,
    }


def summarise(labels: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A row for each policy, estimator and interval. `repeats` counts the logs on which the estimator applied."""
    keys, summary = ["policy", "estimator", "interval"], []
    for key, group in pd.DataFrame(rows).groupby(keys, sort=False):
        values = performance(*group[["value", "low", "high", "truth"]].to_numpy().T)
        differences = performance(*group[["diff", "diff_low", "diff_high", "diff_truth"]].to_numpy().T)
        named = {**labels, **dict(zip(keys, key, strict=True)), "repeats": len(group)}
        summary.append(named | values | {f"diff_{name}": value for name, value in differences.items()})
    return summary
