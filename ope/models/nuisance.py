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
from ope.models import catalogue, learners, undersmoothing
from ope.models.caveats import Fit, empty_cells, fitting_findings
from ope.models.crossfit import CrossFitted, Splitter, cross_fit
from ope.models.features import Encoder, Features
from ope.models.learners import Predictor, Training
from ope.models.linear import linear_propensity
from ope.models.selection import select_propensity, select_reward
from ope.models.supplied import is_supplied, supplied_predictions
from ope.utils.arrays import Bools, Floats, Index, Ints, pick
from ope.utils.draws import Buckets, Purpose, uniform
from ope.utils.lazy import Lazy

# The least chance of having an outcome, so that no row stands for more than a hundred.
MIN_RETENTION = 0.01
# Enough for a fit that only has to tell where an action is rare.
ROUGH_ROWS = 30_000
# A smaller log has the floor of one this large, so that the floor does not itself bias the estimates.
FLOOR_ROWS = 1000
# What a column does to the odds is told for this share of rows, since the extreme few are noise.
ODDS_SHIFT_QUANTILE = 0.95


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
    splitter: Splitter
    reward: CrossFitted | None  # None when predictions were supplied
    propensity: CrossFitted | None  # None when propensities were logged or supplied
    retention: CrossFitted | None  # the chance of having an outcome, when that is weighted for
    counts: LogCounts
    findings: tuple[Finding, ...] = ()
    quarter_reward: CrossFitted | None = None  # the same model on a quarter of the rows, if it could bias DR

    @property
    def floor(self) -> float:
        """The least estimated chance. A log of n rows cannot show a smaller one, and 0 has no inverse."""
        return 1 / max(self.counts.rows, FLOOR_ROWS)

    def training(self, records: Records) -> Training:
        """The rows encoded, in arrays that a later change to the user's table leaves alone."""
        data = _training(records, self.encoder.encode(records), self.options.seed)
        return replace(data, outcome=data.outcome.copy())

    def sample(self, records: Records, n_jobs: int) -> Sample:
        """The rows, with what the models or the log say of each."""
        features = self.encoder.encode(records) if self.reward or self.propensity or self.retention else None
        predictions = self._predictions(records, features, n_jobs)
        logging, propensity = records.logging, records.propensity
        if propensity is None:
            logging = self._estimated_logging(records, features, n_jobs)
            propensity = pick(logging, records.action)
        coin = uniform(records.row, self.options.seed, Purpose.REPLAY)
        reward, unsupported = np.nan_to_num(records.reward), self._unsupported(records)
        sample = Sample(records.action, reward, propensity, logging, predictions, unsupported, coin)
        if self.quarter_reward and features:
            quarter = self.quarter_reward.predict(features, self._fold(records), n_jobs)
            sample = replace(sample, quarter_predictions=quarter)
        if not (self.retention and features):
            return sample
        fold = self.buckets.assign(records.patient) % len(self.retention.predictors)
        retention = np.maximum(self.retention.predict(features, fold, n_jobs), MIN_RETENTION)
        return replace(sample, observed=records.observed, retention=retention)

    def _fold(self, records: Records) -> Ints:
        return self.splitter.assign(_groups(records, self.buckets, self.splitter))

    def _predictions(self, records: Records, features: Features | None, n_jobs: int) -> Floats:
        """(n, K) the expected outcome of each action."""
        if not (self.reward and features):
            predictions = supplied_predictions(self.options.reward_model, records, "reward_model")
            if (never_logged := np.isnan(predictions[0])).any():
                predictions[:, never_logged] = predictions[:, ~never_logged].mean(axis=1, keepdims=True)
            return predictions
        fold = self._fold(records)
        predictions = self.reward.predict(features, fold, n_jobs)
        if self.splitter.past_only:  # The first period has no earlier one, but each of its rows has earlier rows.
            first = records.chronology[fold[records.chronology] == 0]
            action, reward = records.action[first], records.reward[first]
            predictions[first] = running_means(action, reward, len(records.actions), float(np.nan_to_num(reward[0])))
        return predictions

    def _estimated_logging(self, records: Records, features: Features | None, n_jobs: int) -> Floats:
        """(n, K) the chance of each action, in a log that did not record it."""
        if self.propensity and features:
            chances = self.propensity.predict(_with_availability(features, records), self._fold(records), n_jobs)
        else:
            chances = _supplied_chances(self.options.propensity_model, records)
        possible = (self.counts.given > 0) & (True if records.available is None else records.available)
        return restricted(np.maximum(chances, self.floor), possible)

    def _unsupported(self, records: Records) -> Bools:
        """(n, K) the actions that were never logged, were unavailable, or had a logged chance of 0."""
        unsupported = np.tile(~self.counts.logged, (len(records), 1))
        if records.available is not None:
            unsupported |= ~records.available
        if records.propensity is not None and records.logging is not None:
            unsupported |= records.logging == 0
        return unsupported

    def final_predictions(self, records: Records) -> Floats | None:
        """(n, K) from the latest reward model, when each row was scored by one that knew only its past."""
        if not (self.reward and self.splitter.past_only):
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
            return linear_propensity(few if len(few.arms) == len(data.arms) else data, 1.0)(data.features)

    def odds_shifts(self, records: Records) -> dict[str, float]:
        """For each context column, the factor within which leaving it out changes the odds, for 95% of rows."""

        def log_odds(without: str | None) -> Floats:
            chances = np.clip(self.rough_propensities(records, without)[:, self.counts.logged], 1e-6, 1 - 1e-6)
            logits: Floats = logit(chances)
            return logits

        full = log_odds(None)
        shifts = {name: np.abs(log_odds(name) - full).max(axis=1) for name in records.roles.context}
        return {name: float(np.exp(np.quantile(shift, ODDS_SHIFT_QUANTILE))) for name, shift in shifts.items()}


