import json
import subprocess
import sys

import pytest

from tests.helpers import cli, row, run, trial

FLAGS = ["--action", "a", "--reward", "y", "--context", "x", "--reward-model", "linear", "--n-resamples", 400]


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial().to_csv("log.csv", index=False)
    trial().to_parquet("log.parquet")


@pytest.mark.parametrize("file", ["log.csv", "log.parquet"])
@pytest.mark.parametrize("propensity", [["p"], ["B=0.5"], ["A=0.5", "--propensity", "B=p"], ["A=0.5,B=0.5"]])
def test_json_alone_goes_to_standard_output(file, propensity):
    flags = [
        "--propensity",
        *propensity,
        "--derive",
        "old=x >= 0.5",
        "--policy",
        "r=rule:'B' if old == 1 else 'A'",
    ]
    done = cli("evaluate", file, *FLAGS, *flags, "--json", "-")
    (primary,) = (each for each in json.loads(done.stdout)["estimates"] if each["primary"])
    assert primary["high"] == pytest.approx(row(run(trial(), "rule:'B' if x >= 0.5 else 'A'")).high)


def test_the_table_shows_names_as_text(tmp_path):
    done = cli(
        "evaluate",
        "log.csv",
        *FLAGS,
        "--propensity",
        "p",
        "--policy",
        "[red]b\x1b[2J=always:B",
        "--out",
        "new/r.html",
    )
    assert done.exit_code == 0
    assert "[red]b" in done.stdout
    assert "\x1b" not in done.stdout
    assert f"{row(run(trial())).value:.3f}" in done.stdout
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["r.html"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "./log.csv"], "it is an input"),
        (["--json", "link.csv"], "it is an input"),
        (["--out", "r", "--json", "r"], "another output"),
        (["--out", "."], "folder"),
        (["--policy", "b=always:A"], "twice"),
        (["--where", "x >"], "Cannot read"),
        (["--reward-range", "low"], "reward_range"),
        (["--study", "none.toml"], "Cannot read the study"),
    ],
)
def test_bad_input_exits_with_2_and_loses_nothing(tmp_path, flags, message):
    (tmp_path / "link.csv").symlink_to("log.csv")
    before = (tmp_path / "log.csv").read_bytes()
    done = cli("evaluate", "log.csv", *FLAGS, "--policy", "b=always:B", *flags)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert (tmp_path / "log.csv").read_bytes() == before


def test_the_demo_shows_the_truth(tmp_path):
    done = cli("demo", "--json", "demo.json")
    assert "true value" in done.stdout
    assert "imulated" in (tmp_path / "ope-demo.html").read_text()
    result = json.loads((tmp_path / "demo.json").read_text())
    for estimate in (each for each in result["estimates"] if each["primary"]):
        assert estimate["value"] == pytest.approx(
            result["truth"][estimate["policy"]]["value"], abs=3.5 * estimate["se"]
        )


def test_help_imports_nothing_heavy():
    code = "import sys, ope.cli; print(sorted({'numpy', 'pandas', 'sklearn', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
