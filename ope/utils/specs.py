"""Building an agent or an environment from text such as `cohort:visits=5,outcome=cost`."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ope.findings import InputError, choose, quoted, unknown

T = TypeVar("T")
_SETTING = re.compile(r"\s*(\w+)\s*=\s*(\[[^\]]*\]|[^,\[\]]*)\s*(?:,|$)")


def _value(text: str) -> Any:
    text = text.strip()
    if text.startswith("["):
        return [_value(part) for part in text[1:-1].split(",") if part.strip()]
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def settings_of(text: str) -> dict[str, Any]:
    return {key: _value(value) for key, value in _SETTING.findall(text.partition(":")[2])}


def parse(text: str) -> tuple[str, dict[str, Any]]:
    name, _, rest = text.partition(":")
    if _SETTING.sub("", rest).strip():
        raise InputError(f"{quoted(text)} is malformed. Write NAME, or NAME:key=value,key=[a,b].")
    keys = [key for key, _ in _SETTING.findall(rest)]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{quoted(text)} sets {repeated[0]} twice. Keep one.")
    return name.strip().lower().replace("-", "_"), settings_of(text)


def build(kind: str, text: str, makers: Mapping[str, Callable[..., T]], **known: Any) -> T:
    """Call the maker that the text names with the text's settings, and those of `known` that it takes."""
    name, settings = parse(text)
    maker = choose(kind, name, makers)
    parameters = inspect.signature(maker).parameters
    for key in settings:
        if key not in parameters:
            raise InputError(f"The {kind} {name}: {unknown('setting', key, parameters)}")
    try:
        return maker(**{key: value for key, value in known.items() if key in parameters} | settings)
    except (TypeError, ValueError, ArithmeticError) as error:
        reason = str(error).rstrip(".")
        raise InputError(f"Cannot make the {kind} {quoted(text)}: {reason}. Check its settings.") from error
