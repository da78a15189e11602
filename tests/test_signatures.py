"""Keywords that several functions, study keys and flags share stay in step with `Log` and `evaluate`."""

import inspect
import re
from dataclasses import fields

import pytest

import ope
from ope.cli.groups import EvaluationFlags, ReadingFlags, RoleFlags
from ope.evaluation.settings import Settings
from ope.log import Roles
from ope.study.schema import EvaluationKeys, LogKeys, ReadingKeys
from tests.helpers import trial


def keywords(function):
    parameters = inspect.signature(function).parameters
    return {name: each for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}


def names(record):
    return {field.name for field in fields(record)}


LOG, EVALUATE = keywords(ope.Log), keywords(ope.evaluate)


@pytest.mark.parametrize("function", [ope.Log, ope.scan_log, ope.evaluate, ope.compare, ope.replay])
def test_every_keyword_is_visible_typed_and_documented(function):
    headings = " ".join(re.findall(r"(?m)^\w+(?:, \w+)*$", inspect.getdoc(function)))
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert parameter.annotation is not parameter.empty
        assert name in re.findall(r"\w+", headings)


def test_the_roles_are_the_same_everywhere():
    assert keywords(Roles.of) == LOG
    assert {name: each for name, each in keywords(ope.scan_log).items() if name != "na_values"} == LOG
    assert names(Roles) == names(RoleFlags) == set(LogKeys.model_fields) == set(LOG)
    assert names(ReadingFlags) == set(ReadingKeys.model_fields)


def test_the_options_are_the_same_everywhere():
    assert names(Settings) == set(keywords(Settings.of)) == set(EVALUATE)
    assert names(EvaluationFlags) == set(EvaluationKeys.model_fields) == set(EVALUATE) - {"client", "progress"}
    assert Settings.of(**{name: each.default for name, each in EVALUATE.items()}) == Settings.of() == Settings()
    compare, replay = keywords(ope.compare), keywords(ope.replay)
    assert {name for name in EVALUATE if compare[name] != EVALUATE[name]} == {"reward_model"}
    assert {name for name in EVALUATE if name in replay and replay[name] != EVALUATE[name]} == {"n_resamples"}


class CalledError(Exception):
    """Stops a call at the point where its keywords are checked."""


@pytest.mark.parametrize(
    ("function", "checker", "shared", "arguments"),
    [
        (ope.Log, Roles, LOG, [None]),
        (ope.scan_log, Roles, LOG, [None]),
        (ope.evaluate, Settings, EVALUATE.keys() - {"client"}, [None, None]),
        (ope.compare, Settings, EVALUATE, [None]),
        (ope.replay, Settings, EVALUATE, [None, None]),
    ],
)
def test_every_keyword_is_passed_on(monkeypatch, function, checker, shared, arguments):
    received = {}

    def record(**given):
        received.update(given)
        raise CalledError

    monkeypatch.setattr(checker, "of", record)
    distinct = {name: 100 + index for index, name in enumerate(keywords(function)) if name in shared}
    with pytest.raises(CalledError):
        function(*arguments, **distinct)
    assert received == distinct


@pytest.mark.parametrize(
    ("imitating", "given", "used"), [(False, {}, "linear"), (True, {}, "auto"), (False, {"reward_model": None}, "auto")]
)
def test_the_default_reward_model_of_a_comparison(imitating, given, used):
    source = ope.Log(trial(), action="a", reward="y", propensity="p") if imitating else "bernoulli"
    result = ope.compare(source, {"p": "uniform"}, sizes=60, repeats=2, estimators=["dr"], n_jobs=1, **given)
    assert result.to_dict()["provenance"]["settings"]["reward_model"] == used
