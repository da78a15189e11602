"""The keys of a study file."""

import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from ope.findings import InputError, quoted, unknown

Scalar = str | bool | int | float


class Section(BaseModel):
    """A table of a study file. An unknown key is an error, since a misspelt one would be ignored in silence."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        names = [field.alias or name for name, field in cls.model_fields.items()]
        keys = {str(key).replace("-", "_"): value for key, value in given.items()}
        for key in keys:
            if key not in names:
                raise unknown("key", key, names)
        return keys


class LogKeys(Section):
    """The keywords of `Log`."""

    action: str | None = None
    reward: str | None = None
    context: list[str] | None = None
    propensity: str | dict[str, str | float] | None = None
    patient: list[str] | None = None
    goal: Literal["max", "min"] | None = None
    available: dict[str, str] | None = None
    time: str | None = None
    adaptive: bool = False
    reward_range: list[float] | None = None
    actions: list[Scalar] | None = None
    event: Scalar | None = None
    derive: dict[str, str] | None = None
    where: str | None = None


class EvaluationKeys(Section):
    """The keywords of `evaluate`."""

    estimators: list[str] | None = None
    reward_model: str | dict[str, str] | None = None
    propensity_model: str | dict[str, str] | None = None
    baseline: str | None = None
    interval: str | None = None
    confidence: float | None = None
    n_resamples: int | None = None
    folds: int | None = None
    missing: str | None = None
    threshold: float | None = None
    min_count: int | None = None
    seed: int | None = None
    n_jobs: int | None = None


class StudyKeys(LogKeys, EvaluationKeys):
    format: Literal[1] = 1
    log: str | None = None
    title: str | None = None
    outcome_name: str | None = None
    simulated: bool = False
    policies: dict[str, str] = {}
    out: str | None = None
    json_file: str | None = Field(None, alias="json")

    @field_validator("context", "patient", "estimators", "actions", mode="before")
    @classmethod
    def _split(cls, given: Any) -> Any:
        """As on the command line, a list may be one text with commas."""
        return [part.strip() for part in given.split(",") if part.strip()] if isinstance(given, str) else given


def explain(error: ValidationError, source: str) -> InputError:
    """Every fault that pydantic found, one line to a key."""
    lines: dict[str, str] = {}
    for fault in error.errors():
        # The names of a union's members are in the location too; keys are what the user wrote.
        parts = [str(part) for part in fault["loc"] if not re.fullmatch(r"str|bool|int|float|.*\[.*\]", str(part))]
        place = ".".join(parts)
        if fault["type"] == "value_error":
            lines[place] = f"{f'In [{place}]: ' if place else ''}{fault['ctx']['error']}"
        elif fault["type"] == "missing":
            lines[place] = f"{place} is required."
        else:
            lines.setdefault(place, f"{place} is {quoted(fault['input'])}: {fault['msg'].replace('Input', 'it')}.")
    return InputError(f"{source}: " + "\n".join(lines.values()))
