"""The layout of a SAS transport file, version 5 or 8: records of 80 bytes, and one data set after another.

ReadStat takes all that follows the first header for rows, and stops quietly wherever the file does.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

from ope.findings import InputError
from ope.tables.parsing import pick
from ope.tables.reading import Reading

RECORD = 80
_LIBRARY_HEADER = 3 * RECORD
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIB|MEMB|OBS)[A-Z0-9 ]{4,5}HEADER RECORD!{7}")
_SPECIAL_MISSING = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ_", np.uint8)


class DataSet(NamedTuple):
    content: bytes
    """A transport file that holds it alone."""
    special_missing: list[int]
    """For each column, the number of cells that are .A to .Z or ._"""


class _Variable(NamedTuple):
    is_number: bool
    width: int


def _cut_short(sign: str) -> InputError:
    return InputError(f"it is a SAS transport file that was cut short or damaged: {sign}. Copy or export it again")


def _headers(content: bytes, *kinds: bytes) -> list[int]:
    return [found.start() for found in _HEADER.finditer(content) if found[1] in kinds and found.start() % RECORD == 0]


def _name(member: bytes) -> str:
    start, width = 2 * RECORD + 8, 32 if b"MEMBV8" in member[:RECORD] else 8
    return member[start : start + width].decode("latin-1").strip(" \0")


def _variables(member: bytes) -> list[_Variable]:
    size, n_variables = int(member[74:78]), int(member[4 * RECORD + 48 : 4 * RECORD + 58])
    fields = (struct.unpack_from(">hhh", member, 5 * RECORD + index * size) for index in range(n_variables))
    return [_Variable(kind == 1, width) for kind, _, width in fields]


def data_set(content: bytes, reading: Reading) -> DataSet:
    """The chosen data set, once it is seen to be whole."""
    if extra := len(content) % RECORD:
        if content[-extra:] not in (b"\n", b"\r\n", b"\x1a"):  # Copying may add these.
            raise _cut_short(f"it does not end with a whole record of {RECORD} bytes")
        content = content[:-extra]
    starts, ends = _headers(content, b"MEMB"), [*_headers(content, b"LIB", b"MEMB"), len(content)]
    members = [content[start : next(end for end in ends if end > start)] for start in starts]
    if not members:
        raise _cut_short("it has no data set")
    member = members[0]
    if len(members) > 1:
        names = [_name(each) for each in members]
        names = [f"{name} ({place})" if names.count(name) > 1 else name for place, name in enumerate(names, 1)]
        member = members[names.index(pick("data set", names, lambda _: True, reading))]
    return DataSet(content[:_LIBRARY_HEADER] + member, _special_missing(member))


def _rows(member: bytes, row_width: int) -> np.ndarray:
    header = _headers(member, b"OBS")[0]
    n_rows, left_over = divmod(len(member) - header - RECORD, row_width)
    if left_over >= RECORD or member[len(member) - left_over :].strip(b" \0"):
        raise _cut_short("it ends in the middle of a row")
    promised = member[header + 48 : header + 63].strip()  # Version 8 may count its rows.
    if b"OBSV8" in member[header : header + RECORD] and promised.isdigit() and int(promised) > n_rows:
        raise _cut_short(f"it has {n_rows:,} of its {int(promised):,} rows")
    return np.frombuffer(member, np.uint8, n_rows * row_width, header + RECORD).reshape(n_rows, row_width)


def _special_missing(member: bytes) -> list[int]:
    if not _headers(member, b"OBS"):
        raise _cut_short("it ends before its rows begin")
    if not (variables := _variables(member)):
        raise InputError("its data set has no columns")
    rows = _rows(member, sum(variable.width for variable in variables))
    counts, start = [], 0
    for variable in variables:
        cells = rows[:, start : start + variable.width]
        special = variable.is_number and np.isin(cells[:, 0], _SPECIAL_MISSING) & ~cells[:, 1:].any(axis=1)
        counts.append(int(np.sum(special)))
        start += variable.width
    return counts
