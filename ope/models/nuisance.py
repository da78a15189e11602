"""The reward and propensity models of one log, and the sample that they make of it."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from ope.diagnostics.adaptivity import periods
from ope.estimators.sample import Sample, running_means
from ope.findings import Finding, InputError
from ope.log import Records
from ope.log.counts import LogCounts
from ope.log.propensities import normalised, read_chances, restricted
from ope.models import catalogue, learners
from ope.models.caveats import empty_cells, fitting_findings
from ope.models.crossfit import CrossFitted, Scheme, cross_fit
from ope.models.features import Encoder, Features
from ope.models.learners import Predictor, Training
from ope.models.selection import select_propensity, select_reward
from ope.models.supplied import is_supplied, supplied_predictions
from ope.utils.arrays import Floats, Ints, pick
from ope.utils.draws import Buckets, Purpose, uniform

MIN_RETENTION = 0.01
ROUGH_ROWS = 30_000


@dataclass(frozen=True)
class FitOptions:
    reward_model: Any
    propensity_model: Any
    folds: int
    seed: int
    n_jobs: int
    weigh_missing: bool


def _no_reward_to_learn(data: Training) -> Predictor | None:
    return None if len(data.action) else learners.constant(np.full(data.n_actions, 0.5 * data.binary))


def _no_choice_to_learn(data: Training) -> Predictor | None:
    if not len(data.action):
        return learners.constant(np.full(data.n_actions, 1 / data.n_actions))
    return learners.action_shares(data) if len(data.arms) == 1 else None


@dataclass(frozen=True)
class Models:
    """Fitted once, and then able to score any rows of the log."""

    options: FitOptions
    encoder: Encoder
    buckets: Buckets
    scheme: Scheme
    reward: CrossFitted | None  # None when predictions were supplied
    propensity: CrossFitted | None  # None when propensities were logged or supplied
    retention: CrossFitted | None  # the chance of having an outcome, when that is weighted for
    counts: LogCounts
    findings: tuple[Finding, ...] = ()

    @property
    def floor(self) -> float:
        """The least estimated chance. A log of n rows cannot show a smaller one, and 0 has no inverse."""
        return 1 / max(self.counts.rows, 1000)

    def sample(self, records: Records, n_jobs: int) -> Sample:
        fitted = self.reward or self.propensity or self.retention
        features = self.encoder.encode(records) if fitted else None
        fold = self.scheme.assign(_groups(records, self.buckets, self.scheme)) if fitted else records.row
        if self.reward and features:
            predictions = self.reward.predict(features, fold, n_jobs)
            if self.scheme.past_only:  # The first period has no earlier one, but each of its rows has earlier rows.
                first = records.chronology[fold[records.chronology] == 0]
                start = float(np.nan_to_num(records.reward[first[0]]))
                predictions[first] = running_means(
                    records.action[first], records.reward[first], len(records.actions), start
                )
        else:
            predictions = supplied_predictions(self.options.reward_model, records, "reward_model")
            if (gaps := np.isnan(predictions[0])).any():
                predictions[:, gaps] = predictions[:, ~gaps].mean(axis=1, keepdims=True)
        logging, propensity = records.logging, records.propensity
        unsupported = np.tile(~self.counts.logged, (len(records), 1))
        if records.available is not None:
            unsupported |= ~records.available
        if propensity is None:
            if self.propensity and features:
                logging = self.propensity.predict(_with_availability(features, records), fold, n_jobs)
            else:
                logging = _supplied_chances(self.options.propensity_model, records)
            possible = (self.counts.given > 0) & (True if records.available is None else records.available)
            logging = restricted(np.maximum(logging, self.floor), possible)
            propensity = pick(logging, records.action)
        elif logging is not None:
            unsupported |= logging == 0
        coin = uniform(records.row, self.options.seed, Purpose.REPLAY)
        sample = Sample(
            records.action, np.nan_to_num(records.reward), propensity, logging, predictions, unsupported, coin
        )
        if not (self.retention and features):
            return sample
        retention = self.retention.predict(
            features, self.buckets.assign(records.patient) % len(self.retention.predictors), n_jobs
        )
        return replace(sample, observed=records.observed, retention=np.maximum(retention, MIN_RETENTION))

    def final_predictions(self, records: Records) -> Floats | None:
        """(n, K) from the latest reward model, when each row was scored by one that knew only its past."""
        if not (self.reward and self.scheme.past_only):
            return None
        return self.reward.predictors[-1](self.encoder.encode(records))

    def rough_propensities(self, records: Records, without: str | None = None) -> Floats:
        """(n, K) from one linear fit in sample: enough to tell where an action is rare, or what a column adds."""
        encoder = replace(self.encoder, parts=tuple(part for part in self.encoder.parts if part.column != without))
        data = _training(records, encoder.encode(records), self.options.seed)
        if not encoder.parts or len(data.arms) < 2:
            return learners.action_shares(data)(data.features)
        few = data.take(slice(None, None, max(len(records) // ROUGH_ROWS, 1)))
        with warnings.catch_warnings(action="ignore"):
            return learners.linear_propensity(few if len(few.arms) == len(data.arms) else data, 1.0)(data.features)

    def odds_shifts(self, records: Records) -> dict[str, float]:
        """For each context column, the factor within which leaving it out changes the odds, for 95% of rows."""

        def log_odds(without: str | None) -> Floats:
            chances = np.clip(self.rough_propensities(records, without)[:, self.counts.logged], 1e-6, 1 - 1e-6)
            logits: Floats = logit(chances)
            return logits

        full = log_odds(None)
        shifts = {name: np.abs(log_odds(name) - full).max(axis=1) for name in records.roles.context}
        return {name: float(np.exp(np.quantile(shift, 0.95))) for name, shift in shifts.items()}


def _training(records: Records, features: Features, seed: int) -> Training:
    return Training(
        features, records.action, records.reward, records.patient, len(records.actions), records.binary, seed
    )


def _groups(records: Records, buckets: Buckets, scheme: Scheme) -> Ints:
    """What folds are made of: buckets of patients, or periods of time."""
    return periods(records.chronology, scheme.folds) if scheme.past_only else buckets.assign(records.patient)


def _supplied_chances(given: Any, records: Records) -> Floats:
    frame = pd.DataFrame(
        np.nan_to_num(supplied_predictions(given, records, "propensity_model")), columns=records.actions
    )
    chances = [read_chances(column, records.row, positive=False) for _, column in frame.items()]
    return normalised(np.column_stack(chances), records.row, "propensity_model")[0]


def _with_availability(features: Features, records: Records) -> Features:
    """Which actions were open shapes the choice among them, so the propensity model sees that too."""
    if records.available is None:
        return features
    names = tuple(f"{action} is available" for action in records.actions)
    return replace(
        features,
        matrix=np.hstack([features.matrix, records.available]),
        names=features.names + names,
        sources=features.sources + names,
        indicator=features.indicator + (True,) * len(names),
    )


def fit_models(records: Records, options: FitOptions, counts: LogCounts) -> Models:
    """Fit on `records`, which are all or some of a log with these counts."""
    buckets = Buckets.of(counts.roster, options.seed)
    encoder = Encoder.learn(records)
    features, seen = encoder.encode(records), records.observed
    by_patient = Scheme(min(options.folds, buckets.size))
    scheme = Scheme(options.folds, past_only=True) if records.roles.adaptive and options.folds > 1 else by_patient
    data, bucket = _training(records, features, options.seed), _groups(records, buckets, scheme)
    reward = propensity = retention = None
    if not is_supplied(options.reward_model):
        candidates, known = (
            catalogue.reward_learners(options.reward_model, records),
            data if seen.all() else data.take(seen),
        )
        reward = cross_fit(candidates, known, bucket[seen], scheme, select_reward, _no_reward_to_learn, options.n_jobs)
    if counts.lost.any() and options.weigh_missing:
        presence = replace(data, outcome=seen.astype(np.float64), binary=True)
        candidates, patients = catalogue.reward_learners("auto", records), buckets.assign(records.patient)
        retention = cross_fit(
            candidates, presence, patients, by_patient, select_reward, _no_reward_to_learn, options.n_jobs
        )
    if records.propensity is None and not is_supplied(options.propensity_model):
        candidates = catalogue.propensity_learners(options.propensity_model, records)
        choices = replace(data, features=_with_availability(features, records))
        free = slice(None) if records.available is None else records.available.sum(axis=1) > 1
        propensity = cross_fit(
            candidates,
            choices.take(free),
            bucket[free],
            scheme,
            select_propensity,
            _no_choice_to_learn,
            options.n_jobs,
        )
    elif records.propensity is not None and is_supplied(options.propensity_model):
        raise InputError("The log has propensities and propensity_model gives others. Remove one of them.")
    noted = fitting_findings(records, scheme, (options.reward_model, reward), (options.propensity_model, propensity))
    if reward and reward.name == "cell_mean":
        noted += empty_cells(data, scheme, scheme.assign(bucket))
    return Models(options, encoder, buckets, scheme, reward, propensity, retention, counts, (*encoder.findings, *noted))
