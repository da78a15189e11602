import inspect
import re

import pytest

import ope
from ope.safety import driver
from ope.safety.plan import ReviewPlan
from tests.helpers import log_of, trial

LOG, POLICIES = log_of(trial(400), goal="max"), {"new": "always:B"}
QUICK = {"margin": 0.1, "reward_model": "mean", "n_resamples": 50, "n_jobs": 1}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each for each in parameters if each.kind is each.KEYWORD_ONLY}


def test_the_keywords_are_those_of_the_plan_and_of_evaluate():
    ours, of_evaluate = keywords(ope.review), keywords(ope.evaluate)
    assert list(inspect.signature(ope.review).parameters) == ["log", "policies", *ReviewPlan.model_fields, *of_evaluate]
    assert {name: ours[name] for name in of_evaluate} == of_evaluate
    for name, field in ReviewPlan.model_fields.items():
        assert ours[name].default == (None if field.default_factory else field.default)


def test_every_keyword_is_documented():
    headings = re.findall(r"^\w+(?:, \w+)*$", inspect.getdoc(ope.review), re.MULTILINE)
    assert set(keywords(ope.review)) <= set(", ".join(headings).split(", "))


def test_every_keyword_is_passed_on(monkeypatch):
    monkeypatch.setattr(driver.Settings, "of", dict)
    monkeypatch.setattr(driver, "_review", lambda log, policies, plan, settings: plan | settings)
    given = {name: object() for name in keywords(ope.review)}
    assert ope.review(LOG, POLICIES, **given) == given


def test_none_stands_for_the_default():
    nothing = dict.fromkeys(keywords(ope.review))
    assert ope.review(LOG, POLICIES, **nothing | QUICK).to_dict() == ope.review(LOG, POLICIES, **QUICK).to_dict()


def test_tuples_and_progress():
    stages = []
    result = ope.review(LOG, POLICIES, **QUICK, subgroups=(), estimators=("is",), progress=stages.append)
    assert (list(result.estimates.estimator), "Checking the gates" in stages) == (["is", "dr"], True)


@pytest.mark.parametrize(("keys", "written"), [({}, "100"), ({"min_effective": 100}, "100.0")])
def test_a_plan_is_written_as_in_the_release_so_that_its_hash_holds(keys, written):
    assert repr(ope.review(LOG, POLICIES, **QUICK, **keys).to_dict()["plan"]["min_effective"]) == written


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match="subgroup"):
        ope.review(LOG, POLICIES, **QUICK, subgroup=["x"])
