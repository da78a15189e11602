import gzip
import json
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import ope
from ope.tables.columns import widened
from tests.helpers import cli, findings, row, run, trial

TABLE = trial(60).assign(x=lambda t: t.x.round(3) + 1, id=[f"{n // 2:04d}" for n in range(60)])


def zipped(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/log.csv", table.to_csv(index=False))
        archive.writestr("README.txt", "An export.")


def old_excel(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for i, cells in enumerate([["Audit"], list(table), *table.to_numpy().tolist()]):
        for j, cell in enumerate(cells):
            sheet.write(i, j, cell)
    book.save(path)


def folder(table, path):
    for part, rows in enumerate((table[:25], table[25:])):
        (path / f"year={part}").mkdir(parents=True)
        rows.assign(note=["seen", None][1 - part]).to_parquet(path / f"year={part}" / "part.parquet")
    (path / "_SUCCESS").touch()
    (path / "README.txt").write_text("An export.")


WRITERS = {
    "log.csv.gz": lambda table, path: table.to_csv(path, index=False),
    "log.zip": zipped,
    "log.parquet": lambda table, path: table.set_index("id").to_parquet(path),
    "parts": folder,
    "log.feather": pd.DataFrame.to_feather,
    "log.jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "log.XLSX": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1, engine="openpyxl"),
    "log.xls": old_excel,
    "log.xpt": pyreadstat.write_xport,
    "log.dta": pyreadstat.write_dta,
    "log.sav": pyreadstat.write_sav,
    "log.rda": lambda table, path: rdata.write_rda(
        path, {"log": table.astype({"a": "string[python]", "id": "string[python]"})}
    ),
    "log.rds": lambda table, path: rdata.write_rds(path, table.astype({"a": "string[python]", "id": "string[python]"})),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_result(tmp_path, name):
    WRITERS[name](TABLE, tmp_path / name)
    ours, expected = (run(table, roles={"patient": "id"}) for table in (ope.read_table(tmp_path / name), TABLE))
    pd.testing.assert_frame_equal(ours.estimates, expected.estimates)


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("parts", "log.xpt")])
def test_a_file_cut_short_is_an_input_error(tmp_path, name):
    WRITERS[name](TABLE, file := tmp_path / name)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2 + 3])
    with pytest.raises(ope.InputError, match="Cannot read"):
        ope.read_table(file)


def test_standard_input():
    flags = [
        "--action",
        "a",
        "--reward",
        "y",
        "--propensity",
        "p",
        "--policy",
        "always:B",
        "--estimators",
        "wis",
        "--json",
        "-",
    ]
    done = cli("evaluate", "-", *flags, input=TABLE.to_csv(index=False))
    assert json.loads(done.stdout)["estimates"][0]["value"] == pytest.approx(TABLE.y[TABLE.a == "B"].mean())


def test_a_choice_of_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        TABLE[:5].to_excel(book, sheet_name="2023", index=False)
        TABLE[:7].to_excel(book, sheet_name="Latest", index=False)
    with pytest.raises(ope.InputError, match="'2023', 'Latest'.*--sheet"):
        ope.read_table(tmp_path / "book.xlsx")
    assert [len(ope.read_table(tmp_path / "book.xlsx", sheet=sheet)) for sheet in ("latest", 2023, 2)] == [7, 5, 7]


def test_value_labels_and_declared_missing_values(tmp_path):
    table = pd.DataFrame({"arm": [1.0, 2, 1], "pain": [0.0, 4, 99]})
    meanings = {"arm": {1: "placebo", 2: "aspirin"}, "pain": {0: "none", 10: "worst"}}
    pyreadstat.write_sav(table, tmp_path / "log.sav", variable_value_labels=meanings, missing_ranges={"pain": [99]})
    read = ope.read_table(tmp_path / "log.sav", na_values=[4])
    assert list(read.arm) == ["placebo", "aspirin", "placebo"]
    assert list(read.pain) == pytest.approx([0, np.nan, np.nan], nan_ok=True)
    assert list(ope.read_table(tmp_path / "log.sav", value_labels=False).arm) == [1, 2, 1]


def test_a_hidden_sheet_is_not_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as book:
        TABLE[:5].to_excel(book, sheet_name="log", index=False)
        TABLE[:7].to_excel(book, sheet_name="lists", index=False)
        book.sheets["lists"].sheet_state = "hidden"
    assert len(ope.read_table(tmp_path / "book.xlsx")) == 5


def test_stata_floats_and_labelled_codes_for_missing(tmp_path):
    table = pd.DataFrame({"lactate": np.float32([2.2, np.nan]), "died": [1, 9]})
    table.to_stata(tmp_path / "log.dta", value_labels={"died": {1: "Yes", 9: "Unknown"}})
    read = ope.read_table(tmp_path / "log.dta", na_values=[9])
    assert (read.lactate[0], read.died[0]) == (2.2, "Yes")
    assert read.loc[1, ["lactate", "died"]].isna().all()


def test_a_partition_keeps_its_leading_zeros(tmp_path):
    TABLE.to_parquet(tmp_path / "parts", partition_cols=["id"])
    assert list(ope.read_table(tmp_path / "parts").id) == list(TABLE.id)


@pytest.mark.parametrize("name", ["log.jsonl", "log.feather", "parts", "log.sav"])
def test_the_date_order_and_decimal_mark_reach_text_in_any_format(tmp_path, name):
    WRITERS[name](TABLE.assign(seen="01/02/2024", dose="1,250"), tmp_path / name)
    read = ope.read_table(tmp_path / name, date_order="dmy", decimal="comma")
    assert (read.seen[0].month, read.dose[0], read.id[0]) == (2, 1.25, "0000")


