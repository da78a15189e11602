"""R data files: finding the data frame among their objects."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from ope.findings import InputError, quoted
from ope.tables import code_pages
from ope.tables.parsing import pick
from ope.tables.r_columns import column_of
from ope.tables.r_objects import RObject
from ope.tables.reading import Reading, fold

_WAY_OUT = 'In R, save the table alone: saveRDS(as.data.frame(x), "log.rds")'
_KINDS = {"VEC": "list", "CLO": "function", "ENV": "environment", "S4": "S4 object", "NILVALUE": "NULL"}


def r_data(content: bytes, reading: Reading) -> pd.DataFrame:
    try:
        import rdata
    except ImportError as error:
        raise InputError("R data needs the package rdata. Install it: pip install rdata") from error

    try:
        parsed = rdata.parser.parse_data(content)
    except (NotImplementedError, KeyError, RecursionError, ValueError) as error:
        if isinstance(error, ValueError) and "RObjectType" not in str(error):  # Any other is from damage.
            raise
        raise InputError(
            f"it is R data with an object that cannot be read ({str(error)[:100]}). {_WAY_OUT}, or write it as CSV"
        ) from error
    frame = _data_frame(RObject(parsed.object), reading)
    frame = replace(frame, encoding=_encoding(frame, parsed.extra.encoding, reading))
    columns = [column for name, vector in frame.elements() for column in _columns(name, vector, reading)]
    if len({len(column) for column in columns}) > 1:
        raise InputError("its columns differ in length, or one is not a vector. In R, write it as CSV")
    return pd.concat(columns, axis="columns") if columns else pd.DataFrame()


def _is_frame(found: RObject) -> bool:
    return found.kind == "VEC" and "data.frame" in found.classes


def _described(found: RObject) -> str:
    if "dim" in found.attributes:
        return "an R matrix" if len(found.attributes["dim"].values) == 2 else "an R array"
    if found.classes:
        return f"an R object of class {quoted(found.classes[0])}"
    is_vector = found.kind in ("LGL", "INT", "REAL", "CPLX", "STR", "RAW")
    return f"an R {'vector' if is_vector else _KINDS.get(found.kind, 'object')}"


def _frames(name: str, found: RObject) -> Iterator[tuple[str, RObject]]:
    """Data frames, also those in a plain list. The one inside a fitted model is not the user's table."""
    if _is_frame(found):
        yield name or "table", found
    elif found.kind == "VEC" and set(found.classes) <= {"list"}:
        for inner, item in found.elements():
            yield from _frames(f"{name}${inner}" if name else inner, item)


def _data_frame(saved: RObject, reading: Reading) -> RObject:
    objects = dict(saved.pairs()) if saved.kind == "LIST" else {"": saved}
    # Data frames saved under their own names come before those in lists.
    outermost = {name or "table" for name, found in objects.items() if _is_frame(found)}
    frames = dict(frame for name, found in objects.items() for frame in _frames(name, found))
    chosen = {name: found for name, found in objects.items() if name and fold(name) == fold(reading.sheet)}
    if not frames or (chosen and not chosen.keys() & frames.keys()):
        held = [_described(found) + (name and f" ({quoted(name)})") for name, found in (chosen or objects).items()]
        raise InputError(f"it holds {', '.join(held[:10])}, not a data frame. {_WAY_OUT}")
    names = sorted(frames, key=lambda name: name not in outermost)
    return frames[pick("data frame", names, lambda name: name in outermost or not outermost, reading)]


def _encoding(frame: RObject, native: str | None, reading: Reading) -> str:
    """Of unmarked text: the user's; or else the writer's, which version 3 records; or UTF-8; or a guess."""
    texts = dict.fromkeys(frame.unmarked_text())

    def fits(encoding: str) -> bool:
        try:
            b"\n".join(texts).decode(encoding)
        except UnicodeError:
            return False
        return True

    if reading.encoding:
        if not fits(given := code_pages.codec(reading.encoding)):
            raise code_pages.wrong_encoding(reading.encoding)
        return given
    with suppress(InputError):
        if native and fits(recorded := code_pages.codec(native)):
            return recorded
    return "utf-8" if fits("utf-8") else code_pages.guessed(texts, reading)


def _columns(name: str, vector: RObject, reading: Reading) -> Iterator[pd.Series]:
    """A data frame or matrix held in one column is spread over several, named as R prints them."""
    if _is_frame(vector):
        for inner, item in vector.elements():
            yield from _columns(f"{name}.{inner}", item, reading)
        return
    column = column_of(name, vector, reading)
    n_rows = int(vector.attributes["dim"].values[0]) if "dim" in vector.attributes else len(column)
    if n_rows == len(column):
        yield column
        return
    dimnames = vector.attributes["dimnames"].elements() if "dimnames" in vector.attributes else []
    inner_names = dimnames[1][1].texts() if len(dimnames) == 2 else []
    for place, start in enumerate(range(0, len(column), n_rows)):
        part = column.iloc[start : start + n_rows].reset_index(drop=True)
        yield part.rename(f"{name}.{inner_names[place] if inner_names else place + 1}")
