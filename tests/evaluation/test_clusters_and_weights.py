"""`categorical`, `cluster` and `weight`, from the log to the page. Every log is simulated."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import ope
from ope.diagnostics.clustering import design_effect
from ope.diagnostics.sensitivity import bound_scores
from ope.log import records_of
from ope.report.evaluation import evaluation_page
from tests.helpers import cli, findings, log_of, row, run, trial, weighted

SUPPLIED = {"reward_model": {"A": "qa", "B": "qb"}}
RULE = "rule:'B' if x > 0.4 else 'A'"
NUMBERS = ["value", "se", "low", "high", "diff", "diff_low", "diff_high"]


def sampled(n=400, seed=0):
    table, rng = trial(n, seed, chance=0.3), np.random.default_rng(seed + 1)
    weight = rng.integers(1, 4, n) + 3 * (table["x"] > 0.7)
    return table.assign(w=weight, ward=rng.integers(12, size=n), qa=0.2 + 0.1 * table["x"], qb=0.3 + 0.4 * table["x"])


@pytest.mark.parametrize("bad", [0, -1, np.inf, np.nan, "heavy"])
def test_an_unusable_weight_is_refused_by_row(bad):
    table = sampled(20).astype({"w": object})
    table.loc[4, "w"] = bad
    with pytest.raises(ope.InputError, match=r"'w' has .* in row 5: every row needs a sampling weight"):
        log_of(table, weight="w")


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"cluster": "wrd"}, "cluster: There is no column 'wrd'. Did you mean 'ward'"),
        ({"cluster": "gap"}, "row 3: every row needs a cluster"),
        ({"cluster": "a"}, "is the action. Name another column as the cluster"),
        ({"weight": "y"}, "is the reward. Name another column as the weight"),
        ({"weight": "p"}, "is the propensity"),
        ({"weight": "ward", "cluster": "ward"}, "holds codes"),
        ({"weight": [1, 2]}, "weight must be the name of a column"),
        ({"categorical": "ward"}, "'ward' is in `categorical` but not in `context`"),
        ({"cluster": "ward", "patient": "id"}, r"rows 2 and 4 is in two clusters.*patient=\['ward', 'id'\]"),
    ],
)
def test_roles_that_cannot_be_are_refused(roles, message):
    table = trial(4).assign(ward=[1, 1, 1, 2], id=[7, 8, 7, 8], gap=[1, 2, None, 3])
    with pytest.raises(ope.InputError, match=message):
        log_of(table, **roles)


def test_one_cluster_is_refused():
    with pytest.raises(ope.InputError, match="only one cluster"):
        run(trial().assign(ward=1), roles={"cluster": "ward"})


def test_codes_are_left_as_they_are():
    codes = ["1.1", "1.10", "01", "1", *map(str, range(20, 35)), "locum"]
    table = trial().assign(doctor_id=codes * 20, unit=[1, 2, 3, 999] * 100)
    records = records_of(log_of(table, context=["doctor_id", "unit"], categorical=["doctor_id", "unit"]))
    assert records.table["doctor_id"].tolist() == codes * 20
    assert not records.findings


@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_whole_weights_give_what_copied_rows_give(seed):
    table = sampled(seed=seed)
    table.loc[::17, "y"] = np.nan
    policies = {"new": RULE, "untried": "rule:'C' if x > 0.8 else 'B'"}
    options = {"reward_model": {"A": "qa", "B": "qb", "C": "qb"}, "threshold": 2.0}
    options["estimators"] = ["is", "wis", "regression", "dr", "sndr", "switch", "switch_dr"]
    ours = run(table, policies, {"weight": "w", "actions": ["C"]}, **options)
    copied = run(table.loc[table.index.repeat(table["w"])], policies, {"actions": ["C"]}, **options)
    for frame, names in (
        ("estimates", ["value", "diff"]),
        ("diagnostics", ["mean_weight", "changed_share", "unsupported_share", "no_chance_share", "max_imbalance"]),
        ("restricted", ["share", "value", "diff"]),
    ):
        np.testing.assert_allclose(getattr(ours, frame)[names], getattr(copied, frame)[names], atol=1e-10)
    ours, copied = ours.to_dict(), copied.to_dict()
    assert ours["logged_care"]["value"] == pytest.approx(copied["logged_care"]["value"])
    assert ours["policies"][0]["missing_bounds"] == pytest.approx(copied["policies"][0]["missing_bounds"])
    for name in ("reward", "propensity"):
        assert ours["models"][name]["loss"] == pytest.approx(copied["models"][name]["loss"])


@pytest.mark.parametrize("side", [1, -1])
def test_confounded_bounds_with_whole_weights_are_those_of_copied_rows(side):
    rng = np.random.default_rng(0)
    rows = weighted(rng.integers(2, size=50), rng.normal(size=50), [[0.5, 0.5]] * 50, np.zeros((50, 2)), [[0, 1]] * 50)
    copies = rng.integers(1, 6, 50)
    ours, copied = replace(rows.sample, sampling_weights=1.0 * copies), np.repeat(np.arange(50), copies)
    expected = bound_scores(rows.sample.take(copied), rows.target[copied], 1.7, side, binary=False).mean()
    assert ours.mean(bound_scores(ours, rows.target, 1.7, side, binary=False)) == pytest.approx(expected)


def test_the_error_and_the_counts_match_a_plain_loop():
    table = sampled()
    result = run(table, roles={"weight": "w", "cluster": "ward"}, **SUPPLIED)
    given_b = table["a"] == "B"
    scores = table["qb"] + given_b / table["p"] * (table["y"] - table["qb"])
    value = (scores * table["w"]).sum() / table["w"].sum()
    squares = sum((rows["w"] * (scores[rows.index] - value)).sum() ** 2 for _, rows in table.groupby("ward"))
    assert row(result)["value"] == pytest.approx(value)
    assert row(result)["se"] == pytest.approx(np.sqrt(squares * 12 / 11) / table["w"].sum())
    combined, diagnostics = given_b / table["p"] * table["w"], result.diagnostics.iloc[0]
    assert diagnostics["effective_sample_size"] == pytest.approx(combined.sum() ** 2 / (combined**2).sum())
    assert diagnostics["max_weight_share"] == pytest.approx(combined.max() / combined.sum())
    assert diagnostics["matched_rows"] == diagnostics["matched_patients"] == given_b.sum()
    assert diagnostics["matched_events"] == table["y"][given_b].sum()
    log = result.to_dict()["log"]
    assert [log[key] for key in ("rows", "patients", "clusters", "events")] == [400, 400, 12, table["y"].sum()]
    assert not log["repeated"]
    assert findings(result)["few_clusters"].severity == "warning"
    assert result.competitive_ratios["efficiency_ratio"].isna().all()


def test_the_scale_of_the_weights_changes_nothing_and_equal_ones_are_none():
    table = sampled()

    def numbers(weight):
        return run(table.assign(w=weight), RULE, {"weight": "w"}).estimates[NUMBERS]

    for scale in (1e-9, 1e9):
        np.testing.assert_allclose(numbers(table["w"] * scale), numbers(table["w"]), rtol=1e-6)
    pd.testing.assert_frame_equal(numbers(0.3), run(table, RULE).estimates[NUMBERS])


@pytest.mark.parametrize("missing", ["drop", "weight"])
def test_streaming_and_parts_give_the_numbers_of_memory(tmp_path, missing):
    table = sampled(1800).sort_values("w", ignore_index=True)  # The first file's weights are all equal.
    table.loc[::17, "y"] = np.nan
    for number, start in enumerate(range(0, 1800, 200)):
        table[start : start + 200].to_parquet(tmp_path / f"{number}.parquet")
    roles = {"action": "a", "reward": "y", "context": ["x", "ward"], "propensity": "p"}
    roles |= {"categorical": "ward", "cluster": "ward", "weight": "w"}

    def evaluated(log, **options):
        return ope.evaluate(log, {"new": RULE}, n_resamples=200, n_jobs=1, missing=missing, **options)

    whole, streamed = (
        evaluated(log, reward_model="linear") for log in (ope.Log(table, **roles), ope.scan_log(tmp_path, **roles))
    )
    np.testing.assert_allclose(streamed.estimates[NUMBERS], whole.estimates[NUMBERS], rtol=1e-6)
    pd.testing.assert_frame_equal(streamed.diagnostics, whole.diagnostics)
    assert streamed.to_dict()["log"] == whole.to_dict()["log"]
    if missing == "drop":
        whole, parts = (evaluated(ope.Log(table, **roles), max_fit_rows=n, **SUPPLIED) for n in (2000, 1000))
        assert list(row(parts)[["value", "se", "diff"]]) == pytest.approx(list(row(whole)[["value", "se", "diff"]]))


def test_dask_gives_the_numbers_of_memory(tmp_path):
    distributed, table = pytest.importorskip("distributed"), sampled()
    for number, start in enumerate((0, 200)):
        table[start : start + 200].to_parquet(tmp_path / f"{number}.parquet")
    roles = {"cluster": "ward", "weight": "w"}
    log = ope.scan_log(tmp_path, action="a", reward="y", context="x", propensity="p", **roles)
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        spread = ope.evaluate(log, {"new": RULE}, reward_model="linear", n_resamples=400, client=client)
    np.testing.assert_allclose(spread.estimates[NUMBERS], run(table, RULE, roles).estimates[NUMBERS], rtol=1e-6)


def test_a_patient_in_two_clusters_is_found_across_files(tmp_path):
    for ward in (1, 2):
        ids = np.arange(2000) + 1999 * ward
        trial(2000, ward).assign(id=ids, ward=ward).to_parquet(tmp_path / f"{ward}.parquet")
    log = ope.scan_log(tmp_path, action="a", reward="y", propensity="p", patient="id", cluster="ward")
    with pytest.raises(ope.InputError, match="in two clusters"):
        ope.evaluate(log, {"new": "always:B"}, max_fit_rows=1000, n_jobs=1)


@pytest.mark.parametrize("roles", [{"cluster": "ward"}, {"weight": "w"}])
def test_what_cannot_honour_them_is_refused(roles):
    log, (keyword,) = log_of(sampled(), **roles), roles
    for interval in ("betting", "sequence", "empirical_likelihood"):
        with pytest.raises(ope.InputError, match=keyword):
            ope.evaluate(log, {"new": "always:B"}, interval=interval)
    with pytest.raises(ope.InputError, match=f"cannot allow for `{keyword}`"):
        ope.replay(log, "ucb")
    with pytest.raises(ope.InputError, match=f"cannot allow for `{keyword}`"):
        ope.compare(log, {"new": "always:B"})


def test_the_design_effect_by_hand():
    cluster = np.array([0, 0, 0, 1], np.uint64)
    assert design_effect([np.array([1.0, 1, 1, 0])], cluster) == pytest.approx((9 + 1) / 4)
    assert design_effect([np.array([1.0, 0, 1, 0])], np.array([0, 0, 1, 1], np.uint64)) == 1


FALSE_ALARMS = {"mean_weight", "propensity_miscalibrated", "propensity_of_one_action", "imbalance"}


def case_cohort(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=30_000)
    chance = expit(0.5 * x)
    given_b = rng.random(len(x)) < chance
    y = rng.random(len(x)) < expit(-4.5 + x + 1.5 * given_b)
    table = pd.DataFrame({"x": x, "a": np.where(given_b, "B", "A"), "y": y * 1, "of_b": chance})
    table = table.assign(p=np.where(given_b, chance, 1 - chance), w=np.where(y, 1, 20))
    return table[y | (rng.random(len(x)) < 0.05)]


@pytest.mark.parametrize("seed", range(3))
def test_a_case_cohort_sample_raises_no_false_alarm_but_wrong_propensities_still_do(seed):
    def alarms(**roles):
        return FALSE_ALARMS & set(findings(run(table, roles=roles, estimators=["dr"], reward_model="mean")))

    table = case_cohort(seed)
    assert not alarms(weight="w")
    assert alarms()
    assert "propensity_of_one_action" in alarms(weight="w", propensity="of_b")


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_trial_raises_no_false_alarm_and_its_plots_count_patients(seed):
    rng = np.random.default_rng(seed)
    ward = np.repeat(np.arange(12), rng.integers(20, 300, 12))
    table = trial(len(ward), seed).assign(ward=ward, a=rng.permutation(["A", "B"] * 6)[ward])
    result = run(table, roles={"cluster": "ward", "context": ["x", "ward"], "categorical": "ward"})
    assert not FALSE_ALARMS & set(findings(result))
    # Six clusters are fewer than min_count, but their hundreds of patients are not.
    assert result.to_dict()["policies"][0]["weights"]


def test_a_few_patients_in_many_clusters_or_of_much_weight_stay_hidden():
    table = sampled().assign(w=lambda table: np.where(table.index < 3, 100, 1), x=lambda table: table.index)
    result = run(table, "rule:'C' if x < 3 else 'B'", {"weight": "w", "actions": ["C"]})
    assert result.diagnostics["unsupported_share"][0] == pytest.approx(300 / 697)
    stored = result.to_dict()
    assert stored["diagnostics"][0]["unsupported_share"] is None
    assert "43%" not in json.dumps(stored["findings"])
    assert "rows_behind_shares" not in stored["policies"][0]


def test_one_cluster_to_an_action_is_critical():
    table = trial().assign(ward=lambda table: table["a"] + " ward")
    assert findings(run(table, roles={"cluster": "ward"}))["few_clusters"].severity == "critical"


def test_flags_reach_the_result_and_the_page(tmp_path):
    table = sampled()
    table.assign(doctor=["1.1", "1.10"] * 200).to_csv(tmp_path / "log.csv", index=False)
    flags = ["--action=a", "--reward=y", "--propensity=p", "--context=doctor", "--policy=always:B", "--json=-"]
    flags += ["--categorical=doctor", "--cluster=ward", "--weight=w", "--reward-model=glm", "--n-jobs=1"]
    result = json.loads(cli("evaluate", tmp_path / "log.csv", *flags).stdout)
    assert result["logged_care"]["value"] == pytest.approx(np.average(table["y"], weights=table["w"]))
    assert "doctor=1.10" in [term["term"] for term in result["models"]["reward"]["coefficients"]]
    page = evaluation_page(result)
    for words in ("400 patients in 12 clusters, weighted", "Clusters are independent", "sampling weights are right"):
        assert words in page


def test_the_page_of_a_very_wide_log_is_short():
    result = run(trial()).to_dict()
    names = [f"dx{number}" for number in range(2000)]
    narrow = evaluation_page(result)
    result["provenance"]["settings"]["context"] = names
    result["policies"][0]["balance"] = [{"column": name, "before": 0.1, "after": 0.05} for name in names]
    finding = {"code": "empty_context", "severity": "warning", "policy": None, "remedy": ""}
    result["findings"] += [finding | {"message": f"{name} is empty."} for name in names]
    result["findings"].append(finding | {"code": "missing_context", "message": ", ".join(names)})
    wide = evaluation_page(result)
    assert len(wide) < len(narrow) + 20_000
    assert "and 1,940 more" in wide
    assert "1,995 more like this" in wide
