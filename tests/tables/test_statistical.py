"""SPSS, Stata and SAS files: labels, missing codes, times and containers."""

import datetime as dt
import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ope
from ope.tables.display_formats import stata_time
from ope.tables.reading import NOTES, findings_on

WRITERS = {
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "por": pyreadstat.write_por,
}
YES_NO = {1: "Yes", 2: "No"}


@pytest.fixture
def saved(tmp_path):
    def save(kind, values, display=None, labels=None, **options):
        if display:
            options["variable_format"] = {"X": display}
        if labels:
            options["variable_value_labels"] = {"X": labels}
        WRITERS[kind](pd.DataFrame({"X": values}), path := tmp_path / f"log.{kind}", **options)
        return path

    return save


def found(table):
    notes = table.attrs[NOTES]
    return {each.code: each for each in findings_on(notes) + findings_on(notes, table.columns)}


def cells(table):
    return [None if pd.isna(cell) else cell for cell in table.X]


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize("labels", [YES_NO, {1: "Dead", 2: "Alive"}, {1: "Dead", 2: "Alive", 9: "Unknown"}])
def test_a_stray_code_is_never_averaged(saved, kind, labels):
    path = saved(kind, [1.0, 2, 2, 8] * 10, labels=labels)
    table = ope.read_table(path)
    assert cells(table)[:4] == [labels[1], labels[2], labels[2], "8 (code with no label)"]
    assert "10 cells" in found(table)["unlabelled_codes"].message
    with pytest.raises(ope.InputError, match="Column 'X'"):
        ope.Log(table.assign(a=[0, 1] * 20), action="a", reward="X", propensity={0: 0.5})
    assert cells(ope.read_table(path, na_values=[8]))[:4] == [labels[1], labels[2], labels[2], None]


def test_one_label_on_two_codes_is_one_category(saved):
    table = ope.read_table(saved("sav", [1.0, 2, 3], labels={**YES_NO, 3: "No"}))
    assert cells(table) == ["Yes", "No", "No"]
    assert "shared_label" in found(table)


@pytest.mark.parametrize(
    ("values", "labels", "warnings"),
    [
        (range(11), {0: "No pain", 10: "Worst"}, set()),
        ([0, 1, 2, 3, 10], {0: "No pain", 10: "Worst"}, set()),
        ([1, 1, 2, 3, 3], {1: "Low", 3: "High"}, set()),
        (range(1, 10), {1: "Poor", 9: "Good"}, set()),
        (range(60, 91), {90: "90 or older"}, set()),
        ([*range(20, 96), 99], {99: "Refused"}, {"labelled_code"}),
        ([*range(20, 96), 99], {99: "Verweigert"}, {"labelled_code"}),
        ([0, *range(90, 180)], {0: "Nicht gemessen"}, {"labelled_code"}),
        ([*range(11), 99], {0: "No pain", 10: "Worst", 99: "Refused"}, {"labelled_code"}),
        ([1, 2, 8, 8, 8], {1: "Dead", 2: "Alive"}, {"partly_labelled"}),
        ([1, 2], {1: "Dead"}, {"partly_labelled"}),
    ],
)
def test_a_measurement_stays_a_number(saved, values, labels, warnings):
    table = ope.read_table(saved("sav", np.array(values, float), labels=labels))
    assert cells(table) == list(values)
    assert {code for code, each in found(table).items() if each.severity == "warning"} == warnings


@pytest.mark.parametrize(("low", "high"), [(97, 99), (97, np.inf)])
def test_a_range_of_missing_codes_is_counted(saved, low, high):
    table = ope.read_table(
        saved("sav", [5.0, 97, 98.5, -1, np.nan], missing_ranges={"X": [{"lo": low, "hi": high}, -1]})
    )
    assert cells(table) == [5, None, None, None, None]
    assert "3 cells" in found(table)["declared_missing"].message


def test_labelled_strings(saved):
    path = saved("sav", ["1", "2", "8", "9", ""], labels={"1": "Yes", "2": "No"}, missing_ranges={"X": ["9"]})
    assert cells(ope.read_table(path)) == ["Yes", "No", "8 (code with no label)", None, None]
    assert cells(ope.read_table(saved("sav", ["M", "U"], labels={"M": "Male"}))) == ["Male", "U"]


