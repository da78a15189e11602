"""R files, written here byte by byte as R serialises them."""

import datetime as dt
import struct

import numpy as np
import pandas as pd
import pytest

import ope
from ope.tables.reading import NOTES

NA = -(2**31)
HEADER = b"X\n" + struct.pack(">3i", 2, 0x40300, 0x20300)


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def string(text):
    encoded = text.encode() if isinstance(text, str) else text
    return words(9, -1) if text is None else words(9, len(encoded)) + encoded


def pairlist(items):
    return b"".join(words(0x402, 1) + string(name) + item for name, item in items.items()) + words(254)


def vector(kind, items, classes=(), **attributes):
    if classes:
        attributes["class"] = texts(*classes)
    flags = (0x200 if attributes else 0) | (0x100 if classes else 0)
    return words(kind | flags, len(items)) + b"".join(items) + (pairlist(attributes) if attributes else b"")


def texts(*values, **attributes):
    return vector(16, [string(value) for value in values], **attributes)


def integers(*values, **attributes):
    return vector(13, [words(value) for value in values], **attributes)


def doubles(*values, **attributes):
    return vector(14, [each if isinstance(each, bytes) else struct.pack(">d", each) for each in values], **attributes)


def frame(**columns):
    return vector(19, list(columns.values()), ["data.frame"], names=texts(*columns))


@pytest.fixture
def read(tmp_path):
    def read(saved, start=b"", **options):
        (tmp_path / "log.rds").write_bytes(start + HEADER + saved)
        return ope.read_table(tmp_path / "log.rds", **options)

    return read


def cells(table):
    return [None if pd.isna(cell) else cell for cell in table.x]


def codes(table):
    return [note[1] for note in table.attrs[NOTES]]


def test_integer64(read):
    stored = [struct.pack(">q", each) for each in (1074, -5, 0, 2**60 + 1, -(2**63))]
    assert cells(read(frame(x=doubles(*stored, classes=["integer64"])))) == [1074, -5, 0, 2**60 + 1, None]


@pytest.mark.parametrize("numbers", [doubles, integers])
def test_haven_labels_and_missing_codes(read, numbers):
    column = numbers(
        *(1, 2, 8, 97, 99),
        classes=["haven_labelled_spss", "haven_labelled"],
        labels=numbers(1, 2, 8, names=texts("Yes", "No", "Refused")),
        na_values=numbers(8),
        na_range=doubles(90, np.inf),
    )
    table = read(frame(x=column))
    assert cells(table) == ["Yes", "No", None, None, None]
    assert codes(table) == ["declared_missing", "value_labels"]
    assert cells(read(frame(x=column), value_labels=False)) == [1, 2, None, None, None]


def test_labels_without_a_class_and_on_text(read):
    assert cells(read(frame(x=integers(1, 2, 8, NA, labels=doubles(1, 2, names=texts("Yes", "No")))))) == [
        *("Yes", "No", "8 (code with no label)", None)
    ]
    column = texts("m", "?", None, labels=texts("m", names=texts("Male")), na_values=texts("?"))
    assert cells(read(frame(x=column))) == ["Male", None, None]


def test_a_tagged_na_is_counted_and_a_plain_one_is_not(read):
    tagged, plain = bytes.fromhex("7ff00061000007a2"), bytes.fromhex("7ff00000000007a2")
    table = read(frame(x=doubles(3, tagged, plain, labels=doubles(tagged, names=texts("Refused")))))
    assert cells(table) == [3, None, None]
    assert codes(table) == ["declared_missing"]
    assert codes(read(frame(x=doubles(3, plain)))) == []


def test_a_factor_with_na_as_a_level(read):
    table = read(frame(x=integers(1, 3, 2, NA, classes=["factor"], levels=texts("a", None, "b"))))
    assert cells(table) == ["a", "b", None, None]
    assert codes(table) == ["declared_missing"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (integers(19723, NA, classes=["IDate", "Date"]), ["2024-01-01", "NaT"]),
        (doubles(2932896, -719162, np.inf, classes=["Date"]), ["9999-12-31", "0001-01-01", "NaT"]),
        (doubles(1.5, np.nan, classes=["POSIXct"], tzone=texts("UTC")), ["1970-01-01T00:00:01.5", "NaT"]),
        (
            # 23:30 UTC on 31 December 2023 and 30 June 2024, and 23:00 UTC on 30 December 9999.
            doubles(1704065400, 1719790200, 253402210800, np.nan, classes=["POSIXct"], tzone=texts("Europe/Berlin")),
            ["2024-01-01T00:30", "2024-07-01T01:30", "9999-12-31", "NaT"],
        ),
        (
            vector(19, [doubles(5, np.nan), *(integers(each, NA) for each in (4, 3, 29, 1, 124))], ["POSIXlt"]),
            ["2024-02-29T03:04:05", "NaT"],
        ),
    ],
    ids=["IDate", "Date", "UTC", "zone", "POSIXlt"],
)
def test_dates(read, column, expected):
    np.testing.assert_array_equal(read(frame(x=column)).x.to_numpy(), np.array(expected, "datetime64[us]"))


