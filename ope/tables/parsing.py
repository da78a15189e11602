"""What the readers of every format share: a library's failure as a message, and the choice among tables."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ope.findings import InputError, listing, unknown
from ope.tables.reading import Reading, fold


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """A library can fail on a damaged file with any exception, and each means the same to the user."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in a library written in Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"it is not a whole {kind} file ({str(error)[:200]}). Export it again") from error


def pick(kind: str, names: list[str], usable: Callable[[str], bool], reading: Reading) -> str:
    chosen = reading.sheet
    if chosen is None:
        if len(found := [name for name in names if usable(name)]) != 1:
            raise InputError(
                f"it has the {kind}s {listing(found)}. Choose one with --sheet NAME" if found else "it has no table"
            )
        chosen = found[0]
    matches = [name for name in names if fold(name) == fold(chosen)]
    if not matches and not (str(chosen).isdecimal() and 1 <= int(chosen) <= len(names)):
        raise unknown(kind, chosen, names)
    reading.how[kind] = name = matches[0] if matches else names[int(chosen) - 1]
    return name
