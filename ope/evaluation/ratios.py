"""Each estimator's estimated error over three lower bounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ope.diagnostics.bounds import estimated_mse
from ope.inference import LogSums


def competitive_ratios(
    estimates: Sequence[dict[str, Any]], sums: LogSums, lower_bounds: Mapping[str, Mapping[str, Any]]
) -> list[dict[str, Any]]:
    rows = []
    for estimate in estimates:
        policy, estimator = estimate["policy"], estimate["estimator"]
        values = sums.policies[policy].policy.values
        bias = values[estimator] - values["dr"]
        mse, low, high = estimated_mse(estimate["se"], bias.value, bias.se)
        row = {"policy": policy, "estimator": estimator, "mse": mse, "mse_low": low, "mse_high": high}
        row["understated"] = "leaves out" in estimate["interval"]
        for name in ("efficiency", "finite_sample", "minimax"):
            bound = lower_bounds[policy][name]
            row[f"{name}_ratio"] = mse / bound if bound > 0 else np.nan
        rows.append(row)
    return rows
