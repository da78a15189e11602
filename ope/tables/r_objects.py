"""R's objects as rdata parses them. Its own conversion loses attributes, and fails on objects that are not wanted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

# R's marks on a string. One with neither is in the encoding of the computer that wrote it.
_LATIN1, _UTF8 = 1 << 2, 1 << 3


@dataclass
class RObject:
    parsed: Any
    encoding: str = "utf-8"  # of unmarked text

    def __post_init__(self) -> None:
        while self.kind == "REF":
            self.parsed = self.parsed.referenced_object

    @property
    def kind(self) -> str:
        """R's own type: INT, REAL, STR, VEC for a list, LIST for a pairlist, and so on."""
        return str(self.parsed.info.type.name)

    @property
    def values(self) -> Any:
        return self.parsed.value

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        return dict(self._child(self.parsed.attributes).pairs()) if self.parsed.attributes else {}

    @property
    def classes(self) -> list[str | None]:
        return self.text_attribute("class") + self.text_attribute(".S3Class")

    def _child(self, parsed: Any) -> "RObject":
        return replace(self, parsed=parsed)

    def _text(self, string: Any, errors: str = "strict") -> str | None:
        if string.value is None:
            return None
        if string.info.gp & _LATIN1:  # R takes this mark to mean the Windows code page.
            return str(string.value.decode("cp1252", "backslashreplace"))
        if string.info.gp & _UTF8:
            return str(string.value.decode("utf-8", "backslashreplace"))
        return str(string.value.decode(self.encoding, errors))

    def texts(self, errors: str = "strict") -> list[str | None]:
        return [self._text(string, errors) for string in self.values] if self.kind == "STR" else []

    def text_attribute(self, name: str) -> list[str | None]:
        return self.attributes[name].texts("backslashreplace") if name in self.attributes else []

    def pairs(self) -> Iterator[tuple[str, "RObject"]]:
        """The named items of a pairlist."""
        rest = self
        while rest.kind == "LIST":
            name = rest.parsed.tag and self._text(self._child(rest.parsed.tag).values, "backslashreplace")
            yield name or "", self._child(rest.values[0])
            rest = self._child(rest.values[1])

    def elements(self) -> list[tuple[str, "RObject"]]:
        """The items of a list. One with no name is known by its place."""
        names = self.text_attribute("names") or [None] * len(self.values)
        return [(names[place] or str(place + 1), self._child(each)) for place, each in enumerate(self.values)]

    def unmarked_text(self) -> Iterator[bytes]:
        """Every string in it that is not plain ASCII and does not say what it is."""
        if self.kind == "STR":
            strings = (each.value for each in self.values if not each.info.gp & (_LATIN1 | _UTF8))
            yield from (string for string in strings if string and not string.isascii())
        children = map(self._child, self.values) if self.kind == "VEC" else ()
        for child in (*children, *self.attributes.values()):
            yield from child.unmarked_text()
