import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_selection import SelectKBest, mutual_info_regression
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline

from ope.models.seeding import fit_seeded
from tests.helpers import row, run, trial


class Noisy(RegressorMixin, BaseEstimator):
    def fit(self, inputs, outcome):
        self.mean_ = np.random.choice(outcome, 20).mean()  # noqa: NPY002
        return self

    def predict(self, inputs):
        return np.full(len(inputs), self.mean_)


MODELS = [
    CalibratedClassifierCV(LogisticRegression(), cv=StratifiedKFold(2, shuffle=True)),
    GridSearchCV(Pipeline([("m", LinearRegression())]), {"m": [ExtraTreesRegressor(2)]}, cv=2),
    make_pipeline(SelectKBest(mutual_info_regression, k=1), LinearRegression()),
    Noisy(),
]


@pytest.mark.parametrize("model", MODELS, ids=["splitter", "candidate", "score function", "own code"])
def test_one_seed_gives_one_estimate(model):
    described, before = repr(model), np.random.get_state()[1:3]  # noqa: NPY002
    values = {row(run(trial(), reward_model=model, folds=2, n_jobs=n, estimators=["dr"])).value for n in (1, 2)}
    assert len(values) == 1
    assert repr(model) == described
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_the_user_s_own_seed_is_kept():
    table, model = trial(), GridSearchCV(LinearRegression(), {}, cv=KFold(2, shuffle=True, random_state=7))
    assert fit_seeded(model, table[["x"]], table.y, 1).cv.random_state == 7
