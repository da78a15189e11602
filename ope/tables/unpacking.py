"""From a path to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from pathlib import PurePath
from typing import Any
from xml.etree.ElementTree import ParseError

from ope.findings import InputError, listing, quoted
from ope.tables.office_zip import OfficeZip
from ope.tables.reading import Reading, fold
from ope.utils.files import decode

MAX_UNPACKED = 2 * 2**30
# Tables shrink some tens of times. Past this size, a file that shrank more than this is not one.
LARGE, MAX_RATIO = 128 * 2**20, 250
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open} | {
    b"BZh%d1AY" % n: bz2.open for n in range(1, 10)
}
MAX_LAYERS = 4
_TAR_MAGIC, _TAR_MAGIC_AT = (b"ustar\0", b"ustar  \0"), 257
_NOT_READ = {b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}
_ENCRYPTED = 0x1  # among a zipped file's flags
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    NotImplementedError,
    ParseError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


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


def _from_zip(archive: zipfile.ZipFile, packed: int, reading: Reading) -> bytes | None:
    """None if the zip is itself a workbook."""
    if sum(member.file_size for member in archive.infolist()) > _allowance(packed):
        raise _too_large(packed)
    try:
        if OfficeZip(archive).is_workbook():
            return None
        return _bounded(archive.open(_member(archive.namelist(), reading)), packed)
    except RuntimeError as error:  # How zipfile refuses a password or a method that it lacks.
        if any(member.flag_bits & _ENCRYPTED for member in archive.infolist()):
            raise InputError("it is a zip with a password. Unpack it with the password, and give the file") from error
        raise InputError("it is a zip packed by a method that is not read. Unpack it, and give the file") from error


def _from_tar(content: bytes, packed: int, reading: Reading) -> bytes:
    """Nothing is written to disk, and links are not followed."""
    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        files = {member.name.removeprefix("./"): member for member in archive if member.isfile()}
        # tarfile takes a cut between two files for the end, which is marked by zeros.
        if content[archive.offset : archive.offset + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
            raise EOFError("the archive has no end")
        return _bounded(archive.extractfile(files[_member(list(files), reading)]), packed)


def unpack(content: bytes, reading: Reading) -> bytes:
    """The file inside any compression or archive."""
    packed = len(content)
    try:
        for _ in range(MAX_LAYERS + 1):
            if opener := next((opener for magic, opener in _STREAMS.items() if content.startswith(magic)), None):
                content = _bounded(opener(io.BytesIO(content)), packed)
            elif content.startswith(_TAR_MAGIC, _TAR_MAGIC_AT):
                content = _from_tar(content, packed, reading)
            elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                if (inside := _from_zip(zipfile.ZipFile(io.BytesIO(content)), packed, reading)) is None:
                    return content
                content = inside
            elif kind := next((kind for magic, kind in _NOT_READ.items() if content.startswith(magic)), None):
                raise InputError(f"it is packed with {kind}, which is not read. Unpack it, and give the file")
            else:
                return content
            reading.how["compressed"] = "yes"
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"it is damaged or cut short ({error}). Export it again") from error
    raise InputError("it is compressed many times over. Unpack it")


def _member(listed: list[str], reading: Reading) -> str:
    names = [n for n in listed if not (n.endswith("/") or "__MACOSX" in n or PurePath(n).name.startswith("."))]
    if not names:
        raise InputError("it is an archive with no file in it. Export it again")
    if reading.sheet is not None:
        # A sheet of a workbook in the archive is given as FILE/SHEET.
        file, _, sheet = str(reading.sheet).rpartition("/")
        for wanted, rest in ((str(reading.sheet), None), (file, sheet)):
            matches = [n for n in names if n == wanted] or [n for n in names if fold(PurePath(n).name) == fold(wanted)]
            if len(matches) == 1:
                reading.sheet = rest
                return matches[0]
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
