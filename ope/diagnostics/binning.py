"""Bins that are safe to publish: none describes only a few rows, patients or events.

The buckets here are of patients, even where clusters are resampled.
"""

from typing import Any

import numpy as np

from ope.estimators.sample import WeightedSample
from ope.utils.arrays import Floats, Ints

OVERLAP_EDGES = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])
WEIGHT_EDGES = np.array([0, 0.5, 1, 2, 3, 5, 10, 20, 50, 100, 1000, np.inf])


def pooled_bins(present: Floats, min_count: int, events: Floats | Ints | None = None) -> list[tuple[int, int]]:
    """Runs of neighbouring bins, as (first, last), each large enough to show.

    `present` is (bins, buckets): the rows that each bucket of patients has in each bin. `events` is (bins,).
    """
    # In a log of very few patients, half of them is the most that can be asked for.
    min_patients = min(min_count, (int(present.any(axis=0).sum()) + 1) // 2)

    def enough(first: int, last: int) -> bool:
        rows = present[first : last + 1].sum()
        happened = 0 if events is None else events[first : last + 1].sum()
        if rows < max(min_count, 1) or 0 < happened < min_count or 0 < rows - happened < min_count:
            return False
        return bool(present[first : last + 1].any(axis=0).sum() >= min_patients)

    runs: list[tuple[int, int]] = []
    occupied, first = [int(index) for index in np.flatnonzero(present.any(axis=1))], None
    for index in occupied:
        first = index if first is None else first
        if enough(first, index):
            runs.append((first, index))
            first = None
    while first is not None and runs:
        first = runs.pop()[0]
        if enough(first, occupied[-1]):
            return [*runs, (first, occupied[-1])]
    return runs


def presence(bins: Ints, bucket: Ints, n_bins: int, mass: Floats | None = None) -> Floats:
    size = int(bucket.max(initial=0)) + 1
    return np.bincount(bins * size + bucket, mass, n_bins * size).reshape(n_bins, size).astype(np.float64)


def _histogram(edges: Floats, values: Floats, bucket: Ints, min_count: int, **masses: Floats) -> list[dict[str, Any]]:
    """Bins are closed on the right, so that a trial's 0.5 or 2 falls at the end of one."""
    bins = np.clip(edges.searchsorted(values - 1e-9) - 1, 0, len(edges) - 2)
    totals = {name: np.bincount(bins, mass, len(edges) - 1) for name, mass in masses.items()}
    return [
        {"from": edges[first], "to": edges[last + 1]}
        | {name: total[first : last + 1].sum() / total.sum() for name, total in totals.items()}
        for first, last in pooled_bins(presence(bins, bucket, len(edges) - 1), min_count)
    ]


def overlap_histogram(rows: WeightedSample, bucket: Ints, min_count: int) -> list[dict[str, Any]]:
    """How likely the log was to do what the policy recommends."""
    if rows.sample.logging is None:  # Reweighting the matched rows stands in for the chances that are unknown.
        row = np.flatnonzero(rows.weights)
        chances, mass = rows.sample.propensity[row], rows.combined_weights[row]
    else:
        row, action = np.nonzero(rows.target)
        chances, mass = rows.sample.logging[row, action], rows.target[row, action]
        if rows.sample.sampling_weights is not None:
            mass = mass * rows.sample.sampling_weights[row]
    return _histogram(OVERLAP_EDGES, chances, bucket[row], min_count, share=mass)


def weight_histogram(rows: WeightedSample, bucket: Ints, min_count: int) -> list[dict[str, Any]]:
    """The matched rows by weight: their share of those rows, and of the total weight."""
    matched = rows.weights > 0
    each, combined = rows.sample.sampling_weighted(np.ones(len(matched)))[matched], rows.combined_weights[matched]
    return _histogram(
        WEIGHT_EDGES, rows.weights[matched], bucket[matched], min_count, share=each, weight_share=combined
    )
