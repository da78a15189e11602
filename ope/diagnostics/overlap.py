"""Sums that describe a policy's weights. They add across the parts of a log."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import pdtr

from ope.estimators.sample import WeightedSample
from ope.utils.arrays import Bools, Floats, Ints, row_dot

# A smaller share of rows cannot move an estimate noticeably.
NOTICEABLE_SHARE = 0.01
# An estimated chance is practically none under this, or under this part of an even share among many actions.
NEGLIGIBLE_CHANCE, NEGLIGIBLE_PART = 0.01, 0.1
# The least likely rows plainly got an action less often than the model says, at this level. Only the first few
# that did get it are tried as the edge of that region.
NEVER_GIVEN_P_VALUE, EDGES_TRIED = 0.01, 10


@dataclass(frozen=True)
class Overlap:
    rows: int
    weight: float
    squared_weight: float
    largest_weight: float
    matched_rows: int  # rows whose action the policy might have chosen
    matched_reward: float
    agreement: float  # rows in which the policy would have done the same
    unsupported: float  # rows in which it asks for something that the log cannot show
    no_chance: float  # the same, with those where an estimated chance is practically none
    unavailable: float  # rows in which it asks for an unavailable action
    recommended: Floats  # (K,) rows in which it asks for each action

    @classmethod
    def of(cls, rows: WeightedSample, available: Bools | None, no_chance: Bools) -> "Overlap":
        weights = rows.weights
        matched = weights > 0
        return cls(
            rows=len(weights),
            weight=float(weights.sum()),
            squared_weight=float(weights @ weights),
            largest_weight=float(weights.max(initial=0)),
            matched_rows=int(np.count_nonzero(matched)),
            matched_reward=float(rows.sample.reward @ matched),
            agreement=float(rows.agreement.sum()),
            unsupported=float(rows.unsupported_mass.sum()),
            no_chance=float(row_dot(rows.target, no_chance).sum()),
            unavailable=0.0 if available is None else float(np.vdot(rows.target, ~available)),
            recommended=np.ones(len(weights)) @ rows.target,
        )

    def pooled(self, other: "Overlap") -> "Overlap":
        sums = {field.name: getattr(self, field.name) + getattr(other, field.name) for field in fields(self)}
        sums["largest_weight"] = max(self.largest_weight, other.largest_weight)
        return Overlap(**sums)

    @property
    def effective_sample_size(self) -> float:
        return self.weight**2 / self.squared_weight if self.weight else 0.0

    @property
    def mean_weight(self) -> float:
        return self.weight / self.rows


def negligible_chances(estimated: Floats, action: Ints, n_rows: int) -> Floats:
    """(K,) the estimated chance below which each action was practically never given.

    A larger log can tell smaller chances apart. A smooth model does not reach zero where an action is never
    given, so the limit rises to cover the least likely rows if they plainly got it less often than it says.
    """
    rare = min(NEGLIGIBLE_CHANCE, NEGLIGIBLE_PART / len(np.unique(action)), n_rows**-0.5)
    limits = np.full(estimated.shape[1], rare)
    for arm, chances in enumerate(estimated.T):
        for given, limit in enumerate(np.sort(chances[action == arm])[:EDGES_TRIED]):
            below = chances[chances < limit]
            if given < rare * len(below) and pdtr(given, below.sum()) < NEVER_GIVEN_P_VALUE:
                limits[arm] = max(limit, rare)
    return limits


def mean_weight_z_score(rows: WeightedSample, overlap: Overlap) -> float:
    """By how many standard errors the weights' mean misses the supported share, which it should equal.

    Each weight is centred given all that came before it, so repeated patients do not matter here. The
    variance averages over all actions where it can: the weights drawn understate it when they are heavy.
    """
    supported = 1 - rows.unsupported_mass
    variance = float(np.mean((rows.weights - supported) ** 2))
    if rows.sample.logging is not None:
        second_moment = np.vdot(rows.target, np.where(rows.sample.unsupported, 0, rows.all_weights))
        expected = float(second_moment - supported @ supported) / len(supported)
        variance = max(expected, 0.0) if overlap.weight < overlap.rows - overlap.unsupported else variance
    gap = overlap.mean_weight - (1 - overlap.unsupported / overlap.rows)
    return float(gap / np.sqrt(max(variance, 1e-12) / overlap.rows))
