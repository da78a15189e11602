"""A log's single decisions with their fitted models, for replaying an agent or imitating the log."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ope.estimands.single_decision import DecisionScores
from ope.evaluation.fitting import fit_and_score
from ope.evaluation.settings import Settings
from ope.evaluation.sources import whole_log
from ope.log import Records


def decision_scores(records: Records, policies: Mapping[str, Any], settings: Settings) -> DecisionScores:
    source = whole_log(records, policies, replace(settings, interval="auto"))
    settings.announce("Fitting models")
    scores = fit_and_score(source.subsamples, settings)
    assert isinstance(scores, DecisionScores)
    return scores
