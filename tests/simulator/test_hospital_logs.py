import json

import numpy as np
import pytest
import statsmodels.formula.api as smf

import ope
from ope.comparison.oracle import Wald, oracle_scores
from ope.simulator import make_environment
from tests.helpers import cli


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", ["diagnosis_codes", "prescribers", "kang_schafer", "curved", "informative_gaps"])
def test_the_arms_are_confounded_and_the_oracle_is_not(name, binary):
    run = ope.simulate(f"{name}:binary={binary},effect=-0.3", n=8000)
    world, table = run.environment, run.table
    truth, outcome = world.value("always:1") - world.value("always:0"), table[world.reward]
    scores = oracle_scores(run._rounds.true_terms, table.action.to_numpy(), outcome.to_numpy(), binary)
    oracle = Wald.of(scores[:, 1] - scores[:, 0], 0.95)
    crude = outcome[table.action == 1].mean() - outcome[table.action == 0].mean()
    assert abs(oracle.estimate - truth) < oracle.width < abs(crude - truth)
    assert "propensity" not in run.roles


def test_the_oracles_width_in_a_trial_is_the_textbook_one():
    run = ope.simulate("kang_schafer:strength=0", n=8000)
    scores = oracle_scores(run._rounds.true_terms, run.table.action.to_numpy(), run.table.score.to_numpy(), False)
    assert Wald.of(scores[:, 1] - scores[:, 0], 0.95).width == pytest.approx(2 * 1.96 * np.sqrt(4 / 8000), rel=0.04)


def test_curved_has_its_analytic_mean_and_no_patient_twice():
    assert make_environment("curved").value("always:0") == pytest.approx(0, abs=1e-4)
    assert ope.simulate("curved", n=20_000).table.x0.is_unique


def test_hospitals_are_randomised_whole_and_fresh_in_each_log():
    world = make_environment("cluster_trial:hospitals=12")
    tables = [ope.simulate(world, n=600, seed=seed).table for seed in range(100)]
    arms = tables[0].groupby("hospital").action.agg(["min", "max", "size"])
    assert (list(arms["min"]), arms["max"].sum()) == (list(arms["max"]), 6)
    assert arms["size"].max() > 2 * arms["size"].min()
    treated = np.array([table.score[table.action == 1].mean() for table in tables])
    assert treated.mean() == pytest.approx(world.value("always:1"), abs=4 * treated.std() / 10)
    assert treated.std() > 0.4 / np.sqrt(6)


def test_a_case_cohort_samples_weights_restore_the_cohort():
    run = ope.simulate("case_cohort", "always:0", n=60_000)
    table, truth = run.table, run.environment.value("always:0")
    assert table.sampling_weight.sum() == pytest.approx(60_000, rel=0.05)
    assert np.average(table.event, weights=table.sampling_weight) == pytest.approx(truth, rel=0.1)
    assert table.event.mean() > 5 * truth


def test_the_sick_and_the_treated_lose_their_outcomes():
    table = ope.simulate("missing_outcomes", n=20_000).table
    fit = smf.logit("lost ~ severity + action", table.assign(lost=table.score.isna() * 1)).fit(disp=False)
    assert list(fit.params[1:]) == pytest.approx([1, 0.5], abs=0.12)


def test_the_flaws_are_as_described():
    late = ope.simulate("measured_after", n=10_000).table
    assert smf.ols("marker ~ action", late).fit().params["action"] == pytest.approx(-1, abs=0.08)
    world = make_environment("carry_over")
    assert world.value("always:1") - world.value("always:0") == pytest.approx(-0.3 + 0.5 * 11 / 12)
    gains = []
    for here in (True, False):
        table = ope.simulate(f"fitted_policy:here={here},patients=5000", n=1000).table
        gains.append(table.score.mean() - table.score[table.action == table.advice].mean())
    assert gains[0] > 0.2 > 0.13 > abs(gains[1])


@pytest.mark.parametrize(
    ("spec", "key", "value"),
    [
        ("prescribers:count=10,numbered=true", "categorical", '[\n    "prescriber",\n]'),
        ("cluster_trial", "cluster", '"hospital"'),
        ("case_cohort:risk=0.1", "weight", '"sampling_weight"'),
        ("missing_outcomes", "missing", '"weight"'),
    ],
)
def test_the_study_carries_the_design_and_runs(tmp_path, spec, key, value):
    assert cli("simulate", spec, "--n", 2000, "--out", tmp_path / "log.csv").exit_code == 0
    assert f"{key} = {value}" in (tmp_path / "log.toml").read_text()
    quick = ["--reward-model", "linear", "--propensity-model", "linear", "--n-jobs", 1]
    result, world = (
        json.loads(cli("evaluate", "--study", tmp_path / "log.toml", "--json", "-", *quick).stdout),
        make_environment(spec),
    )
    for each in (each for each in result["estimates"] if each["primary"]):
        assert each["value"] == pytest.approx(world.value(world.policies[each["policy"]]), abs=4 * each["se"])


@pytest.mark.parametrize(
    ("spec", "agent", "message"),
    [
        ("prescribers", "linucb", "No agent can learn"),
        ("case_cohort:subcohort=0", None, "between 0 and 1"),
        ("diagnosis_codes:codes=5", None, "confounders"),
        ("fitted_policy:effect=1", None, "here=false"),
    ],
)
def test_bad_settings(spec, agent, message):
    with pytest.raises(ope.InputError, match=message):
        ope.simulate(spec, agent)
