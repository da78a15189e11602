"""Errors that stop the work, and the wording that they share."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """The input cannot be used. The message says where, why and what to do."""


def nearest(name: object, choices: Iterable[object], cutoff: float = 0.6) -> str | None:
    folded = {str(choice).strip().casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(name).strip().casefold()[:200], folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def quoted(value: object) -> str:
    """A user's value in a message: quoted if it is text, and never long."""
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:76]}…{text[-1]}"


def listing(names: Iterable[object], most: int = 30) -> str:
    texts = [quoted(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the choices."""
    choices = list(choices)
    close = nearest(name, choices)
    hint = f"Did you mean {close!r}?" if close else f"Choose from {listing(choices)}."
    return InputError(f"There is no {kind} {quoted(name)}. {hint}")


def choose(kind: str, name: object, choices: Mapping[str, T]) -> T:
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)
    return choices[name]


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        limits = f"from {least} to {most:,}" if most < 2**63 - 1 else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {limits}, not {quoted(value)}.")
    return int(value)
