"""Inputs that evaluation tools are known to get wrong."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor

import ope
from tests.helpers import findings, log_of, row, run, trial


@pytest.mark.parametrize("interval", ["percentile", "bca", "studentised"])
def test_wis_resamples_its_denominator(interval):
    wis = row(run(trial(500).assign(y=1), interval=interval), "wis")
    assert (wis.value, wis.low, wis.high) == (1, 1, 1)


@pytest.mark.parametrize("model", ["auto", "trees", Ridge(), LogisticRegression()])
def test_reward_equal_to_the_action(model):
    table = trial().assign(y=lambda t: (t.a == "B") * 1)
    result = run(table, {"0": "always:A", "1": "always:B"}, reward_model=model)
    for estimator in ("wis", "regression", "dr"):
        assert [row(result, estimator, name).value for name in "01"] == pytest.approx([0, 1], abs=1e-12)


def test_a_memorising_model_does_not_collapse_the_interval():
    rng = np.random.default_rng(1)
    patients = trial(2000).assign(y=rng.normal(size=2000), id=range(2000))
    table = pd.concat([patients] * 3, ignore_index=True)
    result = run(table, roles={"patient": "id"}, reward_model=KNeighborsRegressor(1))
    # A residual is the gap between two independent draws; were the patient seen it would be 0.
    assert result.to_dict()["models"]["reward"]["loss"] == pytest.approx(2, rel=0.1)
    assert row(result).se == pytest.approx(np.sqrt(3 / 2000), rel=0.1)


def test_three_actions_by_hand():
    table = pd.DataFrame({"a": list("ABCB"), "y": [1.0, 0.0, 3.0, 2.0], "qa": 1.0, "qb": 0.5, "qc": 2.0})
    table = table.assign(pa=0.2, pb=0.3, pc=0.5)
    result = run(
        table,
        "probs:A=pa,B=pb,C=pc",
        {"context": [], "propensity": {"A": 0.5, "B": 0.4}},
        reward_model={"A": "qa", "B": "qb", "C": "qc"},
    )
    # The model gives 1.35; weights are 0.4, 0.75, 5, 0.75; residuals are 0, -0.5, 1, 1.5.
    assert row(result).value == pytest.approx(1.35 + (-0.375 + 5 + 1.125) / 4)
    assert row(result).diff_high > row(result)["diff"] == pytest.approx(2.7875 - 1.5)
    assert row(result, "is").value == pytest.approx(16.9 / 4)
    assert row(result, "wis").value == pytest.approx(16.9 / 6.9)


def test_copied_rows_add_no_precision():
    table = trial(100).assign(id=range(100), q=0.4)
    options = {"roles": {"patient": "id"}, "reward_model": {"A": "q", "B": "q"}}
    once, copied = run(table, **options), run(pd.concat([table] * 10, ignore_index=True), **options)
    scores = 0.4 + 2 * (table.a == "B") * (table.y - 0.4)
    assert row(copied).se == pytest.approx(row(once).se) == pytest.approx(scores.std() / 10)


@pytest.mark.parametrize(("first", "second"), [(0, 1), (1, 2), (False, True), ("usual", "new"), (0.0, 1.0), ("0", "1")])
def test_the_coding_of_actions_and_order_of_columns_do_not_matter(first, second):
    table = trial().assign(z=lambda t: np.sin(40 * t.x))
    expected = run(table, roles={"context": ["x", "z"]}, reward_model="auto").estimates
    recoded = table.assign(a=table.a.map({"A": first, "B": second})).iloc[:, ::-1]
    result = run(recoded, f"always:{second}", {"context": ["z", "x"]}, reward_model="auto")
    pd.testing.assert_frame_equal(result.estimates, expected, atol=1e-9)


def test_recommendations_are_aligned_or_refused():
    table = trial().set_axis(range(1000, 1400))
    advice = pd.Series(np.where(table.x > 0.5, "B", "A"), table.index)
    expected = row(run(table, "rule:'B' if x > 0.5 else 'A'")).value
    assert row(run(table, advice.sample(frac=1, random_state=0))).value == expected
    with pytest.raises(ope.InputError, match="no entry for row 1 "):
        run(table, advice.reset_index(drop=True))
    with pytest.raises(ope.InputError, match="no index"):
        run(table, advice.to_numpy())


def test_replay_of_a_stochastic_policy_keeps_every_row_of_a_matching_log():
    table = trial()
    result = run(table, "uniform")
    assert row(result, "replay").value == pytest.approx(table.y.mean())
    assert result.diagnostics.replay_rows[0] == len(table)


def test_replay_on_a_log_that_is_not_uniform():
    rng = np.random.default_rng(0)
    x = rng.random(40_000) < 0.5
    chance = np.where(x, 0.9, 0.2)
    b = rng.random(len(x)) < chance
    table = pd.DataFrame({"x": x, "a": np.where(b, "B", "A"), "pb": chance, "y": x * 1})
    result = run(table, roles={"propensity": {"B": "pb"}}, reward_model="mean")
    assert row(result, "replay").value == pytest.approx(0.5, abs=0.02)  # Matching alone gives 0.82.
    assert result.diagnostics.replay_rows[0] == pytest.approx(0.2 * len(x), rel=0.04)


def test_one_tiny_propensity():
    table = trial(1000)
    table.loc[table.index[table.a == "B"][0], "p"] = 0.0007
    result = run(table)
    finding = findings(result)["low_effective_sample_size"]
    assert finding.severity == "critical"
    assert "effective sample size of 3," in finding.message
    assert row(result).high - row(result).low > 0.5


@pytest.mark.parametrize("form", ["p", {"B": "p"}])
@pytest.mark.parametrize(
    ("value", "shown"), [(0, "0"), (1e-200, "1e-200"), (-0.1, "-0.1"), (1.5, "1.5"), (np.nan, "no value"), (50, "50")]
)
def test_impossible_propensities(value, shown, form):
    table = trial()
    table.loc[6, ["a", "p"]] = ["B", value]
    with pytest.raises(ope.InputError, match=f"Column 'p' has {shown}.* in row 7"):
        log_of(table, propensity=form)


@pytest.mark.parametrize("chances", [(0.3, 0.3), (0.1, 0.9), (0.5, 0.9)])
def test_the_chance_of_action_one_passed_as_the_chance_taken(chances):
    rng = np.random.default_rng(0)
    p = rng.uniform(*chances, 1000)
    table = trial(1000).assign(a=(rng.random(1000) < p) * 1, p=p)
    finding = findings(run(table, "always:1"))["propensity_of_one_action"]
    assert "do not average 1" in finding.message
    assert "{1: 'p'}" in finding.remedy
    for right in ({"propensity": {1: "p"}}, {"propensity": "taken"}):
        result = run(table.assign(taken=np.where(table.a, p, 1 - p)), "always:0", right)
        assert not {"propensity_of_one_action", "mean_weight"} & set(findings(result))


@pytest.mark.parametrize("propensity", ["p", None])
def test_a_log_that_left_nothing_to_chance(propensity):
    table = trial().assign(x=lambda t: (t.a == "B") * 1, p=1.0)
    finding = findings(run(table, roles={"propensity": propensity}))["deterministic_logging"]
    assert "not identified" in finding.message


def test_an_action_that_was_never_logged():
    result = run(trial(), "rule:'C' if x > 0.75 else 'B'")
    assert result.diagnostics.unsupported_share[0] == (trial().x > 0.75).mean()
    assert "nobody received 'C'" in findings(result)["unsupported_action"].message
    assert result.estimates.notna().all().all()
    nothing_matches = run(trial(), "always:C")
    assert nothing_matches.estimates.notna().all().all()
    assert (row(nothing_matches).low, row(nothing_matches).high) == (0, 1)
    assert "estimator_left_out" in findings(nothing_matches)


def test_a_misspelt_action():
    table = trial().replace({"A": "placebo", "B": "aspirin"})
    with pytest.raises(ope.InputError, match="Did you mean 'aspirin'"):
        run(table, "always:asprin")


@pytest.mark.parametrize("folds", [1, 2, 5, 50])
@pytest.mark.parametrize("model", ["linear", KNeighborsRegressor()])
def test_an_action_that_one_patient_received(folds, model):
    table = trial(40)
    table.loc[0, "a"] = "C"
    result = run(
        table,
        {"b": "always:B", "c": "always:C"},
        {"propensity": None},
        folds=folds,
        reward_model=model,
        propensity_model="linear",
    )
    assert np.isfinite(result.estimates.value).all()
    assert "rare_action" in findings(result)


def test_known_propensities_are_used_exactly():
    table = trial(chance=0.2)
    result = run(table, propensity_model=LogisticRegression())
    assert row(result, "is").value == pytest.approx(((table.a == "B") * table.y / 0.2).mean(), abs=1e-14)
    assert "propensity_model_unused" in findings(result)


def test_an_unavailable_recommendation_is_counted():
    table = trial().assign(ok=lambda t: (t.a == "B") | (t.x < 0.8))
    result = run(table, roles={"propensity": {"B": 0.5}, "available": {"B": "ok"}})
    assert f"in {(~table.ok).sum()} rows" in findings(result)["unavailable_action"].message
    assert result.diagnostics.unavailable_share[0] == (~table.ok).mean()


@pytest.mark.parametrize("outcome", [lambda t: t.y * (t.a == "A"), 0, 1, 7.5])
def test_no_events_in_an_arm_or_a_constant_outcome(outcome):
    table = trial().assign(y=outcome)
    result = run(table, reward_model="auto")
    assert row(result).value == pytest.approx(table.y[table.a == "B"].iloc[0])
    assert {"few_events", "constant_outcome"} & set(findings(result))
    if table.y.max() <= 1:  # As Wilson's interval does, it allows for about 3.84 events that were not seen.
        assert row(result).high - row(result).low == pytest.approx(3.84 / 200, rel=0.15)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_policy_that_raises_deaths_is_never_called_better(tmp_path):
    ope.write_report(run(trial(2000), roles={"goal": "min"}), tmp_path / "report.html")
    opening = (tmp_path / "report.html").read_text().split("<body")[1].split("<svg")[0].lower()
    assert "worse" in opening
    assert "better than" not in opening


@pytest.mark.parametrize("copy", [lambda t: t.y, lambda t: 3 - 2 * t.y, lambda t: t.y.map({0: "home", 1: "mortuary"})])
def test_a_context_column_that_copies_the_outcome(copy):
    table = trial().assign(later=copy)
    assert "'later'" in findings(run(table, roles={"context": ["x", "later"]}))["leakage"].message
    assert "leakage" not in findings(run(table))


def test_peak_memory_does_not_grow_with_the_replicates():
    def peak(n_resamples):
        tracemalloc.start()
        run(trial(5000), n_resamples=n_resamples, reward_model="mean")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(500)  # Imports and caches are paid for once.
    assert peak(5000) < 1.15 * peak(500)


def test_the_callers_table_and_models_are_unchanged():
    table, reward, propensity = trial(), Ridge(), LogisticRegression()
    before = table.copy()

    def meddling(given):
        given["x"] = 0
        return "B"

    roles = {"derive": {"x": "x * 2"}, "where": "x < 1.9", "propensity": None}
    result = run(table, meddling, roles, reward_model=reward, propensity_model=propensity)
    pd.testing.assert_frame_equal(table, before)
    assert not hasattr(reward, "coef_")
    assert propensity.get_params() == LogisticRegression().get_params()
    assert (
        row(result).value == row(run(table, "always:B", roles, reward_model=reward, propensity_model=propensity)).value
    )
