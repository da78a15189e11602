"""Fitting by folds, so that no row is scored by a model that saw its patient."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ope.findings import InputError
from ope.models.features import Features
from ope.models.learners import Learner, Predictor, Training
from ope.models.selection import Blend, Selector, combine, describe
from ope.utils.arrays import Floats, Index, Ints
from ope.utils.workers import in_threads

SELECTION_FOLDS = 5


@dataclass(frozen=True)
class Splitter:
    """Which rows each fold's model may learn from."""

    folds: int
    past_only: bool = False  # Folds are then periods of time, and each learns from those before it.

    def assign(self, bucket: Ints) -> Ints:
        return bucket % self.folds

    def training_rows(self, fold: Ints, scored: int) -> Ints:
        return np.flatnonzero(fold < scored if self.past_only else (fold != scored) | (self.folds == 1))


@dataclass(frozen=True)
class CrossFitted:
    """A predictor for each fold."""

    name: str
    predictors: tuple[Predictor, ...]
    n_actions: int
    losses: Mapping[str, float] = field(default_factory=dict)  # held out, where there was a choice
    warning_kinds: tuple[str, ...] = ()  # the kinds of warning that fitting raised

    def predict(self, features: Features, fold: Ints, n_jobs: int) -> Floats:
        predictions = np.empty((len(features), self.n_actions))

        def fill(index: int) -> None:
            if len(rows := np.flatnonzero(fold == index)):
                with _blaming(self.name):
                    predictions[rows] = self.predictors[index](features.take(rows))

        list(in_threads(fill, range(len(self.predictors)), n_jobs))
        if not np.isfinite(predictions).all():
            raise InputError(f"The model {self.name} predicted a value that is not finite. Choose another model.")
        return predictions


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"The model {name} failed on the log's context: {error}. Change its settings, or use 'auto'."
        ) from error


@dataclass(frozen=True)
class _Candidates:
    """Learners, with the rows that they compete on."""

    learners: Mapping[str, Learner]
    data: Training
    bucket: Ints
    fallback: Callable[[Training], Predictor | None]
    n_jobs: int

    def fit(self, names: Iterable[str], splitter: Splitter) -> dict[str, CrossFitted]:
        fold = splitter.assign(self.bucket)

        def fit_fold(job: tuple[str, int]) -> Predictor:
            name, scored = job
            training = self.data.take(splitter.training_rows(fold, scored))
            with _blaming(name):
                return self.fallback(training) or self.learners[name](training)

        fitted = iter(list(in_threads(fit_fold, product(names, range(splitter.folds)), self.n_jobs)))
        return {name: CrossFitted(name, tuple(islice(fitted, splitter.folds)), self.data.n_actions) for name in names}

    def compare(self, splitter: Splitter, select: Selector) -> "_Selection":
        first: Blend = {next(iter(self.learners)): 1.0}
        if len(self.learners) == 1 or not len(self.bucket):
            return _Selection([first] * splitter.folds, {}, self.fit(first, splitter))
        # Loss in sample would always choose the most flexible model.
        validation = splitter if splitter.folds > 1 else Splitter(SELECTION_FOLDS)
        fits, fold = self.fit(self.learners, validation), validation.assign(self.bucket)
        held_out = {name: fit.predict(self.data.features, fold, self.n_jobs) for name, fit in fits.items()}

        def select_on(rows: Index) -> tuple[Blend, dict[str, float]]:
            data = self.data.take(rows)
            if not len(data.action):
                return first, {}
            return select({name: predictions[rows] for name, predictions in held_out.items()}, data)

        if splitter.past_only:  # The choice of model, too, may know only the past.
            chosen = [select_on((fold > 0) & (fold < period)) for period in range(splitter.folds)]
        else:
            chosen = [select_on(slice(None))] * splitter.folds
        last_blend, losses = chosen[-1]
        if splitter.folds == 1:
            fits = self.fit(last_blend, splitter)
        return _Selection([blend for blend, _ in chosen], losses, fits)


class _Selection(NamedTuple):
    blends: list[Blend]  # one for each fold
    losses: dict[str, float]
    fits: dict[str, CrossFitted]


def cross_fit(
    candidates: Mapping[str, Learner],
    data: Training,
    bucket: Ints,
    splitter: Splitter,
    select: Selector,
    fallback: Callable[[Training], Predictor | None],
    n_jobs: int,
) -> CrossFitted:
    """Fit each candidate on each fold, and let `select` choose from their held-out predictions.

    `fallback` gives a predictor for training rows that are too poor for any candidate, and otherwise None.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        blends, losses, fits = _Candidates(candidates, data, bucket, fallback, n_jobs).compare(splitter, select)
    predictors = tuple(
        combine(blend, {name: fits[name].predictors[fold] for name in blend}) for fold, blend in enumerate(blends)
    )
    warning_kinds = tuple(sorted({warning.category.__name__ for warning in caught or ()}))
    return CrossFitted(describe(blends[-1]), predictors, data.n_actions, losses, warning_kinds)
