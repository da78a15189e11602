"""The screens, on simulated logs whose faults are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.special import expit, softmax
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression

from ope.checks.assignment import _Columns
from ope.checks.carry_over import _Sequences
from tests.helpers import findings, run


def found(table, policy="always:1", **roles):
    return findings(run(table, policy, roles, estimators=["dr"], n_resamples=20, folds=2, propensity_model="linear"))


def assigned(rng, chances):
    action = (rng.random(len(chances))[:, None] > chances.cumsum(axis=1)).sum(axis=1)
    return {"a": action, "p": chances[np.arange(len(action)), action]}


def with_lab(design, shift, n=1500):
    """Action 1 moves `lab` by `shift`."""
    rng, roles = np.random.default_rng(0), {"context": ["x", "lab"]}
    x, site = rng.normal(size=n), rng.integers(12, size=n)
    chances = softmax(np.outer(x, [0, 1, -1] if design in ("three actions", "ineligible") else [0, 1]), axis=1)
    if design == "ineligible":
        chances[x < 0] = [0, 0.5, 0.5]
    table = pd.DataFrame(assigned(rng, chances)).assign(x=x, site=site)
    table["lab"] = rng.normal(size=n) + shift * (table.a == 1)
    table["y"] = (rng.random(n) < expit(2 * x * (2 * table.a - 1))) * 1.0
    if design == "clusters":
        roles["cluster"] = "site"
    if design == "case-cohort":
        table["w"], roles["weight"] = 3 - 2 * table.y, "w"
        table = table[rng.random(n) < 1 / table.w]
    if design == "lost outcomes":
        table["y"] = table.lab.where(table.y == 1) + rng.normal(size=n)
    return table, roles


@pytest.mark.parametrize("design", ["plain", "three actions", "ineligible", "clusters", "case-cohort", "lost outcomes"])
def test_a_column_measured_after_the_decision_is_named(design):
    late, roles = with_lab(design, shift=1)
    finding = found(late, **roles)["context_predicts_action"]
    assert finding.severity == "critical"
    assert "from 'lab' beyond" in finding.message
    assert "context_predicts_action" not in found(with_lab(design, shift=0)[0], **roles)


def test_a_late_code_is_found_among_hundreds_of_rare_ones():
    rng = np.random.default_rng(0)
    codes = pd.DataFrame((rng.random((1500, 220)) < 0.01) * 1).add_prefix("dx")
    table = codes.join(pd.DataFrame(assigned(rng, np.tile([0.8, 0.2], (1500, 1)))).assign(y=rng.normal(size=1500)))
    assert "context_predicts_action" not in found(table, context=list(codes))
    table["dx7"] = (rng.random(1500) < 0.3 * table.a) * 1
    assert "from 'dx7' beyond" in found(table, context=list(codes))["context_predicts_action"].message


def test_randomised_sites_are_sound_once_declared():
    rng, site = np.random.default_rng(0), np.arange(1200) % 20
    table = pd.DataFrame({"site": [f"S{each}" for each in site], "a": site % 2, "p": 0.5, "y": rng.normal(size=1200)})
    assert "context_predicts_action" not in found(table, context=["site"], cluster="site")
    assert "`cluster`" in found(table, context=["site"])["context_predicts_action"].remedy


@settings(max_examples=20)
@given(st.integers(0, 1000), st.booleans())
def test_sums_over_centred_columns_match_a_loop(seed, sparse):
    rng = np.random.default_rng(seed)
    matrix, values, unit = rng.poisson(0.5, (20, 3)) * 1.0, rng.normal(size=20), np.arange(20) % 4
    columns, shares = _Columns(csr_array(matrix) if sparse else matrix, matrix.mean(axis=0)), rng.dirichlet([1] * 4)
    terms = values[:, None] * (matrix - matrix.mean(axis=0))
    totals = np.array([terms[unit == each].sum(axis=0) for each in range(4)])
    assert columns.sums_of_squares(values**2) == pytest.approx((terms**2).sum(axis=0))
    assert columns.between_units(values, unit) == pytest.approx((totals**2).sum(axis=0))
    about_shares = totals - np.outer(shares, totals.sum(axis=0))
    assert columns.between_units(values, unit, shares) == pytest.approx((about_shares**2).sum(axis=0))


def test_a_window_stops_at_the_patients_last_row():
    sequences = _Sequences.of(np.array([0, 0, 0, 1, 1]))
    later = sequences.mean(np.array([1.0, 2, 4, 8, 16]), sequences.row + 1, sequences.row + 3)
    assert list(later) == [3, 4, 0, 16, 0]


def visits(carried, *, last_outcome_as_context=False, patients=150):
    """Frail patients do worse and are treated more, and clinicians respond to the last outcome."""
    rng, days = np.random.default_rng(0), []
    frailty, treated, y = rng.normal(size=patients), np.zeros(patients), np.zeros(patients)
    for day in range(10):
        x = y if last_outcome_as_context else rng.normal(size=patients)
        today = assigned(rng, softmax(np.outer(frailty + 0.3 * y, [0, 1]), axis=1))
        y, treated = frailty - today["a"] + carried * treated + rng.normal(size=patients), today["a"]
        days.append(pd.DataFrame(today).assign(id=np.arange(patients), day=day, x=x, y=y))
    return pd.concat(days, ignore_index=True)


@pytest.mark.parametrize("propensity", ["p", None])
@pytest.mark.parametrize("last_outcome_as_context", [False, True])
def test_carry_over_is_told_from_frailty(propensity, last_outcome_as_context):
    def flagged(carried):
        table = visits(carried, last_outcome_as_context=last_outcome_as_context).sample(frac=1, random_state=0)
        return "carry_over" in found(table, patient="id", time="day", propensity=propensity)

    assert flagged(-0.8)
    assert not flagged(0)


def test_carry_over_by_row_order_says_which_question_was_answered():
    finding = found(visits(-0.8), patient="id")["carry_over"]
    assert finding.severity == "warning"
    assert "the order of the rows" in finding.message
    assert "made one decision" in finding.message


def noise(width, n=1000):
    rng = np.random.default_rng(0)
    context = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    return context.assign(a=rng.integers(2, size=n), p=0.5, y=rng.normal(size=n), marker=rng.normal(size=n)), [*context]


@pytest.mark.parametrize(
    ("model", "width"), [(ExtraTreesRegressor(20, min_samples_leaf=2, random_state=0), 4), (LinearRegression(), 40)]
)
def test_a_policy_fitted_to_this_logs_noise_is_flagged(model, width):
    table, context = noise(width)
    control, treated = (model.fit(arm[context], arm.y).predict(table[context]) for _, arm in table.groupby("a"))
    table["advice"] = (treated > control) * 1
    finding = found(table, {"fitted": "column:advice", "all": "always:1"}, context=context)["policy_fitted_here"]
    assert (finding.severity, finding.policy) == ("warning", "fitted")
    assert "policy_fitted_here" not in found(table, "column:advice", context=context, goal="min")


@pytest.mark.parametrize("effect", ["sin(3 * x0) + x1 * x2", "marker", "x0 + x1 + x2 + x3 + x4"])
def test_an_honest_policy_is_not(effect):
    table, context = noise(5)
    table = table.assign(y=table.y + (table.a - 0.5) * table.eval(effect), advice=(table.eval(effect) > 0) * 1)
    result = run(table, "column:advice", {"context": context}, estimators=["dr"])
    assert result.estimates.diff_low[0] > 0
    assert "policy_fitted_here" not in findings(result)
