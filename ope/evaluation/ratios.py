"""Each estimator's estimated error over three lower bounds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ope.diagnostics.bounds import WeightLaw, efficiency_bound, estimated_mse
from ope.evaluation.scored import Scored
from ope.evaluation.totals import Totals
from ope.sample import Weighted


def reference_levels(scored: Scored, policy: str, rows: Weighted, totals: Totals, repeated: bool) -> dict[str, Any]:
    """The bounds for one policy, NaN where they do not apply, and the conditions behind them."""
    sums = totals.policies[policy].own
    records, n, law = scored.records, sums.overlap.rows, WeightLaw.of(rows)
    supported = sums.overlap.unsupported == 0 and len(law.weights) > 0
    independent = not (repeated or records.roles.adaptive)
    bounded = independent and records.reward_range is not None
    conditions = {
        "independent_rows": independent,
        "known_propensities": records.propensity is not None,
        "every_propensity": rows.sample.logging is not None,
        "full_support": supported,
        "declared_range": records.reward_range is not None,
        "continuous_context": scored.has_density,
        "enough_rows": supported and n >= law.minimax_sample_size(),
        "continuous_outcome": not records.binary,
    }
    return {
        "efficiency": efficiency_bound(rows, binary=records.binary) / n if independent and supported else math.nan,
        "finite_sample": law.two_point_bound(n, scored.span) if bounded else math.nan,
        "minimax": law.minimax_bound(n, scored.span) if bounded and supported else math.nan,
        "dr_variance": sums.values["dr"].se ** 2,
        "conditions": conditions,
    }


def competitive_ratios(
    estimates: Sequence[dict[str, Any]], totals: Totals, levels: dict[str, dict[str, Any]]
) -> list[dict[str, Any]]:
    rows = []
    for row in estimates:
        policy, name = row["policy"], row["estimator"]
        values = totals.policies[policy].own.values
        bias = values[name] - values["dr"]
        mse, low, high = estimated_mse(row["se"], bias.value, bias.se)
        ratios = {
            f"{bound}_ratio": mse / level if (level := levels[policy][bound]) > 0 else np.nan
            for bound in ("efficiency", "finite_sample", "minimax")
        }
        rows.append(
            {
                "policy": policy,
                "estimator": name,
                "mse": mse,
                "mse_low": low,
                "mse_high": high,
                "understated": "leaves out" in row["interval"],
            }
            | ratios
        )
    return rows
