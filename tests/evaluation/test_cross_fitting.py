"""`ope.Learned`, and the hashes of policies."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest

import ope
from tests.helpers import findings, log_of, row, run, trial

QUICK = {"reward_model": "linear", "n_resamples": 100, "n_jobs": 1}


def best_arm(rows):
    return f"always:{rows.groupby('a').y.mean().idxmax()}"


@pytest.mark.parametrize(("unit", "roles"), [("id", {"patient": "id"}), ("site", {"cluster": "site"})])
def test_everyone_is_judged_once_and_no_two_folds_learn_from_each_other(unit, roles):
    table, uses = trial(180).assign(id=np.arange(180) // 2, site=np.arange(180) // 30), []

    def fit(training):
        assert training.equals(table.loc[training.index])

        def policy(judged):
            uses.append((set(training[unit]), set(judged[unit])))
            return "B"

        return policy

    result = run(table, ope.Learned(fit), roles)
    assert sorted(each for _, judged in uses for each in judged) == sorted(set(table[unit]))
    for trained, judged in uses:
        assert not any(trained & other_judged and judged & other_trained for other_trained, other_judged in uses)
    assert row(result).value == pytest.approx(row(run(table, "always:B", roles)).value)
    assert findings(result)["learned_policy"].severity == "info"


def test_each_row_gets_its_own_recommendation():
    def fit(training):
        return lambda rows: pd.DataFrame({"B": rows.x, "A": 1 - rows.x})

    result = run(trial(), {"learned": ope.Learned(fit), "fixed": fit(None)}, baseline="learned")
    assert row(result, policy="fixed")["diff"] == pytest.approx(0, abs=1e-12)


def test_the_policy_sees_nothing_that_follows_the_decision():
    shown = set()

    def policy(rows):
        shown.update(rows)
        return "A"

    table = trial().rename(columns={"y": "after"})
    run(table, ope.Learned(lambda rows: policy), {"derive": {"y": "after - x", "good": "y > 0", "old": "x > 0.5"}})
    assert shown == {"x", "old"}


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda rows: 1 / 0, "'new': its `fit` failed on 17. training rows with ZeroDivisionError"),
        (lambda rows: None, "returned nothing"),
        (lambda rows: 3, "is not a policy"),
        (lambda rows: lambda judged: judged["y"], "KeyError: 'y'.*without 'a', 'p', 'y'"),
        (lambda rows: "rule:'A' if y else 'B'", "not known when the decision is made"),
    ],
)
def test_faults_are_clear(fit, message):
    with pytest.raises(ope.InputError, match=message):
        run(trial(), ope.Learned(fit))


def test_what_cannot_be_learned_is_refused(tmp_path):
    with pytest.raises(ope.InputError, match="needs a function"):
        ope.Learned("always:A")
    with pytest.raises(ope.InputError, match="at least 3 patients"):
        run(trial().assign(id=np.arange(400) % 2), ope.Learned(best_arm), {"patient": "id"})
    trial().to_parquet(tmp_path / "log.parquet")
    scanned = ope.scan_log(tmp_path / "log.parquet", action="a", reward="y", propensity="p")
    with pytest.raises(ope.InputError, match="ope.Learned.*cannot be streamed"):
        ope.evaluate(scanned, {"new": ope.Learned(best_arm)})


@pytest.mark.parametrize("missing", ["drop", "weight"])
def test_a_review_through_a_module_with_missing_outcomes(tmp_path, monkeypatch, missing):
    source = (
        "import ope\n"
        "def fit(rows):\n"
        "    assert rows.y.notna().all()\n"
        "    return f\"always:{rows.groupby('a').y.mean().idxmax()}\"\n"
        "method = ope.Learned(fit)\n"
    )
    (tmp_path / "learning_method.py").write_bytes(source.encode())
    monkeypatch.chdir(tmp_path)
    table = trial(1500)
    log = log_of(table.assign(y=table.y.mask(table.index % 50 == 0)), goal="max")
    policies = {"new": "python:learning_method:method", "B": "always:B", "A": "always:A"}
    review = ope.review(log, policies, baseline="A", margin=0, missing=missing, **QUICK)
    assert row(review, policy="new")["diff"] == pytest.approx(row(review, policy="B")["diff"])
    assert review.verdicts["new"] == review.verdicts["B"]
    assert review.to_dict()["provenance"]["policies_sha256"] == {"new": hashlib.sha256(source.encode()).hexdigest()}
    ope.write_report(review, tmp_path / "review.html")
    assert "was learned 9 times" in (tmp_path / "review.html").read_text()


def hash_of(policy):
    return run(trial(100).assign(id=range(100)), policy, estimators=["dr"]).to_dict()["policies"][0].get("sha256")


def test_a_python_policy_is_hashed_by_its_recommendations_and_its_source():
    def above(cut):
        return lambda rows: np.where(rows.x > cut, "B", "A")

    def same_advice(rows):
        return np.where(rows.x <= 0.5, "A", "B")

    advice = pd.Series(["A", "B"] * 50)
    assert hash_of(above(0.5)) == hash_of(above(0.5))
    policies = [above(0.5), above(0.6), same_advice, advice, advice[::-1].set_axis(advice.index), ope.Learned(best_arm)]
    assert len(set(map(hash_of, policies))) == len(policies)
    assert hash_of("always:B") is None


def test_a_table_is_hashed_by_its_file_and_moves_the_plans_hash(tmp_path):
    def stored(advice):
        pd.DataFrame({"id": range(100), "advice": advice}).to_csv(tmp_path / "advice.csv", index=False)
        log = log_of(trial(100).assign(id=range(100)), goal="max")
        return ope.review(log, {"new": f"table:{tmp_path / 'advice.csv'}"}, margin=0, **QUICK).to_dict()

    first, second = stored("A"), stored("B")
    assert second["policies"][0]["sha256"] == hashlib.sha256((tmp_path / "advice.csv").read_bytes()).hexdigest()
    assert first["provenance"]["plan_sha256"] != second["provenance"]["plan_sha256"]
    assert tmp_path.name not in json.dumps(second)


def test_the_new_roles_are_recorded_only_when_set():
    table = trial().assign(site=np.arange(400) % 20, ward=np.arange(400) % 3, w=1 + np.arange(400) % 2)
    roles = {"context": ["x", "ward"], "categorical": ["ward"], "cluster": ["site"], "weight": "w", "where": "site > 0"}
    recorded = run(table, roles=roles).to_dict()["provenance"]["settings"]
    assert {name: recorded[name] for name in roles} == roles
    assert not {"categorical", "cluster", "weight"} & set(run(table).to_dict()["provenance"]["settings"])
