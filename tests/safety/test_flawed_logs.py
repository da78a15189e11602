"""A review does not pass a log that no estimator can be right on, however wide its margin."""

import numpy as np
import pytest

import ope

QUICK = {"reward_model": "linear", "estimators": ["dr"], "n_resamples": 400, "n_jobs": 1}


def review(spec, policy="always:1", **roles):
    run = ope.simulate(spec, n=1800)
    return ope.review(ope.Log(run.table, **run.roles | roles), {"new": policy}, margin=5, min_patients=5, **QUICK)


@pytest.mark.parametrize(
    ("code", "flawed", "clean"),
    [
        ("context_predicts_action", {"spec": "measured_after"}, {"spec": "measured_after:strength=0"}),
        ("carry_over", {"spec": "carry_over"}, {"spec": "carry_over:strength=0"}),
        (
            "policy_fitted_here",
            {"spec": "fitted_policy:patients=20000", "policy": "column:advice"},
            {"spec": "fitted_policy:patients=20000,here=false", "policy": "column:advice"},
        ),
        ("action_constant_in_groups", {"spec": "cluster_trial", "cluster": None}, {"spec": "cluster_trial"}),
    ],
)
def test_a_flaw_leaves_the_data_gate_open(code, flawed, clean):
    result = review(**flawed)
    assert result.verdict == "inconclusive"
    assert code in result.gates.set_index("gate").sentence["data"]
    assert review(**clean).verdict == "pass"


def test_carry_over_into_a_harm_alone_is_not_passed_over():
    run = ope.simulate("carry_over", n=1800)
    table = run.table.assign(harm=run.table[run.roles["reward"]], well=np.random.default_rng(0).normal(size=1800))
    log = ope.Log(table, **run.roles | {"reward": "well"})
    result = ope.review(log, {"new": "always:1"}, margin=5, harms={"harm": {"margin": 5}}, **QUICK)
    (finding,) = (each for each in result.findings if each.code == "carry_over")
    assert finding.message.startswith("For the outcome 'harm'")
    assert result.verdict == "inconclusive"


@pytest.mark.parametrize(("logged", "status"), [(False, "inconclusive"), (True, "pass")])
def test_codes_read_as_numbers_matter_unless_the_propensities_were_logged(logged, status):
    run = ope.simulate("prescribers:count=60,numbered=true", n=3000)
    roles = run.roles | {"categorical": None, "propensity": "propensity" if logged else None}
    result = ope.review(ope.Log(run.table, **roles), {"new": "always:1"}, margin=5, propensity_model="linear", **QUICK)
    assert "code_like_column" in {each.code for each in result.findings}
    assert result.gates.set_index("gate").status["data"] == status
