"""The compound file in which xls workbooks, other old office documents and encrypted ones keep their streams."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ope.findings import InputError
from ope.tables.office_zip import PASSWORD, not_a_workbook

MAGIC = b"\xd0\xcf\x11\xe0"
_LAST_SECTOR = 0xFFFFFFFA  # Higher numbers mark the end of a chain, or a free sector.
_ENTRY_SIZE, _SMALL_SECTOR, _SMALL_STREAM = 128, 64, 4096
_DOCUMENTS = {
    "worddocument": "a Word document",
    "powerpoint document": "a PowerPoint presentation",
    "__properties_version1.0": "an Outlook message",
}
_END_OF_SHEET, _START_OF_SHEET, _FILE_PASSWORD = 0x000A, 0x0809, 0x002F


class Record(NamedTuple):
    kind: int
    data: bytes


class _Entry(NamedTuple):
    start: int
    size: int


def _numbers(data: bytes) -> Sequence[int]:
    return struct.unpack_from(f"<{len(data) // 4}I", data)


def _chain(sectors: bytes, size: int, following: Sequence[int], start: int) -> bytes:
    pieces: list[bytes] = []
    while start <= _LAST_SECTOR:
        if start >= len(following) or start * size >= len(sectors) or len(pieces) * size > len(sectors):
            raise ValueError("a part of it is missing")
        pieces.append(sectors[start * size : (start + 1) * size])
        start = following[start]
    return b"".join(pieces)


def _allocation_table(header: bytes, sectors: bytes, size: int) -> Sequence[int]:
    """For each sector, the one that follows it."""
    places, (more,) = list(_numbers(header[76:512])), _numbers(header[68:72])
    most = len(sectors) // size + 1
    while more < most and len(places) < most:
        *listed, more = _numbers(sectors[more * size : (more + 1) * size])
        places += listed
    return _numbers(b"".join(sectors[place * size : (place + 1) * size] for place in places[:most]))


def records(stream: bytes, start: int = 0) -> Iterator[Record]:
    """Those of the sheet that starts here, without the charts drawn on it. At 0, those of the workbook as a whole."""
    depth = 0
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        depth += (kind == _START_OF_SHEET) - (kind == _END_OF_SHEET)
        if depth <= 0:
            return
        if depth == 1:
            yield Record(kind, stream[start + 4 : start + 4 + size])
        start += 4 + size


def workbook_stream(content: bytes) -> bytes:
    """The records of an xls workbook. Anything else in such a file is refused by name."""
    size = 4096 if content[30:31] == b"\x0c" else 512
    sectors = content[size:]
    following = _allocation_table(content, sectors, size)
    first_of_directory, _, _, first_of_small_table = _numbers(content[48:64])
    directory = _chain(sectors, size, following, first_of_directory)
    entries: dict[str, _Entry] = {}
    for at in range(0, len(directory), _ENTRY_SIZE):
        name = directory[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0].lower()
        entries.setdefault(name, _Entry(*_numbers(directory[at + 116 : at + 124])))
    if "encryptedpackage" in entries:
        raise InputError(PASSWORD)
    if (entry := entries.get("workbook") or entries.get("book")) is None:
        raise not_a_workbook(next((_DOCUMENTS[n] for n in entries if n in _DOCUMENTS), "another program's document"))
    if entry.size < _SMALL_STREAM:
        root = next(iter(entries.values()))
        small_following = _numbers(_chain(sectors, size, following, first_of_small_table))
        stream = _chain(_chain(sectors, size, following, root.start), _SMALL_SECTOR, small_following, entry.start)
    else:
        stream = _chain(sectors, size, following, entry.start)
    if any(record.kind == _FILE_PASSWORD for record in records(stream)):
        raise InputError(PASSWORD)
    return stream
