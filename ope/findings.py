"""What we tell the user: errors that stop the work, and findings that qualify it."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

Severity = Literal["critical", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = ("critical", "warning", "info")
T = TypeVar("T")

# Private-use characters fence each count in a sentence, so that a report can withhold the small ones.
_MARK = re.compile("\ue000(\\d+)\ue001([^\ue002]*)\ue002")


class InputError(ValueError):
    """The input cannot be used. The message says where, why and what to do."""


def count(number: float) -> str:
    """A count of patients or rows, for a sentence that `disclose` will finish."""
    return f"\ue000{round(number)}\ue001{round(number):,}\ue002"


def share(part: float, whole: float) -> str:
    """A percentage that would give away the count `part`, for a sentence that `disclose` will finish."""
    fraction = part / whole
    text = "under 0.1%" if 0 < fraction < 0.001 else f"{fraction:.1%}".replace(".0%", "%")
    return f"\ue000{max(round(part), int(part > 0))}\ue001{text}\ue002"


def disclose(sentence: str, min_count: int = 0) -> str:
    """Write out a sentence's counts, withholding those from 1 to `min_count` − 1."""

    def write(match: re.Match[str]) -> str:
        if not 0 < int(match[1]) < min_count:
            return match[2]
        return "a small share" if match[2].endswith("%") else f"fewer than {min_count}"

    text = _MARK.sub(write, sentence)
    return text[0].upper() + text[1:] if sentence.startswith("\ue000") else text


@dataclass(frozen=True)
class Finding:
    """Something that was done to the data, or that limits the result.

    `code` is stable, `severity` is "critical", "warning" or "info", and `policy` is None when the
    finding concerns the whole log.
    """

    code: str
    severity: Severity
    message: str
    remedy: str = ""
    policy: str | None = None
    _marked: str = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_marked", self.message)
        object.__setattr__(self, "message", disclose(self.message))

    def to_dict(self, min_count: int = 0) -> dict[str, Any]:
        """The finding as JSON values, with counts under `min_count` withheld."""
        return {
            "code": self.code,
            "severity": self.severity,
            "policy": self.policy,
            "message": disclose(self._marked, min_count),
            "remedy": self.remedy,
        }


def by_severity(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(dict.fromkeys(findings), key=lambda finding: SEVERITIES.index(finding.severity)))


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
