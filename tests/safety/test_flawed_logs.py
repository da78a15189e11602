"""A review does not pass a log that no estimator can be right on, however wide its margin."""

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
