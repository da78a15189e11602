import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import t
from sklearn.linear_model import LogisticRegression

import ope
from ope.log import records_of
from ope.models.encoding import Encoder


def cohort(n=600, actions="AB"):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(n) // 3, "age": rng.normal(60, 12, n)})
    table["unit"] = rng.choice(["ward", "icu", "ed"], n, p=[0.5, 0.3, 0.2])
    table["a"] = rng.choice(list(actions), n)
    table["y"] = 0.1 * table.age + (table.a == "B") + rng.normal(size=n) + rng.normal(size=n)[table.id]
    return table.assign(died=(rng.random(n) < expit((table.age - 60) / 12)).astype(int))


def fitted(table, reward="y", context=("age", "unit"), propensity=None, **options):
    log = ope.Log(table, action="a", reward=reward, context=list(context), patient="id", propensity=propensity)
    options = {"reward_model": "glm", "propensity_model": "glm", "folds": 1, "n_resamples": 200} | options
    return ope.evaluate(log, {"B": "always:B"}, estimators=["dr", "regression"], **options)


def terms(result, model="reward"):
    return result.models[model]["coefficients"].set_index("term")


def clustered_errors(x, residual, variance, patient):
    inverse = np.linalg.inv(x.T * variance @ x)
    sums = np.array([residual[patient == each] @ x[patient == each] for each in np.unique(patient)])
    correction = len(sums) / (len(sums) - 1) * (len(x) - 1) / (len(x) - x.shape[1])
    return np.sqrt(correction * np.diag(inverse @ sums.T @ sums @ inverse))


def test_reward_coefficients_match_the_normal_equations():
    table = cohort()
    given, unit = table.a == "B", table.unit
    x = np.column_stack([np.ones(600), given, table.age, unit == "icu", unit == "ed", given * table.age])
    beta = np.linalg.solve(x.T @ x, x.T @ table.y)
    errors = clustered_errors(x, table.y.to_numpy() - x @ beta, 1, table.id.to_numpy())
    ours = terms(fitted(table, reward_model="glm:age", folds=5, confidence=0.9))
    assert list(ours.index) == ["intercept", "a=B", "age", "unit=icu", "unit=ed", "a=B × age"]
    np.testing.assert_allclose(ours[["estimate", "se"]].T, [beta, errors], rtol=1e-6)
    np.testing.assert_allclose(ours.high, beta + t.ppf(0.95, 199) * errors, rtol=1e-6)


def test_a_multinomial_table_of_one_flag_has_the_log_odds_ratios_and_woolfs_errors():
    table = cohort(actions="ABC").assign(id=np.arange(600), old=lambda t: 1 * (t.age > 60))
    cells = pd.crosstab(table.old, table.a)
    ours = terms(fitted(table, context=["old"]), "propensity").loc["old"].set_index("action")
    for arm in "BC":
        assert ours.estimate[f"a={arm}"] == pytest.approx(np.log(cells[arm] / cells.A).diff()[1], abs=1e-6)
        assert ours.se[f"a={arm}"] == pytest.approx(np.sqrt((1 / cells[["A", arm]]).sum().sum()), rel=0.005)


def test_calibration_of_supplied_risks():
    table = cohort().assign(q=lambda t: expit((t.age - 55) / 6))
    line = fitted(table, "died", reward_model={"A": "q", "B": "q"}).models["reward"]["calibration"].iloc[0]
    x, died = np.column_stack([np.ones(600), logit(table.q)]), table.died.to_numpy()
    model = LogisticRegression(C=1e12, tol=1e-10, solver="newton-cholesky").fit(x[:, 1:], died)
    risk = model.predict_proba(x[:, 1:])[:, 1]
    assert line.slope == pytest.approx(model.coef_[0, 0], abs=1e-6)
    assert line.slope_se == pytest.approx(clustered_errors(x, died - risk, risk * (1 - risk), table.id.to_numpy())[1])
    assert expit(x[:, 1] + line.intercept).mean() == pytest.approx(died.mean())


def test_a_trials_constant_chance_has_an_intercept_and_no_slope():
    table = cohort()
    line = fitted(table, propensity={"A": 0.5}).models["propensity"]["calibration"].iloc[0]
    assert line.intercept == pytest.approx(logit((table.a == "B").mean()))
    assert np.isnan(line.slope)


def test_a_collinear_column_changes_nothing():
    table = cohort().assign(months=lambda t: 12 * t.age, same=0.1)
    plain, padded = fitted(table, "died"), fitted(table, "died", ["age", "unit", "months", "same"])
    np.testing.assert_allclose(padded.estimates.value, plain.estimates.value, atol=1e-7)
    assert terms(padded).estimate.dropna().to_dict() == pytest.approx(terms(plain).estimate.to_dict())
    assert "collinear" in terms(padded).note["months"]


def test_separation_blanks_only_the_terms_that_it_touches():
    table = cohort()
    table.loc[table.unit == "ed", "died"] = 0
    ours, without = terms(fitted(table, "died")), terms(fitted(table[table.unit != "ed"], "died"))
    assert "separation" in ours.note["unit=ed"]
    assert ours.estimate.dropna().to_dict() == pytest.approx(without.estimate.to_dict(), abs=1e-5)


@pytest.mark.parametrize("folds", [1, 5])
@pytest.mark.parametrize("cuts", [[60], [55, 65]])
def test_complete_separation(cuts, folds):
    table = cohort().assign(a=lambda t: np.array(list("ABC"))[np.digitize(t.age, cuts)])
    assert terms(fitted(table, folds=folds), "propensity").loc[["age"]].estimate.isna().all()


@pytest.mark.parametrize("folds", [1, 5])
def test_a_constant_arm_and_an_action_of_one_patient(folds):
    table = cohort()
    table.loc[table.a == "B", "died"] = 1
    table.loc[0, "a"] = "C"
    result = fitted(table, "died", folds=folds)
    assert result.estimates.set_index("estimator").value["regression"] == pytest.approx(1)
    assert "never varies" in terms(result).note["a=B"]
    assert "a=C" not in json.dumps(result.to_dict()["models"])


def test_a_category_of_few_patients_is_named_only_in_memory(tmp_path):
    table = cohort()
    table.loc[table.id < 10, "unit"] = "leprosy"  # 30 rows
    result = fitted(table, reward_model="glm:unit")
    assert "unit=leprosy" in terms(result).index
    ope.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "unit=icu" in page
    assert "leprosy" not in page + json.dumps(result.to_dict())
    stored = pickle.dumps(result)
    assert b"leprosy" not in stored
    assert table.y[5].tobytes() not in stored
    assert pickle.loads(stored).to_dict() == result.to_dict()
    assert pickle.loads(stored).models["reward"]["terms_withheld"] == 2


def test_an_evaluation_does_not_import_statsmodels():
    code = (
        "import sys, ope, pandas as pd; table = pd.DataFrame({'a': [0, 1] * 30, 'y': [0, 1, 1] * 20});"
        "result = ope.evaluate(ope.Log(table, action='a', reward='y'), {'p': 'always:1'});"
        "assert 'statsmodels' not in sys.modules; result.models; assert 'statsmodels' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_stray_stop_is_merged_in_a_batch_that_lacks_the_plain_label():
    def records(table):
        return records_of(ope.Log(table, action="a", reward="y", context=["unit"]))

    table = cohort()
    encoder = Encoder.learn(records(table))
    plain, stopped = (encoder.encode(records(each)) for each in (table, table.assign(unit=table.unit + ".")))
    np.testing.assert_array_equal(stopped.matrix, plain.matrix)
    assert list(stopped.raw.unit) == list(table.unit)
