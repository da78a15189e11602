"""The default interval on simulated logs with clusters, sampling weights, thin overlap, few events and long tails."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from ope.evaluation.analysis import analyse
from ope.evaluation.settings import Settings
from ope.evaluation.sources import whole_log
from ope.inference import Bootstrap, estimate_mean
from ope.inference.tails import tail_findings
from ope.intervals import Interval
from ope.intervals.score import VarianceModel
from ope.log import records_of
from tests.helpers import log_of, trial

Z = stats.norm.ppf(0.975)
SUPPLIED = {"A": "q", "B": "q"}


def analysed(table, model="mean", **roles):
    settings = Settings.of(estimators=["dr"], reward_model=model, n_resamples=200, n_jobs=1)
    records = records_of(log_of(table, **{"context": [], "propensity": {"B": "pb"}} | roles))
    return analyse(whole_log(records, {"new": "always:B"}, settings), settings)


def shown(table, model="mean", **roles):
    return pd.Series(analysed(table, model, **roles).estimates.rows()[0])


def log(rng, chance, outcome, **columns):
    return pd.DataFrame(
        {"a": np.where(rng.random(len(chance)) < chance, "B", "A"), "pb": chance, "y": outcome} | columns
    )


def generators(count):
    return map(np.random.default_rng, range(count))


@pytest.mark.parametrize("expected", [0.2, 0.7, 1, 1.5, 2, 3.5, 6])
def test_a_handful_of_events_is_seldom_called_too_many(expected):
    """Wilson's own lower limit is too high 18% of the time at 0.2 expected events, and 8% at 1."""

    def lower(events):
        one, share = np.ones(1), events / 1000
        return share - VarianceModel(one, one, one * share, one, 0, 1000, corrects_skew=True).half_width(share, Z, -1)

    chances = [
        stats.binom.pmf(events, 1000, expected / 1000) for events in range(30) if lower(events) > expected / 1000
    ]
    assert 0.005 < sum(chances) < 0.045


def test_a_few_events_get_nearly_jeffreys_lower_limit():
    table = pd.DataFrame({"a": ["A", "B"] * 500, "pb": 0.5, "y": (np.arange(1000) < 10) * 1, "q": 0.01})
    assert shown(table, SUPPLIED).low == pytest.approx(stats.beta.ppf(0.025, 5.5, 495.5), rel=0.1)


def test_a_weight_too_heavy_to_be_drawn_does_not_widen_the_interval():
    table = trial(1000).assign(pb=0.5, y=np.random.default_rng(0).normal(size=1000), q=0.0)
    plain = shown(table, SUPPLIED)
    table.loc[table.index[table.a == "A"][0], "pb"] = 1e-6  # Its variance is 500 times that of all the rest.
    thin = shown(table, SUPPLIED)
    assert thin.high - thin.low == pytest.approx(plain.high - plain.low, rel=0.02)


def test_a_group_that_never_drew_the_action_could_have_any_risk():
    table = trial(1000).assign(pb=0.5, q=0.2, y=(np.arange(1000) % 5 == 0) * 1)
    table.loc[:199, ["a", "pb"]] = ["A", 1e-4]
    result = shown(table, SUPPLIED)
    assert result.high - result.value == pytest.approx(0.2 * 0.8, rel=0.01)


def test_a_wrong_model_under_thin_overlap():
    """Those who seldom get B do far worse than its mean says. Student's limit alone is too low one time in four."""
    too_low = 0
    for rng in generators(60):
        x = rng.normal(size=600)
        too_low += shown(log(rng, expit(1 - 2.5 * x), x + rng.normal(size=600))).high < 0
    assert too_low <= 4


def test_twelve_unequal_clusters():
    covered, widths, errors = 0, [], []
    for rng in generators(60):
        cluster = np.repeat(np.arange(12), 5 + (30 * rng.lognormal(0, 0.7, 12)).astype(int))
        outcome = 0.5 * rng.normal(size=12)[cluster] + rng.normal(size=len(cluster))
        table = pd.DataFrame({"a": rng.permutation(["A", "B"] * 6)[cluster], "pb": 0.5, "y": outcome, "c": cluster})
        result = shown(table, cluster="c")
        covered += result.low < 0 < result.high
        widths.append(result.high - result.low)
        errors.append(result.value)
    assert covered >= 56
    assert np.median(widths) < 1.8 * 2 * Z * np.std(errors)


