"""The bucket bootstrap: one matrix of resampling counts gives every replicate of every statistic."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtr, ndtri

from ope.intervals.interval import Interval
from ope.intervals.statistic import Statistic
from ope.utils.arrays import Floats

# Replicates are drawn in blocks, so that the counts' memory does not grow with their number.
BLOCK = 128
_pairs = cache(np.triu_indices)


@dataclass(frozen=True)
class Replicates:
    statistic: Statistic
    shifts: Floats  # replicate less estimate, where the replicate is defined
    # Each replicate's own standard error, with no small-sample factor. It costs most, and only one method needs it.
    errors: Callable[[], Floats]


def _resampled_totals(columns: Sequence[Floats], n_resamples: int, seed: int) -> Iterator[Floats]:
    """The columns' totals in each replicate, a block at a time. The same seed draws the same buckets."""
    stacked, rng = np.hstack(columns), np.random.default_rng(seed)
    counts = np.empty((BLOCK, size := len(stacked)))
    for start in range(0, n_resamples, BLOCK):
        block = min(BLOCK, n_resamples - start)
        for row, draws in enumerate(rng.integers(size, size=(block, size))):
            counts[row] = np.bincount(draws, minlength=size)
        yield counts[:block] @ stacked


def _shifts(statistics: Sequence[Statistic], n_resamples: int, seed: int) -> Floats:
    """(statistics, replicates)"""
    *firsts, width = np.cumsum([0, *(len(statistic.ratios) for statistic in statistics)])
    distinct: dict[bytes, int] = {}  # Most ratios share their denominator, the number of rows.
    bottoms = [
        width + distinct.setdefault(column.tobytes(), len(distinct))
        for statistic in statistics
        for column in statistic.denominators.T
    ]
    columns = [*(each.centred for each in statistics), *(np.frombuffer(key)[:, None] for key in distinct)]
    with np.errstate(divide="ignore", invalid="ignore"):
        blocks = _resampled_totals(columns, n_resamples, seed)
        return np.vstack([np.add.reduceat(each[:, :width] / each[:, bottoms], firsts, axis=1) for each in blocks]).T


def _moments(statistic: Statistic) -> Floats:
    """The sums that a replicate's value needs, then the products that its standard error needs."""
    sums = np.hstack([statistic.centred, statistic.denominators])
    left, right = _pairs(sums.shape[1])
    return np.hstack([sums, sums[:, left] * sums[:, right]])


def _error(totals: Floats, m: int) -> Floats:
    """Each replicate's standard error, from resampled totals of `_moments`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shifts = totals[:, :m] / totals[:, m : 2 * m]
        gradient = np.hstack([1 / totals[:, m : 2 * m], -shifts / totals[:, m : 2 * m]])
        left, right = _pairs(2 * m)
        parts = gradient[:, left] * gradient[:, right] * totals[:, 2 * m :] * np.where(left == right, 1, 2)
        errors: Floats = np.sqrt(np.maximum(parts.sum(axis=1), 0))
        return errors


def _errors(statistics: Sequence[Statistic], n_resamples: int, seed: int) -> Floats:
    """(statistics, replicates)"""
    moments, sizes = [_moments(each) for each in statistics], [len(each.ratios) for each in statistics]
    edges = np.cumsum([each.shape[1] for each in moments])[:-1]
    blocks = _resampled_totals(moments, n_resamples, seed)
    return np.hstack([list(map(_error, np.split(totals, edges, axis=1), sizes)) for totals in blocks])


def resample(statistics: Sequence[Statistic], n_resamples: int, seed: int) -> list[Replicates]:
    """Resample the buckets, the same way for all the statistics, so that they stay paired."""
    errors = cache(partial(_errors, statistics, n_resamples, seed))

    def replicates(index: int, shifts: Floats) -> Replicates:
        defined = np.isfinite(shifts)
        kept = slice(None) if defined.all() else defined
        return Replicates(statistics[index], shifts[kept], lambda: errors()[index, kept])

    return [replicates(index, shifts) for index, shifts in enumerate(_shifts(statistics, n_resamples, seed))]


def _tails(confidence: float) -> Floats:
    return np.array([(1 - confidence) / 2, (1 + confidence) / 2])


def _at(replicates: Replicates, levels: Floats) -> Interval:
    low, high = replicates.statistic.value + np.quantile(replicates.shifts, levels)
    return Interval(float(low), float(high))


def percentile(replicates: Replicates, confidence: float) -> Interval:
    return _at(replicates, _tails(confidence))


def bca(replicates: Replicates, confidence: float) -> Interval:
    """Bias-corrected and accelerated, with the acceleration from a jackknife over buckets."""
    shifts, jackknife = replicates.shifts, replicates.statistic.jackknife
    spread = jackknife.mean() - jackknife
    if spread @ spread == 0:
        return percentile(replicates, confidence)
    tied = np.abs(shifts) <= 1e-9 * replicates.statistic.se
    below = ((shifts < 0) & ~tied).mean() + tied.mean() / 2
    bias = ndtri(np.clip(below, 0.5 / len(shifts), 1 - 0.5 / len(shifts)))
    acceleration = (spread**3).sum() / (6 * (spread @ spread) ** 1.5)
    z = bias + ndtri(_tails(confidence))
    return _at(replicates, ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9)))


def studentised(replicates: Replicates, confidence: float) -> Interval:
    """The bootstrap t. A side is infinite when too many replicates have no spread at all."""
    statistic = replicates.statistic
    se = float(np.linalg.norm(statistic.influence))
    if se <= 1e-13 * np.abs(statistic.ratios).sum():
        return Interval(statistic.value, statistic.value)
    errors = replicates.errors()
    flat = errors <= 1e-6 * se
    moved = np.abs(replicates.shifts) > 1e-6 * se
    endless = np.where(moved, np.copysign(np.inf, replicates.shifts), 0.0)
    pivots = np.divide(replicates.shifts, errors, out=endless, where=~flat)
    lower, upper = _tails(confidence)
    return Interval(
        statistic.value - se * float(np.quantile(pivots, upper, method="higher")),
        statistic.value - se * float(np.quantile(pivots, lower, method="lower")),
    )


BOOTSTRAPS: dict[str, Callable[[Replicates, float], Interval]] = {
    "studentised": studentised,
    "percentile": percentile,
    "bca": bca,
}
