"""The default models on simulated logs like a hospital's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import ope
from ope.estimands import TrainingSample
from ope.inference.bias import allowing_for_bias
from ope.inference.estimate import Bootstrap, Estimate, HalfWidths
from ope.intervals import Interval, Statistic
from ope.log import records_of
from ope.models import encoding
from ope.models.encoding import Encoder
from tests.helpers import findings, row

ARMS = {"new": "always:1", "old": "always:0"}


def evaluated(table, options=None, **roles):
    log = ope.Log(table, action="a", reward="y", **roles)
    quick = {"baseline": "old", "estimators": ["dr", "regression"], "n_resamples": 200, "n_jobs": 1}
    return ope.evaluate(log, ARMS, **quick | (options or {}))


def confounded(context, risk, rng, noise=1.0):
    """Treatment does nothing."""
    treated = rng.random(len(risk)) < expit(risk)
    return context.assign(a=treated * 1, y=risk + noise * rng.normal(size=len(risk)))


def least_squares_effect(table, design):
    return np.linalg.lstsq(np.column_stack([table.a, np.ones(len(table)), design]), table.y, rcond=None)[0][0]


@pytest.mark.parametrize("n_codes", [80, 240])  # Dense, and sparse.
def test_many_weak_confounders_are_adjusted_for_as_by_least_squares(n_codes):
    rng = np.random.default_rng(0)
    codes = pd.DataFrame((rng.random((2500, n_codes)) < 0.1) * 1).add_prefix("dx")
    table = confounded(codes, 0.4 * (codes.to_numpy()[:, :40] - 0.1).sum(axis=1), rng)
    crude = table.y[table.a == 1].mean() - table.y[table.a == 0].mean()
    estimate = row(evaluated(table, context=list(codes)), policy="new")
    assert abs(estimate["diff"] - least_squares_effect(table, codes)) < 0.1 * crude


def test_every_one_of_hundreds_of_prescribers_is_told_apart():
    rng = np.random.default_rng(0)
    prescriber = rng.integers(200, size=3000)
    table = confounded(pd.DataFrame({"gp": 1000 + prescriber}), rng.normal(size=200)[prescriber], rng)
    result = evaluated(table, context=["gp"], categorical=["gp"])
    fixed_effects = least_squares_effect(table, np.eye(200)[prescriber])
    assert row(result, policy="new")["diff"] == pytest.approx(fixed_effects, abs=0.05)  # The crude one is 0.8.
    assert "many_levels" not in findings(result)


def test_levels_too_rare_to_learn_from_are_pointed_out():
    rng = np.random.default_rng(0)
    table = confounded(pd.DataFrame({"gp": [f"D{i // 2}" for i in range(300)]}), np.zeros(300), rng)
    assert (
        "100% of rows" in findings(evaluated(table, {"reward_model": "linear"}, context=["gp"]))["many_levels"].message
    )


def test_a_curve_in_a_combination_of_skewed_columns_is_followed():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1200, 3))
    context = pd.DataFrame({"u": np.exp(z[:, 0]), "v": z[:, 1], "w": z[:, 2]})
    table = confounded(context, np.abs(z[:, 0] - z[:, 1] + z[:, 2]) - 1.4, rng, noise=0.1)
    result = evaluated(table, context=list(context))
    assert least_squares_effect(table, context) > 0.5
    assert abs(row(result, policy="new")["diff"]) < 0.03
    assert result.models["reward"]["loss"] < 2 * 0.1**2


def test_bias_that_the_models_leave_widens_the_interval_towards_the_truth():
    rng = np.random.default_rng(0)
    prescriber = rng.integers(800, size=2400)  # Too few patients each to learn their habits.
    context = pd.DataFrame({"gp": [f"D{each}" for each in prescriber]})
    result = evaluated(confounded(context, rng.normal(size=800)[prescriber], rng), context=["gp"])
    estimate = row(result, policy="new")
    assert estimate.diff_low < 0 < estimate["diff"]
    assert estimate["diff"] - estimate.diff_low > 1.5 * (estimate.diff_high - estimate["diff"])
    said = {each.policy: each.message for each in result.findings if each.code == "residual_confounding"}
    assert "difference from the baseline may be too high" in said["new"]


def test_weights_alone_are_marked_where_the_propensities_leave_confounding():
    rng = np.random.default_rng(0)
    context = pd.DataFrame({"x": rng.normal(size=1000)})
    table, options = (
        confounded(context, context.x.to_numpy(), rng),
        {"estimators": ["dr", "wis"], "reward_model": "linear"},
    )
    wrong, right = (
        evaluated(table, options | {"propensity_model": each}, context=["x"]) for each in ("mean", "linear")
    )
    assert "leaves out the propensity model's own error" in row(wrong, "wis", "new").interval
    assert "leaves out" not in row(right, "wis", "new").interval + row(wrong, "dr", "new").interval


def test_the_allowance_is_the_change_less_its_noise():
    ones = np.ones((4, 1))
    statistic = Statistic(np.array([[1.0], [2], [3], [6]]), ones)
    plain = Estimate(statistic, Interval.everything(), False, 3, lambda _: HalfWidths(0, 0))
    # Mean 2.5 and squared standard error 5/12, by hand.
    allowed = allowing_for_bias(plain, Statistic(np.array([[1.0], [2], [3], [4]]), ones))
    assert allowed.bias == pytest.approx(np.sqrt(2.5**2 - 5 / 12))
    assert allowing_for_bias(plain, Statistic(np.array([[3.0], [-3], [2], [-1]]), ones)).bias == 0
    bootstrap = Bootstrap([plain], 200, 0)
    before, after = (bootstrap.interval(each, 0.9, "percentile") for each in (plain, allowed))
    assert after == pytest.approx((before.low - allowed.bias, before.high))
    sampled = bootstrap.interval(replace(allowed, bias_of_either_sign=True), 0.9, "percentile")
    assert sampled == pytest.approx((after.low, 3 + np.sqrt((before.high - 3) ** 2 + allowed.bias**2)))


@pytest.mark.parametrize(("share", "curves", "in_standard_errors"), [(0.1, True, 1.5), (0.1, False, 0), (1, True, 0)])
def test_curves_learnt_from_a_sample_keep_half_of_its_error(share, curves, in_standard_errors):
    statistic = Statistic(np.array([[1.0], [2], [3], [6]]), np.ones((4, 1)))
    plain = Estimate(statistic, Interval.everything(), False, 3, lambda _: HalfWidths(0, 0))
    allowed = allowing_for_bias(plain, statistic.scaled(0), TrainingSample(share, curves))
    extra = in_standard_errors * np.sqrt(14 / 12)  # The standard error of 1, 2, 3 and 6.
    assert allowed.widened_for_bias(Interval(2, 5)) == pytest.approx((2 - extra, 5 + extra))


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1))
def test_sparse_and_dense_encodings_hold_the_same_columns(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"n": rng.poisson(0.3, 60), "ward": rng.choice([*"abcd", None], 60), "age": rng.normal(size=60)}
    )
    records = records_of(ope.Log(table.assign(a=[0, 1] * 30, y=0.5), action="a", reward="y", context=list(table)))

    def encoded(width):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(encoding, "DENSE_WIDTH", width)
            found = Encoder.learn(records).encode(records)
        return found.n_codes, pd.DataFrame(found.dense().matrix, columns=found.dense().names).sort_index(axis=1)

    (n_codes, sparse), (none, dense) = encoded(0), encoded(100)
    assert n_codes > none == 0
    pd.testing.assert_frame_equal(sparse, dense)


def hospitals(rng):
    hospital = rng.integers(15, size=1500)
    context = pd.DataFrame({"hospital": [f"H{each}" for each in hospital]})
    return confounded(context, rng.normal(size=15)[hospital], rng), np.eye(15)[hospital]


def test_a_cluster_that_confounds_is_still_adjusted_for():
    table, flags = hospitals(np.random.default_rng(0))
    result = evaluated(table, context=["hospital"], cluster="hospital")
    assert row(result, policy="new")["diff"] == pytest.approx(least_squares_effect(table, flags), abs=0.05)
    assert "must see every cluster" in findings(result)["cluster_in_context"].message


def test_a_randomised_cluster_in_the_context_changes_nothing():
    table, _ = hospitals(np.random.default_rng(0))
    table = table.assign(a=table.hospital.str[1:].astype(int) % 2, x=np.arange(len(table)) % 7)
    roles, options = {"propensity": {1: 0.5}, "cluster": "hospital"}, {"reward_model": "linear"}
    listed, unlisted = (evaluated(table, options, context=context, **roles) for context in (["x", "hospital"], ["x"]))
    pd.testing.assert_frame_equal(listed.estimates, unlisted.estimates)
    assert "do not use 'hospital'" in findings(listed)["cluster_in_context"].message


@pytest.mark.parametrize("binary", [False, True])
def test_a_weighted_glm_equals_one_on_copied_rows(binary):
    rng = np.random.default_rng(0)
    context = pd.DataFrame({"x": rng.normal(size=300), "w": rng.integers(1, 5, 300)})
    table = confounded(context, context.x.to_numpy() + 0.3 * context.w.to_numpy() ** 2 - 2, rng)
    table = table.assign(y=(table.y > 0) * 1) if binary else table
    options = {"reward_model": "glm", "propensity_model": "glm", "folds": 1}
    weighted = evaluated(table, options, context=["x"], weight="w")
    copied = evaluated(table.loc[table.index.repeat(table.w)], options, context=["x"])
    np.testing.assert_allclose(weighted.estimates.value, copied.estimates.value, atol=1e-6)
    for model in ("reward", "propensity"):
        ours, theirs = (each.models[model]["coefficients"].estimate for each in (weighted, copied))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_a_users_model_gets_the_sampling_weights_or_is_refused():
    rng = np.random.default_rng(0)
    context = pd.DataFrame({"x": rng.normal(size=200), "w": rng.integers(1, 5, 200)})
    table, roles = confounded(context, context.w.to_numpy() - 2.5, rng), {"context": ["x"], "propensity": {1: 0.5}}
    options = {"reward_model": LinearRegression(), "folds": 1}
    copied = evaluated(table.loc[table.index.repeat(table.w)], options, **roles)
    np.testing.assert_allclose(evaluated(table, options, weight="w", **roles).estimates.value, copied.estimates.value)
    with pytest.raises(ope.InputError, match="KNeighborsRegressor cannot be fitted with them"):
        evaluated(table, {"reward_model": KNeighborsRegressor()}, weight="w", **roles)


@pytest.mark.parametrize("form", ["numbers", "flags", "prescribers who sometimes visit"])
def test_a_confounding_cluster_is_adjusted_for_in_any_form(form):
    table, flags = hospitals(np.random.default_rng(0))
    number = flags.argmax(axis=1)
    context = {
        "numbers": pd.DataFrame({"hospital": number}),
        "flags": pd.DataFrame(flags).add_prefix("at"),
        "prescribers who sometimes visit": pd.DataFrame({"gp": table.hospital}),
    }[form]
    table = table.assign(**context)
    if "gp" in context:
        table.loc[::40, "hospital"] = "H0"
    result = evaluated(table, context=list(context), cluster="hospital")
    assert row(result, policy="new")["diff"] == pytest.approx(least_squares_effect(table, flags), abs=0.05)


def lost_by_hospital():
    """A trial in which the hospitals whose patients fare worst lose most outcomes on treatment."""
    rng = np.random.default_rng(0)
    hospital, treated = rng.integers(30, size=3000), rng.integers(2, size=3000)
    risk = np.linspace(-2, 2, 30)[hospital]
    y = np.where(rng.random(3000) < treated * expit(risk - 0.5), np.nan, risk + rng.normal(size=3000))
    return pd.DataFrame({"hospital": [f"H{each}" for each in hospital], "a": treated, "y": y})


def test_a_cluster_that_loses_outcomes_is_adjusted_for():
    table = lost_by_hospital()
    result = evaluated(table, {"missing": "weight"}, context=["hospital"], cluster="hospital", propensity={1: 0.5})
    assert table.y[table.a == 1].mean() - table.y[table.a == 0].mean() < -0.4
    assert abs(row(result, policy="new")["diff"]) < 0.15


def test_bias_that_logged_care_shares_cancels_in_the_difference():
    table = lost_by_hospital().assign(gp=lambda t: t.hospital + "/" + (t.index % 25).astype(str))
    log = ope.Log(table, action="a", reward="y", context=["gp"], propensity={1: 0.5})
    result = ope.evaluate(log, {"same": "uniform"}, missing="weight", estimators=["dr"], n_resamples=200, n_jobs=1)
    message, estimate, care = (
        findings(result)["residual_confounding"].message,
        row(result),
        result.to_dict()["logged_care"],
    )
    assert "its value may be too low" in message
    assert estimate.diff_high - estimate.diff_low < (estimate.high - estimate.value) / 10
    assert care["high"] == pytest.approx(estimate.high, abs=0.02)


def test_a_dose_among_many_codes_keeps_its_curve_and_a_codes_units_do_not_matter():
    rng = np.random.default_rng(0)
    codes = pd.DataFrame((rng.random((1200, 205)) < 0.02) * 1).add_prefix("dx")
    context = codes.assign(dose=rng.uniform(0, 6, 1200) * (rng.random(1200) < 0.45))
    table = confounded(context, 1.5 * np.sin(context.dose.to_numpy()) ** 2 + codes.dx0.to_numpy(), rng, noise=0.2)
    records = records_of(ope.Log(table, action="a", reward="y", context=list(context)))
    assert Encoder.learn(records).encode(records).names == ("dose",)
    options = {"reward_model": "linear", "propensity_model": "linear"}
    plain, scaled = (
        evaluated(each, options, context=list(context)) for each in (table, table.assign(dx0=table.dx0 / 1000))
    )
    np.testing.assert_allclose(plain.estimates.value, scaled.estimates.value, atol=1e-4)
