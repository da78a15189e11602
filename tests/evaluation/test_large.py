"""In parts, streamed and on a cluster, a log gives what it gives in one piece."""

import json

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import ope
from ope.evaluation import sources
from ope.utils.draws import DistinctCount, scramble
from tests.helpers import cli, findings, row, trial

N = 6000
RNG = np.random.default_rng(3)
# A patient's rows are far apart, so they fall in different files. The first file has only action A.
TABLE = trial(N).assign(id=[f"P{n % 900}" for n in range(N)], unit=RNG.choice(["icu", "ward"], N), q=0.4, pb=0.5)
TABLE = pd.concat([TABLE[TABLE.a == "A"][:200], TABLE.drop(TABLE.index[TABLE.a == "A"][:200])], ignore_index=True)
ROLES = {"action": "a", "reward": "y", "context": ["x", "unit"], "propensity": "p", "patient": "id"}
POLICIES = {"b": "always:B", "rule": "rule:'B' if x > 0.5 else 'A'"}
QUICK = {"reward_model": "linear", "propensity_model": "linear", "n_resamples": 200}


def stored(table, folder):
    folder.mkdir(exist_ok=True)
    for number, (start, stop) in enumerate([(0, 200), (200, 2000), (2000, 4100), (4100, N)]):
        table[start:stop].to_parquet(folder / f"part{number}.parquet", row_group_size=700, index=False)
    return folder


def assert_same(ours, expected):
    pd.testing.assert_frame_equal(ours.estimates, expected.estimates, rtol=1e-8, atol=1e-10)
    pd.testing.assert_frame_equal(ours.diagnostics, expected.diagnostics, rtol=1e-8)
    assert ours.to_dict()["log"] == expected.to_dict()["log"]


GAPS = TABLE.assign(y=TABLE.y.mask(RNG.random(N) < 0.1))
CASES = {
    "plain": (TABLE, {}, {}),
    "no patients, a baseline": (TABLE, {"patient": None, "propensity": {"B": "pb"}}, {"baseline": "b"}),
    "estimated, derived, filtered": (TABLE, {"propensity": None, "derive": {"x": "1 - x"}, "where": "x > 0.1"}, {}),
    "outcomes dropped": (GAPS, {}, {}),
    "outcomes weighted": (GAPS, {}, {"missing": "weight"}),
    "binary in one file only": (
        TABLE.assign(y=TABLE.y * (1 + (TABLE.index > 300))),
        {},
        {"reward_model": {"A": "q", "B": "q"}},
    ),
    "three actions": (
        TABLE.assign(a=TABLE.a.mask((TABLE.a == "B") & (TABLE.unit == "icu"), "C"), p=0.3 + TABLE.x / 10),
        {},
        {},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_streaming_equals_loading(tmp_path, case):
    table, roles, options = CASES[case]
    loaded = ope.evaluate(ope.Log(table, **ROLES | roles), POLICIES, **QUICK | options)
    streamed = ope.evaluate(ope.scan_log(stored(table, tmp_path), **ROLES | roles), POLICIES, **QUICK | options)
    assert_same(streamed, loaded)
    assert set(findings(streamed)) == set(findings(loaded)) | {"large_log"}


def test_models_fitted_on_a_sample_score_every_row(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BATCH_ROWS", 1100)
    options = QUICK | {"max_fit_rows": 1500}
    sampled = ope.evaluate(ope.Log(TABLE, **ROLES), POLICIES, **options)
    assert_same(ope.evaluate(ope.scan_log(stored(TABLE, tmp_path), **ROLES), POLICIES, **options, n_jobs=1), sampled)
    assert row(sampled, "wis").value == pytest.approx(TABLE.y[TABLE.a == "B"].mean())
    assert row(sampled).se == pytest.approx(row(ope.evaluate(ope.Log(TABLE, **ROLES), POLICIES, **QUICK)).se, rel=0.02)
    assert "all 6,000 rows" in findings(sampled)["large_log"].message


def test_a_bad_row_is_named_by_its_place_in_the_whole_log(tmp_path):
    folder = stored(TABLE.assign(p=TABLE.p.mask(TABLE.index == 5000, 7)), tmp_path)
    with pytest.raises(ope.InputError, match="has 7 in row 5001"):
        ope.evaluate(ope.scan_log(folder, **ROLES), POLICIES, **QUICK, max_fit_rows=1000)
    with pytest.raises(ope.InputError, match="cannot be streamed"):
        ope.evaluate(ope.scan_log(folder, **ROLES, adaptive=True), POLICIES)


def test_counting_patients_across_parts():
    keys = scramble(np.arange(600_000))
    assert len(DistinctCount.of(keys[:700]).pooled(DistinctCount.of(keys[500:1000]))) == 1000
    assert len(DistinctCount.of(keys[:400_000]).pooled(DistinctCount.of(keys[300_000:]))) == pytest.approx(
        600_000, rel=0.01
    )


def test_a_two_worker_cluster_on_loopback(tmp_path):
    folder = stored(TABLE, tmp_path / "log")
    alone = ope.evaluate(ope.Log(TABLE, **ROLES), POLICIES, **QUICK)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert_same(ope.evaluate(ope.Log(TABLE, **ROLES), POLICIES, **QUICK, client=client), alone)

        flags = ["--action", "a", "--reward", "y", "--propensity", "p", "--policy", "always:B", "--estimators", "wis"]
        done = cli("evaluate", folder, *flags, "--scheduler", cluster.scheduler_address, "--json", "-")
        assert json.loads(done.stdout)["estimates"][0]["value"] == pytest.approx(row(alone, "wis").value)

        comparison = {"sizes": 100, "repeats": 20, "estimators": ["dr"], "n_resamples": 100, "n_jobs": 1}
        pd.testing.assert_frame_equal(
            ope.compare("bernoulli", client=client, **comparison).table, ope.compare("bernoulli", **comparison).table
        )

        killed = tmp_path / "killed"

        def rule_that_kills_a_worker(table):
            """The worker that scores the third file dies in the middle of it, once."""
            import os

            if table.index[0] == 2000 and not killed.exists():
                killed.touch()
                os._exit(1)
            return np.where(table.x > 0.5, "B", "A")

        policies = POLICIES | {"rule": rule_that_kills_a_worker}
        assert_same(ope.evaluate(ope.scan_log(folder, **ROLES), policies, **QUICK, client=client), alone)
        assert killed.exists()


def test_bounds_for_missing_outcomes_do_not_carry_the_samples_noise():
    table = TABLE.assign(y=TABLE.y.mask(np.arange(N) % 200 == 0))
    for seed in range(4):
        result = ope.evaluate(ope.Log(table, **ROLES), POLICIES, **QUICK, max_fit_rows=1000, seed=seed)
        bounds, shown = result.to_dict()["policies"][0]["missing_bounds"], row(result, policy="b")
        assert shown.value - 0.02 < bounds["low"] <= shown.value <= bounds["high"] < shown.value + 0.02


def test_an_event_that_the_sample_missed_still_sets_the_range(tmp_path):
    table = TABLE.assign(y=80.0 * (TABLE.index == 0))  # In the arm that the policy does not choose.
    whole = row(ope.evaluate(ope.Log(table, **ROLES), POLICIES, **QUICK), policy="b")
    for log in (ope.Log(table, **ROLES), ope.scan_log(stored(table, tmp_path), **ROLES)):
        result = ope.evaluate(log, POLICIES, **QUICK, max_fit_rows=1000)
        assert "constant_outcome" not in findings(result)
        assert row(result, policy="b").high == pytest.approx(whole.high, rel=0.3)
