import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ope.diagnostics.binning import pooled_bins
from ope.diagnostics.bounds import WeightDistribution, estimated_mse
from ope.diagnostics.calibration import calibration
from tests.helpers import findings, run, trial


def test_the_finite_sample_bound_on_three_arms():
    target, logging = np.array([0.2, 0.3, 0.5]), np.array([0.9, 0.099, 0.001])
    law = WeightDistribution(target / logging, logging)
    assert law.critical_weight(50) == pytest.approx(10.293123)
    assert law.two_point_bound(50, 1) == pytest.approx(0.010976, abs=1e-6)
    assert law.two_point_bound(10**7, 2) == pytest.approx(4 * law.moment(2) / 64e7)


def test_estimated_mse_by_hand():
    assert estimated_mse(2, -3, 1) == (12, 5, 29)
    assert estimated_mse(2, 1, 3)[:2] == (4, 4)


def test_weights_and_balance_by_hand():
    table = trial(2000).assign(p=lambda t: 0.1 + 0.8 * t.x)
    table["a"] = np.where(np.random.default_rng(1).random(2000) < table.p, "B", "A")
    result = run(table, roles={"propensity": {"B": "p"}})
    w, got = (table.a == "B") / table.p, result.diagnostics.iloc[0]
    assert got.effective_sample_size == pytest.approx(w.sum() ** 2 / (w**2).sum())
    assert (got.mean_weight, got.max_weight) == pytest.approx((w.mean(), w.max()))
    assert (got.matched_patients, got.matched_events) == ((w > 0).sum(), table.y[w > 0].sum())
    (balance,) = result.to_dict()["policies"][0]["balance"]
    assert balance["before"] == pytest.approx((table.x[w > 0].mean() - table.x.mean()) / table.x.std(ddof=0))
    assert balance["after"] == pytest.approx(abs(np.average(table.x, weights=w) - table.x.mean()) / table.x.std(ddof=0))
    assert not result.findings
    assert "imbalance" in findings(run(table, roles={"propensity": {"B": 0.5}}))


def test_calibration_tells_right_from_overconfident():
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.3, 0.7, 5000)
    seen, bucket = (rng.random(5000) < chance) * 1.0, np.arange(5000)
    assert calibration(chance, seen, bucket, 11, binary=True).p_value > 0.01
    wrong = calibration(2 * chance - 0.5, seen, bucket, 11, binary=True)
    assert wrong.p_value < 1e-9
    assert wrong.gap == pytest.approx(0.1, abs=0.015)


@given(st.lists(st.integers(0, 30), min_size=1, max_size=12))
def test_pooled_bins_are_large_enough_and_lose_nobody(sizes):
    present = np.repeat(np.eye(len(sizes)), sizes, axis=1)
    pooled = [sum(sizes[first : last + 1]) for first, last in pooled_bins(present, 11)]
    assert all(size >= 11 for size in pooled)
    assert sum(pooled) == (sum(sizes) if sum(sizes) >= 11 else 0)
