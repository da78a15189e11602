"""The panels of --help, and a review from flags."""

import json
import re
from pathlib import Path

import pytest
from typer.main import get_command

import ope
from ope.cli import app
from ope.cli.panels import FIRST_FLAGS
from tests.helpers import cli, trial

ROLES = ("--action", "a", "--reward", "y", "--propensity", "p", "--context", "x", "--goal", "max")
REVIEW = ("review", "log.csv", *ROLES, "--policy", "all=always:A", "--reward-model", "linear", "--n-resamples", 200)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial().to_csv("log.csv", index=False)


def flags_in(text):
    return re.findall(r"(?m)^  (--[\w-]+)", text)


def flags_of(command):
    return {each.opts[0] for each in get_command(app).commands[command].params if each.opts[0].startswith("--")}


@pytest.mark.parametrize("command", FIRST_FLAGS)
def test_help_starts_with_the_first_flags_and_lists_each_flag_once(command):
    text = cli(command, "--help").output
    first = text.partition("Start here:")[2].partition("\n\n")[0]
    assert set(flags_in(first)) == set(FIRST_FLAGS[command])
    assert flags_in(text)[: len(flags_in(first))] == flags_in(first)
    assert sorted(flags_in(text)) == sorted({*flags_of(command), "--help"})


def test_review_takes_the_flags_of_evaluate():
    assert flags_of("review") ^ flags_of("evaluate") == {"--margin", "--stream", "--scheduler"}


@pytest.mark.parametrize("margin", [0, 0.3])
def test_a_review_from_flags_is_the_one_from_python(margin):
    done = cli(*REVIEW, "--margin", margin, "--json", "-")
    log = ope.Log(ope.read_table("log.csv"), action="a", reward="y", propensity="p", context="x", goal="max")
    expected = ope.review(log, {"all": "always:A"}, margin=margin, reward_model="linear", n_resamples=200)
    assert json.loads(done.stdout)["gates"] == expected.to_dict()["gates"]
    assert done.exit_code == {"pass": 0, "fail": 3, "inconclusive": 4}[expected.verdict]


@pytest.mark.parametrize("own", ["margin = 0.5", "relative_margin = 0.1", "relative-margin = 0.1", ""])
def test_the_flag_replaces_the_margin_and_keeps_the_other_gates(own):
    Path("study.toml").write_text(f"[review]\nmin_patients = 77\n{own}")
    plan = json.loads(cli(*REVIEW, "--study", "study.toml", "--margin", 0.02, "--json", "-").stdout)["plan"]
    assert (plan["margin"], plan["relative_margin"], plan["min_patients"]) == (0.02, None, 77)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (REVIEW, "Give --margin"),
        ((*REVIEW, "--margin", "nan"), "The options: margin is nan"),
        (("review", "log.csv", *ROLES, "--margin", 0), "Give --policy"),
        (("review", "log.csv", "--policy", "uniform", "--margin", 0), "Give --action"),
    ],
)
def test_what_a_review_lacks_is_named(arguments, message):
    done = cli(*arguments)
    assert (done.exit_code, message in done.output) == (2, True)
