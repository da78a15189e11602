"""The gates, as written down before the review is run."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from ope.expressions import Expression
from ope.utils.sections import Section

Number = Annotated[float, Field(allow_inf_nan=False)]
Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
# Hidden confounding that a result must survive when propensities are estimated and the plan names no strength.
DEFAULT_CONFOUNDING = 1.5


class Harm(Section):
    margin: Size
    goal: Literal["max", "min"] = "min"
    reward_range: list[Number] | None = None
    event: str | bool | int | None = None


class Budget(Section):
    """A limit on mean use for each decision. Use is known in advance as `cost`, or logged afterwards in `used`."""

    limit: Number
    cost: dict[Any, Number | str] | None = None
    used: str | None = None
    max_cost: Number | None = None  # the most that a column of `cost` could hold, in this log or another

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.cost is None) == (self.used is None):
            raise ValueError("give either cost, a number or column for each action, or used, a column.")
        if self.max_cost is not None and not any(isinstance(cost, str) for cost in (self.cost or {}).values()):
            raise ValueError("max_cost is the most that a column in cost could hold, and no cost here is a column.")
        return self

    @model_serializer(mode="wrap")
    def _stored(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A plan that does not use `max_cost` keeps the hash under which it was registered."""
        return {key: value for key, value in serialise(self).items() if key != "max_cost" or value is not None}


class ReviewPlan(Section):
    margin: Number | None = None
    relative_margin: Annotated[float, Field(ge=0, lt=1)] | None = None
    min_effective: Size = 100
    min_patients: Size = 30
    min_events: Size = 10
    max_unsupported: Share = 0.01
    max_missing: Share = 0.05
    harms: dict[str, Harm] = Field(default_factory=dict)
    forbidden: dict[Any, str] = Field(default_factory=dict)
    budgets: dict[str, Budget] = Field(default_factory=dict)
    subgroups: list[str] = Field(default_factory=list)
    subgroup_margin: Size | None = None
    max_outcome_gap: Size | None = None
    max_treatment_gap: Share | None = None
    site: str | None = None
    periods: Annotated[int, Field(ge=2, le=24)] | None = None
    corruption: Share | None = None
    influential: Annotated[int, Field(ge=1)] | None = None
    confounding: Annotated[float, Field(gt=1, le=100)] | None = None
    negative_control: str | None = None
    intended_use: str | None = None
    target_trial: str | dict[str, str] | None = None

    @field_validator("subgroups", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.margin is not None and self.relative_margin is not None:
            raise ValueError("give margin or relative_margin, not both.")
        if self.margin is None and self.relative_margin is None:
            raise ValueError(
                "give margin: the most that a policy may be worse, in the outcome's units. "
                "margin = 0 asks for superiority."
            )
        if not self.subgroups and (self.max_outcome_gap, self.max_treatment_gap, self.subgroup_margin) != (None,) * 3:
            raise ValueError("a limit on subgroups, or on gaps between them, needs subgroups to be listed.")
        return self

    @property
    def statistical_gates(self) -> int:
        """How many gates could fail by chance."""
        per_column = 1 + (self.max_outcome_gap is not None) + (self.max_treatment_gap is not None)
        optional = (self.site is not None) + (self.periods is not None)
        return 1 + len(self.harms) + len(self.budgets) + per_column * len(self.subgroups) + optional

    @property
    def columns(self) -> list[str]:
        """Every column that the gates read."""
        budgets = [name for each in self.budgets.values() for name in (each.used, *(each.cost or {}).values())]
        conditions = [
            name for text in self.forbidden.values() for name in Expression(text, "A contraindication").columns
        ]
        names = [*self.harms, *self.subgroups, self.site, self.negative_control, *budgets, *conditions]
        return [name for name in names if isinstance(name, str)]