def test_two_arms_of_clusters_get_welchs_degrees_of_freedom():
    cluster = np.arange(240) // 20
    table = pd.DataFrame({"a": np.where(cluster < 6, "B", "A"), "pb": 0.5, "y": np.sin(np.arange(240)), "c": cluster})
    value, difference = analysed(table, cluster="c").estimates.dr["new"]
    assert (value.degrees_of_freedom, difference.degrees_of_freedom) == pytest.approx((5, 10))


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_a_case_cohort_sample_is_nearly_as_precise_as_its_cohort(scale):
    # On B, all 200 cases and a twentieth of the 9,800 others. Kish's formula would give an interval 4 times as wide.
    case = np.tile(np.arange(690) < 200, 2)
    table = pd.DataFrame({"a": np.repeat(["A", "B"], 690), "pb": 0.5, "y": case * 1, "q": 0.02})
    result = shown(table.assign(w=scale * np.where(case, 1, 20)), SUPPLIED, weight="w")
    se = np.sqrt(200 * 0.98**2 + 490 * (20 * 0.02) ** 2) / 10_000
    assert result.value == pytest.approx(0.02)
    assert result.high - result.low == pytest.approx(2 * Z * se, rel=0.05)


def test_events_that_fell_in_light_rows_by_chance_do_not_narrow_the_interval():
    heavy = np.arange(800) >= 600
    table = pd.DataFrame({"a": ["A", "B"] * 400, "pb": 0.5, "y": (np.arange(800) < 4) * 1, "w": np.where(heavy, 10, 1)})
    # The 100 heavy rows on B, with no event, are 10/13 of its population.
    assert shown(table, weight="w").high > 10 / 13 * 3 / 100


def test_large_values_seen_under_one_action_are_allowed_for_under_the_other():
    table = trial(500).assign(pb=0.5, y=lambda t: 1 + t.x)
    table.loc[table.index[table.a == "A"][:3], "y"] = 100
    result = shown(table)
    assert result.high - result.value == pytest.approx(Z**2 * 98 / (table.a == "B").sum(), rel=0.1)


def test_a_declared_range_far_beyond_the_values_seen_is_allowed_for():
    table = trial(400).assign(pb=0.5, y=lambda t: 1 + t.x)
    wide, near = (shown(table, reward_range=(0, most)) for most in (100, 3))
    assert wide.high - wide.value == pytest.approx(98.5 * Z**2 / (200 + Z**2), rel=0.02)
    assert near.high - near.value < 0.05


@pytest.mark.parametrize("usual", [np.zeros(200), np.linspace(0, 2, 200)])
def test_a_known_cost_allows_for_a_large_one_that_was_not_drawn(usual):
    scores = analysed(trial(200).assign(pb=0.5)).scores

    def upper(possible):
        estimate = estimate_mean(scores, usual, possible)
        return Bootstrap([estimate], 200, 0).interval(estimate, 0.95).high

    wilson = stats.binomtest(0, 200).proportion_ci(method="wilson").high
    assert upper(Interval(0, 1000)) == pytest.approx(usual.mean() + (1000 - usual.mean()) * wilson, rel=0.02)
    assert upper(None) < usual.mean() + 0.1


@pytest.mark.parametrize(
    ("n", "outcome", "declared", "severities"),
    [
        (1000, lambda t: t.x + 50 * (t.index < 10), None, ["warning"]),
        (1000, lambda t: t.x * (t.index < 300), None, ["warning"]),
        (200, lambda t: t.x, None, ["info"]),
        (1000, lambda t: t.x, None, []),
        (200, lambda t: t.y, None, []),
        (1000, lambda t: t.x + 50 * (t.index < 10), (0, 100), []),
    ],
)
def test_a_tail_that_the_log_cannot_show_asks_for_a_range(n, outcome, declared, severities):
    found = list(tail_findings(analysed(trial(n).assign(pb=0.5, y=outcome), reward_range=declared).scores))
    assert [each.severity for each in found] == severities
    assert all("reward_range" in each.remedy for each in found)
