"""Fitting by folds, so that no row is scored by a model that saw its patient."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np

from ope.findings import InputError
from ope.models.features import Features
from ope.models.learners import Learner, Predictor, Training
from ope.models.selection import Recipe, Selector, combine, describe
from ope.utils.arrays import Floats, Index, Ints
from ope.utils.workers import in_threads

SELECTION_FOLDS = 5


@dataclass(frozen=True)
class Scheme:
    """Which rows each fold's model may learn from."""

    folds: int
    past_only: bool = False  # Folds are then periods of time, and each learns from those before it.

    def assign(self, bucket: Ints) -> Ints:
        return bucket % self.folds

    def teachers(self, fold: Ints, scored: int) -> Ints:
        return np.flatnonzero(fold < scored if self.past_only else (fold != scored) | (self.folds == 1))


@dataclass(frozen=True)
class CrossFitted:
    """A predictor for each fold."""

    name: str
    predictors: tuple[Predictor, ...]
    n_actions: int
    losses: Mapping[str, float] = field(default_factory=dict)  # held out, where there was a choice
    complaints: tuple[str, ...] = ()  # the kinds of warning that fitting raised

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


def cross_fit(
    candidates: Mapping[str, Learner],
    data: Training,
    bucket: Ints,
    scheme: Scheme,
    select: Selector,
    fallback: Callable[[Training], Predictor | None],
    n_jobs: int,
) -> CrossFitted:
    """Fit each candidate on each fold, and let `select` choose from their held-out predictions.

    `fallback` gives a predictor for training rows that are too poor for any candidate, and otherwise None.
    """

    def fit_all(names: Iterable[str], scheme: Scheme) -> dict[str, CrossFitted]:
        fold = scheme.assign(bucket)

        def fit(job: tuple[str, int]) -> Predictor:
            teachers = data.take(scheme.teachers(fold, job[1]))
            with _blaming(job[0]):
                return fallback(teachers) or candidates[job[0]](teachers)

        fitted = iter(list(in_threads(fit, product(names, range(scheme.folds)), n_jobs)))
        return {name: CrossFitted(name, tuple(islice(fitted, scheme.folds)), data.n_actions) for name in names}

    def choose(held_out: Mapping[str, Floats], rows: Index) -> tuple[Recipe, dict[str, float]]:
        if not len((judges := data.take(rows)).action):
            return recipes[0], {}
        return select({name: predictions[rows] for name, predictions in held_out.items()}, judges)

    recipes: list[Recipe] = [{next(iter(candidates)): 1.0}] * scheme.folds
    losses: dict[str, float] = {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        fits: dict[str, CrossFitted] = {}
        if len(candidates) > 1 and len(bucket):
            # Loss in sample would always choose the most flexible model.
            trial = scheme if scheme.folds > 1 else Scheme(SELECTION_FOLDS)
            fits, fold = fit_all(candidates, trial), trial.assign(bucket)
            held_out = {name: fit.predict(data.features, fold, n_jobs) for name, fit in fits.items()}
            if scheme.past_only:  # The choice of model, too, may know only the past.
                chosen = [choose(held_out, (fold > 0) & (fold < k)) for k in range(scheme.folds)]
            else:
                chosen = [choose(held_out, slice(None))] * scheme.folds
            recipes, losses = [recipe for recipe, _ in chosen], chosen[-1][1]
        if not fits or scheme.folds == 1:
            fits = fit_all(recipes[0], scheme)
    predictors = (combine(each, {name: fits[name].predictors[k] for name in each}) for k, each in enumerate(recipes))
    complaints = sorted({warning.category.__name__ for warning in caught or ()})
    return CrossFitted(describe(recipes[-1]), tuple(predictors), data.n_actions, losses, tuple(complaints))