def test_tagged_missing_values_are_counted(saved):
    path = saved(
        "dta", [1, 2, "a", "z", np.nan], labels={**YES_NO, "a": "Refused"}, missing_user_values={"X": ["a", "z"]}
    )
    table = ope.read_table(path)
    assert cells(table) == ["Yes", "No", None, None, None]
    assert "2 cells" in found(table)["declared_missing"].message
    path = saved("xpt", [1.0, 2, np.nan])
    path.write_bytes(path.read_bytes().replace(b"A\x20" + bytes(6), b"R" + bytes(7)))
    table = ope.read_table(path)
    assert cells(table) == [1, None, None]
    assert "1 cells" in found(table)["declared_missing"].message


@pytest.mark.parametrize(("display", "told"), [("YESNO.", True), ("BEST12.", False), ("8.2", False), ("DATE9.", False)])
def test_a_sas_user_format_is_told_of(saved, display, told):
    assert ("labels_not_in_file" in found(ope.read_table(saved("xpt", [1.0, 2], display)))) == told


DAYS = (dt.date(2020, 1, 1) - dt.date(1960, 1, 1)).days
SPSS_SECONDS = (dt.date(2020, 1, 1) - dt.date(1582, 10, 14)).days * 86400
SAS_DATES = ["DATE9.", "YYMMDDN8.", "MMDDYYS10.", "E8601DA.", "MONYY7.", "WORDDATE.", "YYQ6.", "NLDATE.", "EURDFDD."]
SPSS_DATES = ["DATE11", "ADATE10", "EDATE10", "SDATE10", "JDATE7", "QYR8", "MOYR8", "WKYR10", "DATETIME20", "YMDHMS19"]


@pytest.mark.parametrize(
    ("kind", "display", "stored", "expected"),
    [
        *[("dta", each, DAYS, "2020-01-01") for each in ("%td", "%tdCCYY-NN-DD", "%-td", "%d", "%dD_m_Y")],
        *[("dta", each, DAYS * 864e5 + 1500, "2020-01-01T00:00:01.5") for each in ("%tc", "%tcCCYY", "%tcHH:MM")],
        ("dta", "%tC", DAYS * 864e5 + 27_000, "2020-01-01"),
        ("dta", "%tw", 60 * 52 + 2, "2020-01-15"),
        ("dta", "%tmMon_CCYY", -1, "1959-12-01"),
        ("dta", "%tq", 241, "2020-04-01"),
        ("dta", "%th", 121, "2020-07-01"),
        ("dta", "%ty", 2020, "2020-01-01"),
        ("dta", "%td", 2_936_549, "9999-12-31"),
        ("xpt", "DATE9.", (dt.date.min - dt.date(1960, 1, 1)).days, "0001-01-01"),
        *[("xpt", each, DAYS, "2020-01-01") for each in SAS_DATES],
        *[("xpt", each, DAYS * 86400, "2020-01-01") for each in ("DATETIME20.", "E8601DN.", "DTDATE9.", "TOD8.")],
        *[("sav", each, SPSS_SECONDS, "2020-01-01") for each in SPSS_DATES],
        ("por", "DATE11", SPSS_SECONDS, "2020-01-01"),
    ],
)
def test_dates(saved, kind, display, stored, expected):
    column = ope.read_table(saved(kind, [stored, np.nan], display)).X
    np.testing.assert_array_equal(column.to_numpy(), np.array([expected, "NaT"], "datetime64[us]"))


@pytest.mark.parametrize(
    ("kind", "display", "per_hour"),
    [
        *[("sav", each, 3600) for each in ("TIME8", "DTIME11", "MTIME8")],
        *[("xpt", each, 3600) for each in ("TIME8.", "HHMM5.", "MMSS.", "HOUR.", "E8601TM.", "TOD8.")],
        ("dta", "%tcHH:MM:SS", 3.6e6),
    ],
)
def test_durations_do_not_wrap(saved, kind, display, per_hour):
    table = ope.read_table(saved(kind, np.array([6.0, 30, -1]) * per_hour, display))
    assert cells(table) == [dt.timedelta(hours=hours) for hours in (6, 30, -1)]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.dates())
