import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

from ope.intervals import Interval
from ope.safety.estimates import IntervalEstimate
from ope.safety.multiplicity import ConfidenceLevels, holm_rejections
from ope.safety.pooling import partial_pooling
from ope.safety.power import sample_size_ratio
from ope.safety.threshold import Threshold


def normal(value, standard_error):
    return IntervalEstimate(value, lambda level: Interval(*stats.norm.interval(level, value, standard_error)))


def test_partial_pooling_by_hand():
    # Q = 8 on 2 degrees of freedom, so the variance between sites is 3 and each keeps three quarters of its gap.
    pooled = partial_pooling(np.array([-2.0, 0, 2]), np.ones(3))
    assert (*pooled.means, pooled.tau**2, pooled.homogeneity_p) == pytest.approx((-1.5, 0, 1.5, 3, np.exp(-4)))


def test_sites_that_differ_are_pooled_as_statsmodels_pools_them():
    means, variances = np.array([-2.0, 0.3, 2, 1]), np.array([1, 2, 0.5, 0.2])
    ours, theirs = partial_pooling(means, variances), combine_effects(means, variances, method_re="dl")
    assert (ours.tau**2, ours.homogeneity_p) == pytest.approx((theirs.tau2, theirs.test_homogeneity().pvalue))


def test_sites_that_agree_are_pooled_completely():
    pooled = partial_pooling(np.array([0.9, 1, 1.1]), np.ones(3))
    assert (pooled.tau, *pooled.means, *pooled.standard_errors**2) == pytest.approx((0, 1, 1, 1, *[1 / 3] * 3))


@pytest.mark.parametrize(
    ("p_values", "rejected"),
    [
        ([0.02, 0.01, 0.2], [True, True, False]),  # Bonferroni would keep the first.
        ([0.02, 0.03, 0.04], [False, False, False]),
        ([np.nan, 0.01], [False, True]),
    ],
)
def test_holm_by_hand(p_values, rejected):
    assert holm_rejections(p_values, alpha=0.05).tolist() == rejected


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.05, 3), st.floats(0.1, 5), st.sampled_from([-1, 1]), st.sampled_from([-1, 1]))
def test_the_advised_sample_size_has_the_stated_power(distance, standard_error, side, sign):
    estimate = normal(sign * (1 + side * distance), standard_error)
    ratio = sample_size_ratio(estimate, Threshold(limit=1, sign=sign), confidence=0.95)
    assert stats.norm.cdf(distance * np.sqrt(ratio) / standard_error - stats.norm.ppf(0.975)) == pytest.approx(0.8)


@pytest.mark.parametrize(("value", "status"), [(-2, "pass"), (-0.5, "inconclusive"), (0.5, "fail")])
def test_falling_short_of_a_required_gain_is_not_harm(value, status):
    threshold = Threshold(limit=-1, superiority=True)
    assert threshold.status(normal(value, 0.1), ConfidenceLevels(0.95, 0.95)) == status


@pytest.mark.parametrize(("n_gates", "n_groups", "level"), [(1, 1, 0.95), (2, 1, 0.95), (2, 2, 0.975), (5, 4, 0.995)])
def test_a_fail_spends_its_error_on_one_side(n_gates, n_groups, level):
    levels = ConfidenceLevels.bonferroni(0.95, n_candidates=1, n_gates=n_gates).among(n_groups)
    assert levels.failing == pytest.approx(level)
    assert n_gates * n_groups * (1 - levels.failing) / 2 <= 0.05 + 1e-12


def test_the_difference_of_independent_normal_estimates():
    assert (normal(5, 3) - normal(1, 4)).limits(0.9) == pytest.approx(stats.norm.interval(0.9, 4, 5))
