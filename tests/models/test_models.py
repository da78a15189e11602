import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import ope
from ope.models.design import Design
from ope.models.shared_slopes import fit_shared_slopes
from tests.helpers import findings, row, run, trial


def chosen(result, model="reward"):
    return result.to_dict()["models"][model]


def test_the_default_follows_the_shape_of_the_outcome():
    table, noise = trial(1500), np.random.default_rng(1).normal(0, 0.2, 1500)
    straight = chosen(run(table.assign(y=table.x * (table.a == "B") + noise), reward_model="auto"))
    wavy = chosen(run(table.assign(y=np.sin(12 * table.x) + noise), reward_model="auto"))
    assert straight["name"].startswith("linear")
    assert straight["loss"] == pytest.approx(0.04, rel=0.1)
    assert wavy["name"] == "boosted trees"
    assert wavy["loss"] == pytest.approx(min(candidate["loss"] for candidate in wavy["candidates"]))


@pytest.mark.parametrize("shape", [lambda x: 4 * x - 2, lambda x: 8 * abs(x - 0.5) - 2])
def test_default_propensities_are_calibrated_and_remove_confounding(shape):
    table, rng = trial(4000), np.random.default_rng(1)
    chance = expit(shape(table.x))
    table = table.assign(a=np.where(rng.random(4000) < chance, "B", "A"), y=chance + rng.normal(0, 0.1, 4000))
    result = run(table, roles={"propensity": None})
    assert chosen(result, "propensity")["calibration"][0]["gap"] < 0.03
    assert row(result, "wis").value == pytest.approx(chance.mean(), abs=0.015)  # Unadjusted, it is 0.11 too high.


def test_an_overfitted_propensity_model_is_called_out():
    result = run(trial(1000), roles={"propensity": None}, propensity_model=KNeighborsClassifier(2))
    assert {"propensity_miscalibrated", "propensity_floor"} <= set(findings(result))


def test_a_users_model_is_fitted_for_each_action():
    table = trial()
    given = table[table.a == "B"]
    result = run(table, reward_model=LinearRegression(), folds=1)
    assert row(result, "regression").value == pytest.approx(np.polyval(np.polyfit(given.x, given.y, 1), table.x).mean())


def test_a_pipeline_that_picks_columns_gets_them_as_they_came():
    table = trial().assign(unit=lambda t: np.where(t.x > 0.5, "icu", "ward"))
    pipeline = make_pipeline(make_column_transformer((OneHotEncoder(), ["unit"])), LinearRegression())
    result = run(table, roles={"context": ["x", "unit"]}, reward_model=pipeline, folds=1)
    assert row(result, "regression").value == pytest.approx(
        table.unit.map(table[table.a == "B"].groupby("unit").y.mean()).mean()
    )


@pytest.mark.parametrize("model", ["auto", "glm", "forest", "cell_mean", LogisticRegression()])
def test_context_as_it_comes(model):
    table = trial(200).assign(
        lab=lambda t: t.x.mask(t.x < 0.2),
        unit=pd.Categorical(["icu", None, "ward", "ED"] * 50),
        flag=pd.array([True, None] * 100, "boolean"),
        seen=pd.date_range("2024-01-01", periods=200),
        empty=np.nan,
    )
    result = run(table, roles={"context": ["lab", "unit", "flag", "seen", "empty"]}, reward_model=model, folds=2)
    assert row(result).value == pytest.approx(table.y[table.a == "B"].mean(), abs=0.04)
    assert "'unit' in 50 rows" in findings(result)["missing_context"].message


def test_a_random_model_is_seeded():
    values = [row(run(trial(), reward_model=RandomForestRegressor(3))).value for _ in range(2)]
    assert values[0] == values[1]


def test_supplied_predictions_are_aligned_in_every_form():
    table = trial().assign(qa=lambda t: t.x / 2, qb=lambda t: t.x)
    frame = table[["qb", "qa"]].set_axis(["B", "A"], axis=1).sample(frac=1, random_state=0)
    for model in ({"A": "qa", "B": "qb"}, frame, table[["qa", "qb"]].to_numpy()):
        result = run(table, roles={"where": "x > 0.2"}, reward_model=model)
        assert row(result, "regression").value == pytest.approx(table.x[table.x > 0.2].mean())


def test_a_model_that_cannot_fit_is_an_input_error():
    with pytest.raises(ope.InputError, match="KNeighborsRegressor failed"):
        run(trial(), reward_model=KNeighborsRegressor(1000))
    with pytest.raises(ope.InputError, match="Give a regressor"):
        run(trial().assign(y=lambda t: t.x), reward_model=LogisticRegression())


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("logistic", [False, True])
def test_shared_slopes_match_scikit_learn_on_the_design_written_out(logistic, sparse):
    rng = np.random.default_rng(0)
    x, arm = np.column_stack([np.ones(300), rng.normal(size=(300, 2))]), np.arange(300) % 3
    y = (rng.random(300) < expit(x[:, 1] * arm)) * 1.0
    shared, own = np.array([1e12, 2, 2]), np.array([1e-4, 8, 8])
    whole, weights = Design(x[:, :1], csr_array(x[:, 1:])) if sparse else Design(x), rng.uniform(0.5, 2, 300)
    designs, outcomes, by_arm = zip(
        *((whole.take(arm == a), y[arm == a], weights[arm == a]) for a in range(3)), strict=True
    )
    ours = fit_shared_slopes(designs, outcomes, shared, own, logistic=logistic, weights=by_arm)
    design = np.hstack([x / shared**0.5, *(x * (arm == a)[:, None] / own**0.5 for a in range(3))])
    model = LogisticRegression(solver="newton-cholesky", tol=1e-10) if logistic else Ridge()
    theirs = model.set_params(fit_intercept=False).fit(design, y, weights).coef_.reshape(4, 3)
    assert ours == pytest.approx(theirs[0] / shared**0.5 + theirs[1:] / own**0.5, abs=1e-4)
