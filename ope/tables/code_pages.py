"""The encoding of the text inside a binary file."""

import codecs
import re
from collections.abc import Iterable

from ope.findings import InputError, quoted
from ope.tables.reading import Reading
from ope.tables.unpacking import to_text

# What SAS, Windows and R call them, and Python does not.
_OTHER_NAMES = {
    "ansi": "cp1252",
    "wlatin1": "cp1252",
    "wlatin2": "cp1250",
    "wcyrillic": "cp1251",
    "wgreek": "cp1253",
    "wturkish": "cp1254",
    "whebrew": "cp1255",
    "warabic": "cp1256",
    "wbaltic": "cp1257",
    "utf8bom": "utf-8",
    "utf8sig": "utf-8",
}


def codec(encoding: str) -> str:
    """Python's name for an encoding, however it was spelt."""
    bare = re.sub(r"[\W_]", "", encoding.lower())
    respelt = re.sub(r"^iso8859", "iso8859-", re.sub(r"^(windows|win|ms)(?=\d)", "cp", bare))
    for name in (_OTHER_NAMES.get(bare, encoding), respelt):
        try:
            "a".encode(name)  # Not every codec is one of text.
        except (LookupError, ValueError):
            continue
        return codecs.lookup(name).name
    raise unknown_encoding(encoding)


def iconv_name(encoding: str) -> str:
    name = codec(encoding)
    renamed = {"mac-roman": "macintosh", "shift_jis": "shift_jis"}
    return renamed.get(name, name.replace("iso8859", "iso-8859").replace("_", "-")).upper()


def unknown_encoding(encoding: str) -> InputError:
    return InputError(f"there is no encoding {quoted(encoding)} for this kind of file. Try utf-8, cp1252 or latin-1")


def wrong_encoding(encoding: str) -> InputError:
    return InputError(f"its text is not {encoding}. Name its encoding with --encoding, such as cp1252 or utf-8")


def guessed(texts: Iterable[bytes], reading: Reading) -> str:
    """An encoding that can read all of these texts, chosen as for a text file, with a finding."""
    sample, trial = b"\n".join(text for text in texts if not text.isascii()), Reading()
    to_text(re.sub(rb"[\x00-\x09\x0b-\x1f]", b" ", b"text\n" + sample), trial)
    encoding = trial.how["encoding"].split()[-1]  # Of a mixture, the code page.
    try:
        sample.decode(encoding)
    except UnicodeError:
        encoding = "latin-1"
    reading.how["encoding"] = encoding
    message = f"The file does not name the encoding that its text has, and was read as {encoding}."
    reading.note("encoding_guessed", "info", message, "If labels look wrong, give --encoding.")
    return encoding
