"""The options of an evaluation, checked before any work is done."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from joblib import effective_n_jobs

from ope.estimators import ESTIMATORS
from ope.findings import InputError, choose, quoted, whole_number
from ope.inference.table import InferenceOptions
from ope.intervals import BOOTSTRAPS, MODEL_FREE
from ope.models import FitOptions

DEFAULT_ESTIMATORS = ("is", "wis", "regression", "dr", "sndr", "dr_shrink", "switch", "switch_dr", "replay")
# The primary estimator is the first of these that was asked for, so no outcome has a say in it.
PRECEDENCE = ("dr", "sndr", "switch_dr", "dr_shrink", "wis", "is", "switch", "replay", "regression")
INTERVALS = {name: name for name in ("auto", *BOOTSTRAPS, *MODEL_FREE)} | {
    "studentized": "studentised",
    "el": "empirical_likelihood",
}


def fraction(name: str, value: Any, low: float = 0.0, high: float = 1.0) -> float:
    if not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number above {low:g} and below {high:g}, not {quoted(value)}.")
    return float(value)


@dataclass(frozen=True)
class Settings:
    """The keywords of `evaluate`."""

    estimators: Sequence[str] = DEFAULT_ESTIMATORS
    reward_model: Any = "auto"
    propensity_model: Any = "auto"
    baseline: str | None = None
    interval: str = "auto"
    confidence: float = 0.95
    n_resamples: int = 2000
    folds: int = 5
    missing: str = "drop"
    threshold: float | None = None
    max_fit_rows: int = 100_000
    min_count: int = 11
    seed: int = 0
    n_jobs: int = -1
    client: Any = None
    progress: Callable[[str], object] | None = None

    @classmethod
    def of(cls, **keywords: Any) -> "Settings":
        """None stands for the default."""
        given = {name: value for name, value in keywords.items() if value is not None}
        for name in given:
            choose("option", name, {field.name: field for field in fields(cls)})
        names = given.get("estimators", DEFAULT_ESTIMATORS)
        names = [names] if isinstance(names, str) else list(names)
        for name in names or [""]:
            choose("estimator", name, ESTIMATORS)
        given["estimators"] = tuple(dict.fromkeys(names))
        if "interval" in given:
            given["interval"] = choose("interval", given["interval"], INTERVALS)
        choose("way to treat missing outcomes called", given.get("missing", "drop"), dict.fromkeys(("drop", "weight")))
        if "confidence" in given:
            given["confidence"] = fraction("confidence", given["confidence"], low=0.499)
        limits = {
            "n_resamples": (20, 10**6),
            "folds": (1, 100),
            "min_count": (0,),
            "max_fit_rows": (1000,),
            "seed": (0,),
            "n_jobs": (-1024, 1024),
        }
        given |= {name: whole_number(name, given[name], *limits[name]) for name in limits if name in given}
        if given.get("n_jobs") == 0:
            raise InputError("n_jobs must be a number of workers, or -1 for every core, not 0.")
        threshold = given.get("threshold", 0)
        if not isinstance(threshold, Real) or not float(threshold) >= 0:
            raise InputError(f"threshold must be a weight of 0 or more, not {quoted(threshold)}.")
        return cls(**given)

    def check_policies(self, policies: Any) -> None:
        if not isinstance(policies, Mapping) or not policies:
            raise InputError("Give at least one policy, as a mapping from a name to it: {'all A': 'always:A'}.")
        for name in policies:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"A policy's name must be text, not {quoted(name)}.")
        if self.baseline is not None:
            choose("policy to use as the baseline called", self.baseline, policies)

    @property
    def primary(self) -> str:
        return next(name for name in PRECEDENCE if name in self.estimators)

    @property
    def workers(self) -> int:
        return int(effective_n_jobs(self.n_jobs))

    @property
    def fitting(self) -> FitOptions:
        return FitOptions(
            self.reward_model, self.propensity_model, self.folds, self.seed, self.workers, self.missing == "weight"
        )

    @property
    def inference(self) -> InferenceOptions:
        return InferenceOptions(
            estimators=tuple(self.estimators),
            primary=self.primary,
            method=self.interval,
            confidence=self.confidence,
            n_resamples=self.n_resamples,
            seed=self.seed,
            n_jobs=self.workers,
        )

    def described(self) -> dict[str, Any]:
        """For provenance: a user's model by its class alone."""
        skipped = ("seed", "n_jobs", "client", "progress")
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in skipped}
        models = (name for name in ("reward_model", "propensity_model") if not isinstance(values[name], str))
        return values | {name: type(values[name]).__name__ for name in models}

    def announce(self, stage: str) -> None:
        if self.progress is not None:
            self.progress(stage)