def _training(records: Records, features: Features, seed: int) -> Training:
    return Training(
        features, records.action, records.reward, records.patient, len(records.actions), records.binary, seed
    )


def _groups(records: Records, buckets: Buckets, splitter: Splitter) -> Ints:
    """What folds are made of: buckets of patients, or periods of time."""
    return periods(records.chronology, splitter.folds) if splitter.past_only else buckets.assign(records.patient)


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


def _rows_with_a_choice(records: Records) -> Index:
    return slice(None) if records.available is None else records.available.sum(axis=1) > 1


def reward_training(records: Records, data: Training) -> Training:
    """What the reward model learns from: the rows that have an outcome."""
    return data if records.observed.all() else data.take(records.observed)


def propensity_training(records: Records, data: Training) -> Training:
    """What the propensity model learns from: the rows in which more than one action was open."""
    return replace(data, features=_with_availability(data.features, records)).take(_rows_with_a_choice(records))


@dataclass(frozen=True)
class _Fitter:
    """Each method gives None if the log has no need of that model."""

    records: Records
    data: Training
    buckets: Buckets
    options: FitOptions

    @property
    def by_patient(self) -> Splitter:
        return Splitter(min(self.options.folds, self.buckets.size))

    @property
    def splitter(self) -> Splitter:
        by_time = self.records.roles.adaptive and self.options.folds > 1
        return Splitter(self.options.folds, past_only=True) if by_time else self.by_patient

    @Lazy
    def groups(self) -> Ints:
        return _groups(self.records, self.buckets, self.splitter)

    def reward(self) -> CrossFitted | None:
        records, options = self.records, self.options
        if is_supplied(options.reward_model):
            return None
        candidates, select = catalogue.reward_learners(options.reward_model, records), select_reward
        if self.undersmooths:
            candidates, select = undersmoothing.candidates(), undersmoothing.select
        data, groups = reward_training(records, self.data), self.groups[records.observed]
        return cross_fit(candidates, data, groups, self.splitter, select, _no_reward_to_learn, options.n_jobs)

    @property
    def undersmooths(self) -> bool:
        """With logged propensities and every outcome, no reward model can bias DR, so it need only predict."""
        records, model = self.records, self.options.reward_model
        weights_are_estimated = records.propensity is None or (
            self.options.weigh_missing and not records.observed.all()
        )
        is_default = isinstance(model, str) and model == "auto"
        return is_default and weights_are_estimated and bool(records.roles.context) and not self.splitter.past_only

    def quarter_reward(self, reward: CrossFitted | None) -> CrossFitted | None:
        records, options = self.records, self.options
        if not (reward and self.undersmooths):
            return None
        rows = records.observed & (uniform(records.patient, options.seed, Purpose.QUARTER) < 0.25)
        chosen = {reward.name: undersmoothing.candidates()[reward.name]}
        data, groups = self.data.take(rows), self.groups[rows]
        return cross_fit(chosen, data, groups, self.splitter, select_reward, _no_reward_to_learn, options.n_jobs)

    def retention(self, counts: LogCounts) -> CrossFitted | None:
        records, options = self.records, self.options
        if not (counts.lost.any() and options.weigh_missing):
            return None
        candidates = catalogue.reward_learners("auto", records)
        data = replace(self.data, outcome=records.observed.astype(np.float64), binary=True)
        groups = self.buckets.assign(records.patient)
        return cross_fit(candidates, data, groups, self.by_patient, select_reward, _no_reward_to_learn, options.n_jobs)

    def propensity(self) -> CrossFitted | None:
        records, model, n_jobs = self.records, self.options.propensity_model, self.options.n_jobs
        if records.propensity is not None and is_supplied(model):
            raise InputError("The log has propensities and propensity_model gives others. Remove one of them.")
        if records.propensity is not None or is_supplied(model):
            return None
        candidates = catalogue.propensity_learners(model, records)
        data, groups = propensity_training(records, self.data), self.groups[_rows_with_a_choice(records)]
        return cross_fit(candidates, data, groups, self.splitter, select_propensity, _no_choice_to_learn, n_jobs)


def fit_models(records: Records, options: FitOptions, counts: LogCounts) -> Models:
    """Fit on `records`, which are all or some of a log with these counts."""
    buckets, encoder = Buckets.of(counts.listed_patients, options.seed), Encoder.learn(records)
    fitter = _Fitter(records, _training(records, encoder.encode(records), options.seed), buckets, options)
    splitter = fitter.splitter
    reward, retention, propensity = fitter.reward(), fitter.retention(counts), fitter.propensity()
    findings = [
        *encoder.findings,
        *fitting_findings(
            records, splitter, Fit(options.reward_model, reward), Fit(options.propensity_model, propensity)
        ),
    ]
    if reward and reward.name == "cell_mean":
        findings += empty_cells(fitter.data, splitter, splitter.assign(fitter.groups))
    return Models(
        options,
        encoder,
        buckets,
        splitter,
        reward,
        propensity,
        retention,
        counts,
        tuple(findings),
        fitter.quarter_reward(reward),
    )
