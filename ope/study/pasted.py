"""Characters that come with text pasted from a word processor or a web page, and look like others or like nothing."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ope.utils.files import decode

_CURLY_QUOTES = "\u2018\u2019\u201a\u201b\u201c\u201d\u201e\u201f\u00ab\u00bb"
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_NO_BREAK_SPACES = "\u00a0\u2007\u202f"
_PLACE = re.compile(r"at line (\d+), column (\d+)")


@dataclass(frozen=True)
class _Pasted:
    character: str
    line: int
    column: int
    kind: str
    remedy: str

    @property
    def code(self) -> str:
        return f"U+{ord(self.character):04X}"

    def sentence(self) -> str:
        name = f"{self.code} {unicodedata.name(self.character, '')}".strip()
        return f"has {self.kind} ({name}) in line {self.line}, column {self.column}. {self.remedy}"


def _described(character: str) -> tuple[str, str] | None:
    if character in _CURLY_QUOTES:
        return "a curly quote", "Use straight quotes."
    if character in _DASHES:
        return "a typographic dash", "Type a plain hyphen in its place."
    if character.isprintable() or character == "\t":
        return None
    if unicodedata.category(character) == "Zs":
        kind = "a non-breaking space" if character in _NO_BREAK_SPACES else "an unusual space"
        return kind, "Type an ordinary space in its place."
    return "an invisible character", "Delete it, or type the line again."


def _pasted_in(text: str) -> Iterator[_Pasted]:
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        for column, character in enumerate(line, 1):
            if described := _described(character):
                yield _Pasted(character, number, column, *described)


def at_syntax_error(text: str, error: str) -> str | None:
    """The pasted character at which the TOML parser stopped, or the curly quote that left its text unclosed."""
    place = _PLACE.search(error)
    line, column = map(int, place.groups()) if place else (text.count("\n") + 1, 0)
    on_line = [each for each in _pasted_in(text) if each.line == line]
    suspects = [each for each in on_line if each.column == column] or [
        each for each in on_line if each.character in _CURLY_QUOTES or not each.character.isprintable()
    ]
    return suspects[0].sentence() if suspects else None


def behind(message: str, study: Path) -> str | None:
    """Where the study file has a pasted character that a message quotes, as in a column's name or an expression."""
    try:
        text = decode(study.read_bytes()) if study.is_file() else ""
    except (OSError, UnicodeError):
        return None
    for each in _pasted_in(re.sub(r"(?m)^[ \t]*#[^\r\n]*", "", text)):
        if each.remedy not in message and repr(each.character)[1:-1] in message:
            return f"The study file {study} {each.sentence()}"
    return None
