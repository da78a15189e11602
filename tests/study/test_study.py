import pandas as pd
import pytest

from ope import InputError
from ope.study import load_study
from ope.study.checking import check_roles

STUDY = """
log = "log.csv"
action = "a"
reward = "y"
n-resamples = 500
baseline = "old"
[derive]
z = "x * 2"
[policies]
old = "always:A"
new = "table:advice.csv"
"""


def study(tmp_path, text=STUDY, encoding="utf-8"):
    (tmp_path / "study.toml").write_text(text, encoding)
    return tmp_path / "study.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_file(tmp_path, encoding):
    plan = load_study(study(tmp_path, encoding=encoding))
    assert plan.log_path == str(tmp_path / "log.csv")
    assert plan.policies["new"].file == tmp_path / "advice.csv"
    assert plan.evaluation_keywords == {"n_resamples": 500, "baseline": "old"}


def test_flags_override(tmp_path):
    plan = load_study(
        study(tmp_path),
        {"log": "other.csv", "reward": "r", "derive": {"w": "z"}, "policies": {"b": "always:B"}},
    )
    assert plan.log_path == "other.csv"
    assert plan.log_keywords["reward"] == "r"
    assert list(plan.log_keywords["derive"]) == ["z", "w"]
    assert list(plan.policies) == ["b", "old"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rewrad = "y"', "Did you mean 'reward'"),
        ('folds = "five"', "folds is 'five'"),
        ("propensity = 0.5", "propensity is 0.5"),
        ("action = a", "not valid TOML.*line 1"),
        ("format = 2", "later release"),
        ("allow_code = true", "no key 'allow_code'"),
        ('[policies]\np = "python:rules:f"', "--allow-code"),
        ('[policies]\np = "model:m.PKL"', "--allow-code"),
    ],
)
def test_bad_studies(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_study(study(tmp_path, text))


def test_code_is_allowed_when_asked_for_or_typed(tmp_path):
    assert load_study(study(tmp_path, '[policies]\np = "python:rules:f"'), allow_code=True).policies["p"].runs_code
    assert load_study(None, {"policies": {"p": "python:rules:f"}}).policies["p"].runs_code


def test_a_gap_in_the_action_does_not_hide_a_bad_propensity():
    table = pd.DataFrame({"a": ["A", None], "p": [1.5, 0.5]})
    problems, _ = check_roles(table, load_study(None, {"action": "a", "propensity": "p", "context": ["weight"]}))
    assert [problem.split("'")[1] for problem in problems] == ["a", "p", "weight"]
    assert problems[-1].endswith("Choose from 'a', 'p'.")
