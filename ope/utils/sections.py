"""Tables of keys that users write, validated with messages that they can act on."""

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ope.findings import InputError, quoted, unknown


class Section(BaseModel):
    """An unknown key is an error, since a misspelt one would be ignored in silence."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        names = [field.alias or name for name, field in cls.model_fields.items()]
        keys = {str(key).replace("-", "_"): list(v) if isinstance(v, tuple) else v for key, v in given.items()}
        for key in keys:
            if key not in names:
                raise unknown("key", key, names)
        return keys

    @classmethod
    def checked(cls, keys: Mapping[str, Any], source: str) -> Self:
        try:
            return cls.model_validate(dict(keys))
        except ValidationError as error:
            raise _explain(error, source) from None


def _explain(error: ValidationError, source: str) -> InputError:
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
            expected = (
                "it should be a table of keys" if fault["type"] == "model_type" else fault["msg"].replace("Input", "it")
            )
            lines.setdefault(place, f"{place} is {quoted(fault['input'])}: {expected}.")
    return InputError(f"{source}: " + "\n".join(lines.values()))
