"""From a path to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePath
from typing import Any

from ope.files import decode
from ope.findings import InputError, listing, quoted
from ope.tables.reading import Reading

MAX_UNPACKED = 2 * 2**30
# Tables shrink some tens of times. Past this size, a file that shrank more than this is not one.
LARGE, MAX_RATIO = 128 * 2**20, 250
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open} | {
    b"BZh%d1AY" % n: bz2.open for n in range(1, 10)
}


def _allowance(packed: int) -> int:
    return min(MAX_UNPACKED, max(LARGE, MAX_RATIO * packed))


def _too_large(packed: int) -> InputError:
    return InputError(
        f"it unpacks to over {_allowance(packed) // 2**20:,} MB, the limit for a file of its size. Unpack it, "
        "or export it as Parquet"
    )


def _bounded(stream: Any, packed: int) -> bytes:
    content = io.BytesIO()
    while content.write(stream.read(2**22)):
        if content.tell() > _allowance(packed):
            raise _too_large(packed)
    return content.getvalue()


def unpack(content: bytes, reading: Reading) -> bytes:
    """The file inside any compression."""
    packed = len(content)
    try:
        for _ in range(3):
            if opener := next((opener for magic, opener in _STREAMS.items() if content.startswith(magic)), None):
                content = _bounded(opener(io.BytesIO(content)), packed)
            elif content.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if sum(member.file_size for member in archive.infolist()) > _allowance(packed):
                    raise _too_large(packed)
                if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                    return content
                content = _bounded(archive.open(_member(archive, reading)), packed)
            else:
                return content
            reading.how["compressed"] = "yes"
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"its compression is damaged, cut short or encrypted ({error}). Export it again") from error
    raise InputError("it is compressed many times over. Unpack it")


def _member(archive: zipfile.ZipFile, reading: Reading) -> str:
    names = [
        n for n in archive.namelist() if not (n.endswith("/") or "__MACOSX" in n or PurePath(n).name.startswith("."))
    ]
    if reading.sheet in names:
        name, reading.sheet = str(reading.sheet), None
        return name
    tables = [name for name in names if not re.search(r"(?i)readme|licen[cs]e|\.(pdf|docx?|md|html?)$", name)]
    if len(tables) != 1:
        raise InputError(f"it holds the files {listing(names)}. Choose one with --sheet NAME")
    return tables[0]


def _mostly_utf8(content: bytes) -> str | None:
    """A UTF-8 file into which a few Windows bytes were pasted."""
    text = content.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    if stray > len(text) - len(text.encode("ascii", "ignore")) - stray:
        return None
    return re.sub("[\udc80-\udcff]", lambda match: bytes([ord(match[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _guess(content: bytes) -> str:
    """Western accents come singly among plain letters, and are too few for a detector to tell apart."""
    runs = re.findall(rb"[\x80-\xff]+", content[:2_000_000])
    if sum(len(run) > 2 for run in runs) <= len(runs) / 5:
        return "cp1252"
    from charset_normalizer import from_bytes

    windows = [
        "cp1250",
        "cp1251",
        "cp1252",
        "cp1253",
        "cp1254",
        "cp1255",
        "cp1256",
        "cp932",
        "gb18030",
        "cp949",
        "cp950",
    ]
    best = from_bytes(
        b" ".join(re.findall(rb"[\x40-\xff]*[\x80-\xff][\x40-\xff]*", content[:200_000])), cp_isolation=windows
    ).best()
    return best.encoding if best else "cp1252"


def to_text(content: bytes, reading: Reading) -> str:
    encoding, head = reading.encoding, content[:2000]
    if encoding is None and not content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        odd, even = head[1::2].count(0), head[::2].count(0)
        if max(odd, even) > len(head) / 4 > 2 * min(odd, even):
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = decode(content) if encoding is None else content.decode(encoding).removeprefix("\ufeff")
        reading.how["encoding"] = encoding or ("utf-16" if head[:1] in (b"\xff", b"\xfe") else "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {quoted(encoding)}. Try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if encoding is not None or head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            raise InputError(
                f"it is not {encoding or 'whole UTF-16'} text. Name its encoding with --encoding"
            ) from error
        content = content.removeprefix(codecs.BOM_UTF8)
        mixed = _mostly_utf8(content)
        encoding = reading.how["encoding"] = "utf-8 with some cp1252" if mixed else _guess(content)
        # Latin-1 gives every byte a letter of its own, so that different labels can never be merged.
        try:
            text = mixed or content.decode(encoding)
        except UnicodeError:
            text, encoding = content.decode("latin-1"), "latin-1"
        reading.note(
            "encoding_guessed",
            "info",
            f"The file is not UTF-8, and was read as {encoding}.",
            "If labels look wrong, give --encoding.",
        )
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 20 or text[:2000].count("\0") > 1000:
        raise InputError("it is not text, nor any kind of table that is known. Export it as CSV or Parquet")
    # Joined files and pasted cells leave invisible marks anywhere.
    return text.replace("\0", "").replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a")
