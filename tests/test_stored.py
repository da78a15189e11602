"""What a release stored must open in every later one. The files under stored/ are never rewritten."""

import json

import pytest

import ope
from tests.helpers import ROOT, cli

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("file", sorted(STORED.glob("*/*.json")), ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_stored_result_still_makes_its_report(file, tmp_path):
    ope.write_report(json.loads(file.read_text()), tmp_path / "report.html")
    assert "<svg" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name)
def test_a_stored_study_and_log_still_give_the_stored_value(folder):
    done = cli(
        "evaluate", "--study", folder / "log.toml", "--estimators", "wis", "--reward-model", "mean", "--json", "-"
    )
    stored = json.loads((folder / "evaluation.json").read_text())["estimates"][1]
    assert json.loads(done.stdout)["estimates"][0]["value"] == pytest.approx(stored["value"])
