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
    """What is said to be rows is a count. The shares, the mean weight and the effective size use sampling weights."""

    rows: int
    weight: float  # the sum of importance weights times sampling weights
    squared_weight: float
    largest_weight: float  # the importance weight alone
    largest_combined_weight: float
    matched_rows: int  # rows whose action the policy might have chosen
    matched_reward: float
    agreement: float  # rows in which the policy would have done the same
    unsupported: float  # rows in which it asks for something that the log cannot show
    no_chance: float  # the same, with those where an estimated chance is practically none
    unavailable: float  # rows in which it asks for an unavailable action
    recommended: Floats  # (K,) rows in which it asks for each action
    # The sampling weight of every row, and of the rows counted above.
    population: float
    weighted_agreement: float
    weighted_unsupported: float
    weighted_no_chance: float
    weighted_unavailable: float

    @classmethod
    def of(cls, rows: WeightedSample, available: Bools | None, no_chance: Bools) -> "Overlap":
        weights, combined, sampling_weights = rows.weights, rows.combined_weights, rows.sample.sampling_weights
        matched, without_chance = weights > 0, row_dot(rows.target, no_chance)
        unavailable = np.zeros(len(weights)) if available is None else row_dot(rows.target, ~available)

        def weighted(column: Floats) -> float:
            return float(rows.sample.sampling_weighted(column).sum())

        return cls(
            rows=len(weights),
            weight=float(combined.sum()),
            squared_weight=float(combined @ combined),
            largest_weight=float(weights.max(initial=0)),
            largest_combined_weight=float(combined.max(initial=0)),
            matched_rows=int(np.count_nonzero(matched)),
            matched_reward=float(rows.sample.reward @ matched),
            agreement=float(rows.agreement.sum()),
            unsupported=float(rows.unsupported_mass.sum()),
            no_chance=float(without_chance.sum()),
            unavailable=float(unavailable.sum()),
            recommended=np.ones(len(weights)) @ rows.target,
            population=float(len(weights) if sampling_weights is None else sampling_weights.sum()),
            weighted_agreement=weighted(rows.agreement),
            weighted_unsupported=weighted(rows.unsupported_mass),
            weighted_no_chance=weighted(without_chance),
            weighted_unavailable=weighted(unavailable),
        )

    def pooled(self, other: "Overlap") -> "Overlap":
        sums = {field.name: getattr(self, field.name) + getattr(other, field.name) for field in fields(self)}
        for name in ("largest_weight", "largest_combined_weight"):
            sums[name] = max(getattr(self, name), getattr(other, name))
        return Overlap(**sums)

    @property
    def effective_sample_size(self) -> float:
        return self.weight**2 / self.squared_weight if self.weight else 0.0

    @property
    def mean_weight(self) -> float:
        return self.weight / self.population

    @property
    def largest_weight_share(self) -> float:
        return self.largest_combined_weight / self.weight if self.weight else np.nan

    @property
    def changed_share(self) -> float:
        return 1 - self.weighted_agreement / self.population

    @property
    def unsupported_share(self) -> float:
        return self.weighted_unsupported / self.population

    @property
    def no_chance_share(self) -> float:
        return self.weighted_no_chance / self.population

    @property
    def unavailable_share(self) -> float:
        return self.weighted_unavailable / self.population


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


def mean_weight_z_score(rows: WeightedSample, overlap: Overlap, design_effect: float = 1.0) -> float:
    """By how many standard errors the weights' mean misses the supported share, which it should equal.

    Each weight is centred given all that came before it, so repeated patients do not matter here; actions given
    by cluster do, through their `design_effect`. The variance averages over all actions where it can: the weights
    drawn understate it when they are heavy.
    """
    sample, supported = rows.sample, 1 - rows.unsupported_mass
    gap = overlap.mean_weight - (1 - overlap.unsupported_share)

    def mean_square(squares: Floats) -> float:
        return float(np.mean(squares if sample.sampling_weights is None else squares * sample.sampling_weights**2))

    variance = mean_square((rows.weights - supported) ** 2)
    if sample.logging is not None and gap < 0:
        second_moment = row_dot(rows.target, np.where(sample.unsupported, 0, rows.all_weights))
        expected = mean_square(second_moment - supported**2)
        # Sampling may have depended on the action, which only the weights drawn can show.
        variance = expected if sample.sampling_weights is None else max(expected, variance)
    return float(gap * overlap.population / np.sqrt(max(variance, 1e-12) * design_effect * overlap.rows))
