import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import ope
from tests.helpers import findings, row, run, trial

TABLE = trial().assign(id=range(400), x=lambda t: np.where(t.x > 0.5, t.x + 1, t.x))
TABLE = TABLE.assign(advice=np.where(TABLE.x > 1, "B", "A"), pb=(TABLE.x > 1) * 1.0, pa=(TABLE.x <= 1) * 1.0)
EXPECTED = TABLE.y[TABLE.a == TABLE.advice].mean()
CLASSIFIER = LogisticRegression().fit(TABLE[["x"]], TABLE.advice)


def value(policy):
    return row(run(TABLE, policy, reward_model="mean"), "wis").value


class Threshold:
    def action_probabilities(self, table, actions):
        return np.column_stack([(table.x > 1) == (action == "B") for action in actions])


@pytest.mark.parametrize(
    "policy",
    [
        "column:advice",
        "probs:B=pb,A=pa",
        "rule:'B' if x > 1 else 'a'",
        lambda table: np.where(table.x > 1, "B", "A"),
        lambda table: table.advice.iloc[::-1],
        CLASSIFIER,
        TABLE.advice,
        TABLE[["pb", "pa"]].set_axis(["B", "A"], axis=1).iloc[::-1],
        Threshold(),
    ],
)
def test_every_form_of_one_policy(policy):
    assert value(policy) == pytest.approx(EXPECTED)


def test_policies_in_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shuffled = TABLE.sample(frac=1, random_state=0)
    shuffled[["id", "advice"]].rename(columns={"advice": "a"}).to_csv("choices.csv", index=False)
    shuffled[["id", "pa", "pb"]].set_axis(["id", "A", "B"], axis=1).to_parquet("chances.parquet")
    skops.io.dump(CLASSIFIER, "model.skops")
    joblib.dump(CLASSIFIER, "model.joblib")
    (tmp_path / "ward_rules.py").write_text("def rule(table):\n    return table.advice\n")
    for spec in (
        "table:choices.csv",
        "table:chances.parquet",
        "model:model.skops",
        "model:model.joblib",
        "python:ward_rules:rule",
    ):
        assert value(spec) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"id": range(1, 401)}, "no recommendation for row 1 "),
        ({"id": [0] * 400}, "Row 2 of"),
        ({"n": range(400)}, "key columns"),
    ],
)
def test_a_table_is_never_joined_by_position(tmp_path, keys, message):
    pd.DataFrame(keys).assign(give="B").to_csv(tmp_path / "advice.csv", index=False)
    with pytest.raises(ope.InputError, match=message):
        value(f"table:{tmp_path / 'advice.csv'}")


def test_a_skops_file_with_untrusted_contents_is_refused(tmp_path):
    model = make_pipeline(FunctionTransformer(pd.DataFrame.abs), LogisticRegression())
    skops.io.dump(model, tmp_path / "model.skops")
    with pytest.raises(ope.InputError, match="Untrusted"):
        value(f"model:{tmp_path / 'model.skops'}")


@pytest.mark.parametrize("label", ["1", "1.0", "True", "'1'"])
def test_spellings_of_one_action(label):
    table = trial().assign(a=lambda t: t.a == "B")
    for spec in (f"always:{label}", f"rule:{label}"):
        assert row(run(table, spec), "wis").value == pytest.approx(table.y[table.a].mean())


def test_uniform_keeps_to_the_available_actions():
    table = trial().assign(ok=lambda t: (t.a == "B") | (t.x < 0.5))
    result = run(table, "uniform", {"propensity": {"B": 0.5}, "available": {"B": "ok"}})
    assert result.diagnostics.unavailable_share[0] == 0
    assert row(result, "is").value == pytest.approx(table.y.mean())


def test_a_policy_may_not_know_the_future():
    with pytest.raises(ope.InputError, match="reads the outcome"):
        run(trial(), "rule:'A' if sick else 'B'", {"derive": {"sick": "y == 1"}})
    assert findings(run(trial(), "column:a"))["policy_reads_action"].severity == "critical"


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("B", "always:ACTION"),
        ("always:", "malformed"),
        ("probs:A=x", "add up to"),
        ("always:1", "not in the log"),
        ("python:nowhere:f", "ModuleNotFound"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(ope.InputError, match=f"Policy 'new'.*{message}"):
        run(trial(), spec)