def test_stata_days_and_months_agree_with_the_calendar(day):
    for display, stored, expected in [
        ("%td", (day - dt.date(1960, 1, 1)).days, day),
        ("%tm", (day.year - 1960) * 12 + day.month - 1, day.replace(day=1)),
    ]:
        seconds = stata_time(display).times(np.array([stored], float)).seconds
        assert seconds[0] == (expected - dt.date(1970, 1, 1)).total_seconds()


def test_numbers_that_cannot_be_dates(saved):
    table = ope.read_table(saved("xpt", [0.0, 99, 1e12], "DATE9."), na_values=[99])
    assert cells(table) == [pd.Timestamp("1960-01-01"), pd.Timestamp("1960-04-09"), None]
    assert "impossible_times" in found(table)
    assert cells(ope.read_table(saved("xpt", [2e9, 3e9], "DATE9."))) == [2e9, 3e9]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_data_sets(saved, version):
    first = saved("xpt", [1.0, 2, 3], table_name="ADSL", file_format_version=version).read_bytes()
    path = saved("xpt", [7.0], table_name="ADAE", file_format_version=version)
    path.write_bytes(first + path.read_bytes()[240:])
    with pytest.raises(ope.InputError, match="'ADSL', 'ADAE'. Choose one with --sheet"):
        ope.read_table(path)
    assert [cells(ope.read_table(path, sheet=sheet)) for sheet in ("adsl", 2)] == [[1, 2, 3], [7]]


@pytest.mark.parametrize(("version", "lost"), [(5, 3), (5, 80), (5, 2480), (8, 3), (8, 80), (8, 240)])
def test_a_transport_file_cut_short(saved, version, lost):
    path = saved("xpt", ["x" * 24] * 100, file_format_version=version)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ope.InputError, match="cut short"):
        ope.read_table(path)


@pytest.mark.parametrize("kind", ["xpt", "sav", "dta"])
@pytest.mark.parametrize("encoding", [None, "latin-1", "Latin_1", "ISO 8859-1", "windows-1252", "win1252", "wlatin1"])
def test_a_legacy_encoding(saved, kind, encoding):
    path = saved(kind, ["ZXrich", "Bern"], **({"version": 13} if kind == "dta" else {}))
    path.write_bytes(path.read_bytes().replace(b"ZXrich", b"Z\xfcrich"))
    table = ope.read_table(path, encoding=encoding)
    assert cells(table) == ["Zürich", "Bern"]
    assert ("encoding_guessed" in found(table)) == (encoding is None)


def test_a_last_accent_is_kept_and_a_wrong_encoding_is_named(saved):
    assert cells(ope.read_table(saved("xpt", ["José"]))) == ["José"]
    path = saved("xpt", ["JosX", "Jos"])
    path.write_bytes(path.read_bytes().replace(b"JosX", b"Jos\xe9"))
    assert cells(ope.read_table(path)) == ["José", "Jos"]
    with pytest.raises(ope.InputError, match="not ascii.*--encoding"):
        ope.read_table(path, encoding="ascii")
    with pytest.raises(ope.InputError, match="no encoding 'klingon'"):
        ope.read_table(path, encoding="klingon")


def test_a_portable_file(saved):
    path = saved("por", np.arange(200.0))
    assert cells(ope.read_table(path)) == list(range(200))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ope.InputError, match="portable file that was cut short"):
        ope.read_table(path)


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"**COMPRESSED** " * 5, "CPORT.*CIMPORT"), (struct.pack(">12xI", 0xC2EA8163), "catalogue.*sas7bdat")],
)
def test_other_sas_files_are_named(tmp_path, start, name):
    (tmp_path / "log.xpt").write_bytes(start + bytes(400))
    with pytest.raises(ope.InputError, match=name):
        ope.read_table(tmp_path / "log.xpt")