def test_long_numbers_beside_a_gap_keep_their_digits(tmp_path):
    table = pd.DataFrame({"id": pd.array([2**60 + 1, None], "Int64")})
    table.to_parquet(tmp_path / "log.parquet")
    (tmp_path / "log.jsonl").write_text(f'{{"id": {2**60 + 1}}}\n{{"id": null}}')
    assert [int(ope.read_table(tmp_path / name).id[0]) for name in ("log.parquet", "log.jsonl")] == [2**60 + 1] * 2


def test_a_file_that_unpacks_without_end(tmp_path):
    (tmp_path / "log.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 200)
    with pytest.raises(ope.InputError, match="unpacks to over"):
        ope.read_table(tmp_path / "log.csv.gz")


def test_a_table_from_a_database_query():
    queried = TABLE.assign(
        x=[Decimal(str(x)) for x in TABLE.x],
        p=Decimal("0.5"),
        y=TABLE.y.astype("boolean"),
        a=TABLE.a.astype("category"),
        id=TABLE.id.astype("string"),
    )
    as_text = TABLE.assign(x=TABLE.x.astype(str), p="50%", y=TABLE.y.map({0: "No", 1: "yes"}))
    for table in (queried, as_text, TABLE.assign(a=TABLE.a.str.encode("utf-8"))):
        assert row(run(table, roles={"patient": "id"})).value == pytest.approx(
            row(run(TABLE, roles={"patient": "id"})).value
        )


def test_spellings_of_an_action_are_merged():
    result = run(TABLE.assign(a=TABLE.a.mask((TABLE.a == "B") & (TABLE.x > 1.7), "b. ")))
    assert row(result).value == row(run(TABLE)).value
    assert "'B', 'b. '" in findings(result)["actions_merged"].message


@pytest.mark.parametrize("kind", ["str", "category"])
def test_a_stray_full_stop_does_not_make_a_category(kind):
    clean = TABLE.assign(unit=np.where(TABLE.x > 1.5, "ICU", "Ward"))
    stopped = clean.assign(unit=clean.unit.mask(clean.index < 9, clean.unit + ".").astype(kind))
    ours, expected = (run(table, roles={"context": ["unit"]}) for table in (stopped, clean))
    assert row(ours).value == row(expected).value
    assert "full stop" in findings(ours)["categories_merged"].message


@pytest.mark.parametrize(("other", "event"), [("Alive", "Dead"), ("N", "F"), ("N", "P")])
def test_an_outcome_with_two_labels_asks_which_is_the_event(other, event):
    table = TABLE.assign(y=TABLE.y.map({0: other, 1: event}))
    with pytest.raises(ope.InputError, match="Which is the event.*--event"):
        run(table)
    assert row(run(table, roles={"event": event.lower()})).value == row(run(TABLE)).value


@pytest.mark.parametrize(
    ("name", "copies", "said"),
    [
        ("log.csv", 0, None),
        ("log.csv", 2, "2 rows repeat an earlier row in every column"),
        ("log.parquet", 0, "3 rows match an earlier row in the columns used"),
    ],
)
def test_rows_that_differ_only_in_unread_columns_are_not_called_copies(tmp_path, monkeypatch, name, copies, said):
    monkeypatch.setattr("ope.tables.delimited.LARGE", 0)
    monkeypatch.setattr("ope.tables.parquet.LARGE_CELLS", 0)
    monkeypatch.setattr("ope.study.plan.WHOLE_FILE_BYTES", 0)
    table = pd.DataFrame(
        {"x": np.r_[:97, :3] / 7, "drug": np.r_[:97, :3] % 2, "y": np.r_[:97, :3] % 3, "bed": range(100)}
    )
    table = pd.concat([table, table[50 : 50 + copies]])
    (table.to_csv if name == "log.csv" else table.to_parquet)(tmp_path / name, index=False)
    roles = ["--action", "drug", "--reward", "y", "--context", "x", "--propensity", "0=0.5"]
    flags = ["--policy", "p=always:1", "--reward-model", "mean", "--min-count", 1, "--json", "-"]
    result = json.loads(cli("evaluate", tmp_path / name, *roles, *flags).stdout)
    found = [f["message"].split(".")[0] for f in result["findings"] if f["code"] == "duplicated_rows"]
    assert found == ([said] if said else [])


def test_duplicated_rows_and_identifiers_are_findings():
    assert findings(run(pd.concat([TABLE, TABLE[:3]])))["duplicated_rows"].message.startswith("3 rows")
    assert "duplicated_rows" not in findings(run(trial().assign(x=lambda t: (t.x * 60).round())))
    assert "identifier_in_context" not in findings(run(TABLE.astype({"x": str})))
    table = trial().assign(serial=range(5000, 5400), mrn=np.arange(400) // 4 * 7, age=np.arange(400) % 70)
    flagged = [
        f.message
        for f in run(table, roles={"context": ["x", "serial", "mrn", "age"]}).findings
        if f.code == "identifier_in_context"
    ]
    assert [message.split("'")[1] for message in flagged] == ["serial", "mrn"]


@given(st.integers(-999_999, 999_999), st.integers(0, 15))
def test_single_precision_comes_back_as_typed(digits, places):
    typed = [float(f"{digits}e-{places}"), 12345.67, 0.000977, 2.0**30, np.inf, np.nan]
    np.testing.assert_array_equal(widened(pd.Series(typed, dtype=np.float32)), typed)
