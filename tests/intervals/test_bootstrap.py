import numpy as np
import pytest
from scipy import stats

from ope.estimators.terms import Ratio
from ope.intervals import BOOTSTRAPS, Statistic, resample
from ope.utils.draws import BUCKETS, Buckets


def statistic(top, bottom=None, bucket=None):
    bucket = np.arange(len(top)) if bucket is None else bucket
    return Statistic.of((Ratio(top, bottom),), bucket, np.bincount(bucket).astype(float))


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_a_paired_difference_agrees_with_scipy(method):
    rng = np.random.default_rng(0)
    w, r = rng.exponential(size=(2, 60))
    (replicates,) = resample([statistic(w * r, w) - statistic(r)], 40_000, 0)

    def difference(w, r, axis):
        return (w * r).sum(axis) / w.sum(axis) - r.mean(axis)

    theirs = stats.bootstrap((w, r), difference, paired=True, method=method, n_resamples=40_000, rng=1)
    assert BOOTSTRAPS[method](replicates, 0.95) == pytest.approx(
        theirs.confidence_interval, abs=0.06 * theirs.standard_error
    )


def test_the_studentised_interval_matches_a_plain_loop_over_patients():
    rng = np.random.default_rng(0)
    patient = np.repeat(np.arange(12), rng.integers(1, 9, 12))
    w, r = rng.exponential(size=(2, len(patient)))

    def estimate(patients):
        groups = [np.flatnonzero(patient == p) for p in patients]
        rows = np.concatenate(groups)
        wis, mean = w[rows] @ r[rows] / w[rows].sum(), r[rows].mean()
        parts = [w[g] @ (r[g] - wis) / w[rows].sum() - (r[g] - mean).sum() / len(rows) for g in groups]
        return wis - mean, np.linalg.norm(parts)

    value, se = estimate(range(12))
    pivots = [(v - value) / s for v, s in map(estimate, np.random.default_rng(5).integers(12, size=(128, 12)))]
    ours = statistic(w * r, w, patient) - statistic(r, None, patient)
    expected = value - se * np.sort(pivots)[[124, 3]]
    assert BOOTSTRAPS["studentised"](resample([ours], 128, 5)[0], 0.95) == pytest.approx(expected)
    assert ours.se == pytest.approx(se * np.sqrt(12 / 11))


def test_buckets_keep_the_standard_error_of_a_mean_far_from_zero():
    values = np.random.default_rng(0).normal(1e6, 1, 50_000)
    keys = np.arange(len(values), dtype=np.uint64)
    ours = statistic(values, None, Buckets.of(keys, 0).assign(keys))
    assert len(ours.numerators) == BUCKETS
    (replicates,) = resample([ours], 2000, 0)
    assert [ours.se, replicates.shifts.std()] == pytest.approx([len(values) ** -0.5] * 2, rel=0.05)
