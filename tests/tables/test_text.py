"""A file as people save it gives what the clean one does, or a message that names the flag."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ope
from ope.tables import delimited
from ope.tables.columns import TEXT
from ope.tables.writer import write_table
from tests.helpers import cli, findings, row, run, trial

CLEAN = """id,seen,weight,unit,drug,died
007,2024-01-31,70.5,Réa,None,0
012,2024-02-03,1081.25,ward,NA,1
013,2024-03-04,,ward,Aspirin,0
100,2024-12-25,64,Réa,None,1
"""
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "012", "013", "100"],
        "seen": pd.to_datetime(["2024-01-31", "2024-02-03", "2024-03-04", "2024-12-25"]),
        "weight": [70.5, 1081.25, np.nan, 64],
        "unit": ["Réa", "ward", "ward", "Réa"],
        "drug": ["None", "NA", "Aspirin", "None"],
        "died": [0, 1, 0, 1],
    }
)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return ope.read_table(tmp_path / "log.csv", **options)

    return read


def dated(spelling):
    text = CLEAN
    for day in EXPECTED.seen:
        text = text.replace(f"{day:%Y-%m-%d}", f'"{day:{spelling}}"')
    return text


FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "one Windows byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{repr(separator): CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ", " | ")},
    "spaces": CLEAN.replace(",,", ",.,").replace(",", "   "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "title": "Ward audit, spring\n\n" + CLEAN,
    "padded title": "Ward audit,,,,,\nRows,4,,,,\n,,,,,\n" + CLEAN,
    "group names": "Patient,Patient,Patient,Care,Care,Care\n" + CLEAN,
    "units": HEADER + ",date,kg,,,0/1 flag\n" + "".join(ROWS),
    "empty rows": HEADER + "\n   \n,,,,,\n".join(ROWS) + ",,,,,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "totals": CLEAN + "Total,,1215.75,,,2\n",
    "footer": HEADER + "-----,-----\n" + "".join(ROWS) + "\n(4 rows affected)\n",
    "header again": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "quoted header again": CLEAN + '\ufeff"' + HEADER.strip().replace(",", '","') + '"\n',
    "invisible marks": "\ufeff\ufeff" + CLEAN.replace("ward", "ward\u200b", 1),
    "guarded zeros": CLEAN.replace("007", '="007"'),
    "boxed": "+--+--+\n".join(["", HEADER, "".join(ROWS), ""]).replace(",", "|"),
    **{f"footer {text}": f"{CLEAN}{text}\n" for text in ("Confidential", "N=4", "Rows:,4")},
    "column again": "".join(f"{line},{line.split(',')[-1]}\n" for line in CLEAN.splitlines()),
    "spaced names": CLEAN.replace("weight", " weight ").replace("died", "died\u00a0"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "dots for thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1081", "1.081"),
    **{f"thousands {mark}": CLEAN.replace("1081.25", f'"1{mark}081.25"') for mark in (",", " ", "\u202f", "'")},
    "exponents": CLEAN.replace("70.5", "7.05E+01"),
    **{f"missing {word}": CLEAN.replace(",,", f",{word},") for word in ("NULL", ".", "N/A", "NA", "nan", "#DIV/0!")},
    **{
        f: dated(f)
        for f in (
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%Y/%m/%d",
            "%d %b %Y",
            "%B %d, %Y",
            "%d%b%Y:00:00:00",
            "%m/%d/%Y 12:00 AM",
            "%d-%b-%y 12.00.00.000000 AM",
            "%A, %B %d, %Y",
            "%Y-%b-%d 00:00 GMT",
            "%d. %m. %Y",
        )
    },
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, monkeypatch, form, large):
    monkeypatch.setattr(delimited, "LARGE", 0 if large else 10**9)
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED, check_dtype=False)


@pytest.mark.parametrize(("word", "encoding"), [("Реанимация", "cp1251"), ("重症监护病房", "gbk")])
def test_other_code_pages(read, word, encoding):
    content = CLEAN.replace("Réa", word).encode(encoding)
    assert read(content, encoding=encoding).unit[0] == word
    guessed = read(content)
    assert guessed.unit.nunique() == 2
    assert "--encoding" in guessed.attrs["ope_notes"][0][4]


def column(read, cells, separator=";", **options):
    """A column `c` beside an action and an outcome."""
    lines = [f"{cell}{separator}{'AB'[i % 2]}{separator}{i % 3 % 2}" for i, cell in enumerate(cells)]
    return read("\n".join([separator.join("cay"), *lines]), **options)


def used(table, **roles):
    return run(table, roles={"context": ["c"], "propensity": {"A": 0.5}} | roles, reward_model="mean", n_resamples=50)


@pytest.mark.parametrize(
    ("cells", "options", "expected", "code"),
    [
        (["50%", "12,5 %", "0", "100%"], {}, [0.5, 0.125, 0, 1], "percentages"),
        (["<0.01", "0.4", "12", ">90"], {}, [0.01, 0.4, 12, 90], "censored_values"),
        (["-9", "3", "-9.0", "−2"], {"na_values": [-9]}, [np.nan, 3, np.nan, -2], "declared_missing"),
        (
            ["1,000", "9,999", "1", "2.5"],
            {"na_values": {"c": [1, 9999]}},
            [1000, np.nan, np.nan, 2.5],
            "declared_missing",
        ),
        (["5%", "-9%", "0", "7%"], {"na_values": [-9]}, [0.05, np.nan, 0, 0.07], "declared_missing"),
        ([*map(str, range(11)), *[">90"] * 20], {}, [*range(11), *[90] * 20], "censored_values"),
        (["1", "3", "0", "2"], {"na_values": {"C": [0]}}, [1, 3, np.nan, 2], "declared_missing"),
        (["1,234", "12", "5,000", "7"], {"decimal": "comma"}, [1.234, 12, 5, 7], None),
        (["1,234", "12", "5,000", "7"], {"decimal": "."}, [1234, 12, 5000, 7], None),
        (["$1,200.50", "-$3", "$4", "$5"], {}, [1200.5, -3, 4, 5], None),
        (["TRUE", "false", "True", "FALSE"], {}, [1, 0, 1, 0], None),
    ],
)
def test_numbers_as_clinics_write_them(read, cells, options, expected, code):
    table = column(read, cells, **options)
    assert list(table.c) == pytest.approx(expected, nan_ok=True)
    assert table.y.notna().all()
    assert code is None or code in findings(used(table))
    assert code not in findings(used(table, context=[]))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "03/04/2024"] * 2, "row 1: .*--date-order"),
        (["12", "1,234"] * 2, "row 2: .*--decimal"),
        (["12", "1.234"] * 2, "row 2: .*--decimal"),
        (["50%", "0.5"] * 2, "scale is unclear"),
        ([*map(str, range(20)), "clotted"], "'clotted' in row 21: .*--na-values"),
        ([*(f"{n}.5" for n in range(20)), "2,5"], "'2,5' in row 21"),
        ([*map(str, range(20)), *["not done"] * 20], "'not done' in row 21"),
        ([*(f"{n}/01/2024" for n in range(1, 21)), "31/02/2024"], "'31/02/2024' in row 21: the rest of it is dates"),
    ],
)
def test_an_ambiguous_column_is_refused_only_when_used(read, cells, message):
    table = column(read, cells)
    assert row(used(table, context=[])).value >= 0
    with pytest.raises(ope.InputError, match=message):
        used(table)


def test_a_point_is_never_a_thousands_mark_in_silence(read):
    text = 'c;a;y;doses\n1.025;A;0;"1,2"\n1.030;B;1;1\n'
    assert read(text).c[0] == 1025
    assert "thousands_separator" in findings(used(read(text)))
    with pytest.raises(ope.InputError, match="--decimal"):
        used(read(text.replace(";", ",")))


def test_a_percentage_is_the_fraction_that_one_would_type(read):
    assert list(column(read, ["0,9%", "3%"]).c) == [0.009, 0.03]


@pytest.mark.parametrize(
    ("ending", "kept"),
    [(",,15,30", 0), ("All,,15,30", 0), ("Total,,15,30\nMedian,,0,1\nSD,,1,1", 0), (",,1,1", 1), ("SD,50,1,1", 1)],
)
def test_summary_lines_are_left_out_and_patients_are_not(read, ending, kept):
    lines = [f"P{i},{40 + i},{i % 2},{i % 3}" for i in range(30)]
    assert len(read("\n".join(["who,age,a,y", *lines, ending]))) == 30 + kept


@pytest.mark.parametrize("large", [False, True])
def test_stray_quotes_do_not_swallow_rows(read, monkeypatch, large):
    monkeypatch.setattr(delimited, "LARGE", 0 if large else 10**9)
    with pytest.raises(ope.InputError, match="quotes from line 3"):
        read('age,note,y\n40,well,1\n50,"tall,0\n60,well,1\n70,height 70",0\n')


def test_subject_numbers_stay_apart_or_are_a_finding(read, tmp_path):
    assert list(read("subject,x\n1.1,1.1\n1.10,1.10\n").nunique()) == [2, 1]
    column(read, ["1.23457E+11", "1.23458E+11"])
    assert "rounded long numbers" in cli("check", tmp_path / "log.csv", "--patient", "c").stdout


def test_the_date_order_is_obeyed(read):
    months = [list(column(read, ["01/02/2024", "03/04/2024"], date_order=order).c.dt.month) for order in ("dmy", "mdy")]
    assert months == [[2, 4], [1, 3]]


def test_patient_numbers_keep_every_digit(read):
    numbers = ["12345678901234567890", "12345678901234567891", "0123", "123"]
    table = column(read, numbers)
    assert list(table.c) == numbers
    assert (
        run(table, roles={"patient": "c", "context": [], "propensity": {"A": 0.5}}, min_count=0).to_dict()["log"][
            "patients"
        ]
        == 4
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (CLEAN + "101,2024-12-26,6", "row 5 has 3 cells and the header has 6"),
        (CLEAN.replace("70.5", "70,5"), "row 1 has 7 cells"),
        (CLEAN.replace("ward", '"ward', 1), "quotes from line 3"),
        (CLEAN.replace("ward", "w" * 200_000), "100,000 characters"),
        (",".join(["c"] * 30_000) + "\n", "limit is 20,000"),
        (CLEAN + HEADER.replace("unit,drug", "drug,unit") + ROWS[0], "row 5 has the column names in another order"),
        ("<html><table>", "web page"),
        (bytes(range(256)) * 10, "not text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_files(read, content, message):
    with pytest.raises(ope.InputError, match=message):
        read(content)


def test_two_different_columns_with_one_name(read):
    with pytest.raises(ope.InputError, match="Two different columns are called 'c'"):
        used(read("c,a,y,c\n1,A,0,2\n3,B,1,4\n"))


def test_written_text_cannot_become_a_formula_and_reads_back(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "+dose", "'-a", "plain"], "n": [-1.5, 2, 3, 4, 5]})
    write_table(table, tmp_path / "out.csv")
    cells = [line[0] for line in csv.reader((tmp_path / "out.csv").read_text().splitlines())]
    assert not any(cell[0] in "=+-@" for cell in cells)
    pd.testing.assert_frame_equal(ope.read_table(tmp_path / "out.csv"), table.astype({"=name": TEXT}))


words = st.text('abé ,;|"\n', max_size=8).map(lambda text: f"w{text}w")
records = st.lists(st.tuples(st.integers(-(10**12), 10**12), st.floats(-1e9, 1e9), words), min_size=2, max_size=8)


@given(records, st.sampled_from(",;\t|"), st.sampled_from(["\n", "\r\n"]), st.sampled_from(["utf-8", "utf-16"]))
def test_what_was_written_is_read_or_refused(tmp_path_factory, rows, separator, ending, encoding):
    text, file = io.StringIO(), tmp_path_factory.getbasetemp() / "property.csv"
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows([("n", "x", "note"), *rows])
    file.write_bytes(text.getvalue().encode(encoding))
    table = ope.read_table(file)
    kept = [index for index, name in enumerate(table) if name not in table.attrs["ope_problems"]]
    assert table.iloc[:, kept].to_numpy(object).tolist() == [[each[index] for index in kept] for each in rows]


@given(st.one_of(st.binary(max_size=60), st.text('ab01,;.\t "\n\r%<-/:eé=', max_size=60).map(str.encode)))
def test_any_bytes_give_a_table_or_an_input_error(tmp_path_factory, content):
    file = tmp_path_factory.getbasetemp() / "bytes.csv"
    file.write_bytes(content)
    try:
        table = ope.read_table(file)
    except ope.InputError:
        return
    assert len(table) <= len(content.splitlines())


@pytest.mark.parametrize("doses", [["<5", "5", "10"], ["0.9%", "3%"], ["None", *map(str, range(1, 13))]])
def test_a_command_keeps_actions_that_look_like_measurements(tmp_path, doses):
    pd.DataFrame({"dose": doses * 40, "y": [0, 1] * 20 * len(doses)}).to_csv(file := tmp_path / "log.csv", index=False)
    flags = ["--action", "dose", "--reward", "y", "--policy", f"p=always:{doses[0]}", "--estimators", "dr"]
    done = cli("evaluate", file, *flags, "--json", "-")
    assert sorted(map(str, json.loads(done.stdout)["log"]["actions"])) == sorted(doses)


@pytest.mark.parametrize(
    ("least", "most", "odd", "flagged"),
    [(0, 200, -9, True), (0, 200, 999, True), (-5, 5, -999, True), (-8, 8, -9, False), (18, 95, 99, False)],
)
def test_an_undeclared_code_is_pointed_out(least, most, odd, flagged):
    table = trial(100).assign(x=[odd, *np.linspace(least, most, 99)])
    assert ("undeclared_code" in findings(run(table))) == flagged
