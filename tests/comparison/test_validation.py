"""A quick slice of `ope validate`."""

import json

import pytest

from ope.comparison.advanced import SETTINGS, gate_rates
from ope.comparison.validation import misses, validate
from tests.helpers import cli


@pytest.mark.parametrize(
    "kind", ["ten patients", "thin overlap", "rare events, repeated visits", "skewed costs", "unsupported actions"]
)
def test_hard_kinds_cover(kind):
    (row,) = validate([kind], repeats=60, n_jobs=1).table.itertuples()
    # At a true 95%, 60 logs have more than 7 misses once in a hundred times.
    assert min(row.coverage, row.diff_coverage) >= 53 / 60
    assert row.coverage >= row.plain_coverage
    assert row.width_ratio < 3


def test_an_easy_kind_stays_narrow(tmp_path):
    done = cli(
        "validate", "--kind", "plain trial", "--repeats", 20, "--n-jobs", 1, "--json", "-", "--out", tmp_path / "c.html"
    )
    (row,) = json.loads(done.stdout)["table"]
    assert 1 <= row["width_ratio"] <= 1.1
    assert done.exit_code == (3 if row["missed"] else 0)
    assert "plain trial" in (tmp_path / "c.html").read_text()
    assert misses(row | {"coverage": 0.92, "too_low": 0.05, "width_ratio": 1.2})[:3] == [
        "coverage of the value",
        "one side of the value",
        "width of the value",
    ]


@pytest.mark.parametrize("name", SETTINGS)
def test_each_gate_catches_its_planted_problem(name):
    row = gate_rates(name, 4, 0, 1, len)
    assert row["caught"] >= 0.75 > 0.25 >= row["false_alarm"]
    assert row["benefit_passes"] >= 0.5


def test_the_settings_report(tmp_path):
    cli("validate", "--settings", "--kind", "constraints", "--repeats", 4, "--n-jobs", 1, "--out", tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text()
    assert (page.count("<svg"), "primal_dual_bwk" in page) == (2, True)
