"""Whatever stretches an interval has a finding."""

import numpy as np
import pytest

from tests.helpers import findings, row, run, trial

TABLE = trial(1000)
# C takes B's place where x is under 0.3.
WITHHELD = TABLE.assign(a=TABLE.a.mask((TABLE.x < 0.3) & (TABLE.a == "B"), "C"), pb=(TABLE.x >= 0.3) / 2)
EVERY = {"propensity": {"A": 0.5, "B": "pb"}}


def explanation(result, policy):
    return " ".join(f.message for f in result.findings if f.code == "worst_case_bounds" and f.policy == policy)


@pytest.mark.parametrize("interval", ["auto", "percentile", "betting"])
@pytest.mark.parametrize(("roles", "cause"), [({}, "short of 1"), (EVERY, "no chance of being logged")])
def test_bounds_from_the_policy_or_its_baseline(roles, cause, interval):
    result = run(WITHHELD, {"a": "always:A", "b": "always:B"}, roles, baseline="b", interval=interval)
    assert row(result, policy="b").high - row(result, policy="b").low > 0.3
    assert cause in explanation(result, "b")
    assert "the baseline's" in explanation(result, "a")
    assert cause in explanation(result, "a")


def test_a_baseline_that_nothing_bounds():
    result = run(WITHHELD.assign(y=WITHHELD.y + WITHHELD.x), {"a": "always:A", "b": "always:B"}, EVERY, baseline="b")
    assert row(result, policy="a").diff_high == np.inf
    assert "unbounded" in explanation(result, "a")


def test_no_bounds_and_no_finding():
    assert not {"worst_case_bounds", "widened_for_drift"} & set(findings(run(TABLE)))


def test_drift():
    rng, late = np.random.default_rng(0), np.arange(2000) >= 1000
    chance = np.where(late, 0.1, 0.9)
    table = trial(2000, chance=chance).assign(pb=chance, y=rng.random(2000) < np.where(late, 0.2, 0.8))
    result = run(table, roles={"propensity": {"B": "pb"}, "adaptive": True})
    assert "without adaptive weights" in row(result).interval
    assert findings(result)["widened_for_drift"].policy == "new"


def test_a_large_log_says_where_the_width_of_missing_bounds_comes_from():
    message = findings(run(trial(3000), max_fit_rows=1000))["large_log"].message
    assert "missing outcomes comes from the sample that the models were fitted on" in message