@pytest.mark.parametrize(
    ("zone", "code"), [("Asia/Tokyo", "time_zone"), ("", "time_zone_unknown"), ("Moon/Base", "time_zone_unknown")]
)
def test_a_time_zone_is_told_of(read, zone, code):
    assert codes(read(frame(x=doubles(0, classes=["POSIXct"], tzone=texts(zone))))) == [code]


@pytest.mark.parametrize(
    "column",
    [
        doubles(30, classes=["difftime"], units=texts("hours")),
        doubles(1.25, classes=["difftime"], units=texts("days")),
        integers(1800, classes=["difftime"], units=texts("mins")),
        doubles(108_000, classes=["hms", "difftime"], units=texts("secs")),
        integers(108_000, classes=["ITime"]),
        doubles(
            0,
            classes=["Period"],
            day=doubles(1),
            hour=doubles(6),
            **dict.fromkeys(["minute", "month", "year"], doubles(0)),
        ),
    ],
    ids=["hours", "days", "mins", "hms", "ITime", "Period"],
)
def test_durations(read, column):
    assert cells(read(frame(x=column))) == [dt.timedelta(hours=30)]


def test_unmarked_text(read):
    assert cells(read(frame(x=texts("Zürich")))) == ["Zürich"]
    legacy = frame(x=texts("Zürich".encode("cp1252")))
    assert (cells(read(legacy)), codes(read(legacy))) == (["Zürich"], ["encoding_guessed"])
    assert cells(read(frame(x=texts("Łódź".encode("cp1250"))), encoding="Windows 1250")) == ["Łódź"]
    with pytest.raises(ope.InputError, match="not utf-8.*--encoding"):
        read(legacy, encoding="utf-8")


@pytest.mark.parametrize(
    ("saved", "name"),
    [
        (doubles(1, 2, dim=integers(1, 2)), "matrix"),
        (doubles(1, 2), "vector"),
        (vector(19, [doubles(1)]), "list"),
        (vector(19, [frame(x=doubles(1))], ["lm"]), "object of class 'lm'"),
    ],
    ids=["matrix", "vector", "list", "model"],
)
def test_other_objects_are_named(read, saved, name):
    with pytest.raises(ope.InputError, match=f"an R {name}, not a data frame.*as.data.frame"):
        read(saved)


def test_a_data_frame_among_other_objects(read):
    in_list = vector(19, [frame(x=doubles(2))], names=texts("visits"))
    workspace = pairlist({"m": doubles(1, dim=integers(1, 1)), "all": in_list, "log": frame(x=doubles(1))})
    assert cells(read(workspace, b"RDX2\n")) == [1]
    assert cells(read(workspace, b"RDX2\n", sheet="all$visits")) == cells(read(in_list)) == [2]
    with pytest.raises(ope.InputError, match="an R matrix"):
        read(workspace, b"RDX2\n", sheet="m")


def test_columns_that_hold_a_matrix_or_lists(read):
    lists = vector(19, [doubles(1, 2), texts("a")])
    table = read(frame(x=doubles(1, 2, dim=integers(2, 1)), m=doubles(3, 4, 5, 6, dim=integers(2, 2)), each=lists))
    assert table.to_dict("list") == {"x": [1, 2], "m.1": [3, 4], "m.2": [5, 6], "each": [[1, 2], ["a"]]}


def test_only_a_damaged_file_is_called_so(read):
    with pytest.raises(ope.InputError, match="not a whole R data file"):
        read(frame(x=doubles(*range(50)))[:200])
    with pytest.raises(ope.InputError, match="an object that cannot be read"):
        read(words(248))  # A reference to a package, which rdata does not know.
