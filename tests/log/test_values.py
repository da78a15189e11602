"""Dates, durations and codes mean the same whatever the table came from. All the logs are simulated."""

from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

import ope
from ope.expressions import Expression
from ope.log import records_of
from ope.models.encoding import Encoder
from ope.tables import clock, parts
from ope.tables.columns import TEXT, as_frame
from tests.helpers import cli, findings, log_of, row, run, trial

QUICK = {"reward_model": "linear", "n_resamples": 50, "n_jobs": 1, "estimators": ["dr"]}


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "log.csv", index=False)
        return ope.read_table(tmp_path / "log.csv", **options)

    return read


@pytest.fixture
def streamed(tmp_path, monkeypatch):
    def streamed(table, policy="always:B", **roles):
        monkeypatch.setattr(parts, "BATCH_ROWS", 40)
        table.to_parquet(tmp_path / "log.parquet", row_group_size=40)
        roles = {"action": "a", "reward": "y", "context": ["x"], "propensity": "p"} | roles
        return ope.evaluate(ope.scan_log(tmp_path / "log.parquet", **roles), {"new": policy}, **QUICK)

    return streamed


def with_columns(n=120, **columns):
    return trial(n).assign(**{name: np.resize(np.array(cells, object), n) for name, cells in columns.items()})


def noted(log):
    return findings(records_of(log))


def computed(text, table):
    return Expression(text, "It").values(as_frame(table)).tolist()


ENDS = ["2020-01-11", "9999-12-31", "0001-01-01", "2020-01-03"]
TYPED_ENDS = {
    "text": lambda: pd.Series(ENDS),
    "objects": lambda: pd.Series([date.fromisoformat(day) for day in ENDS]),
    **{unit: lambda unit=unit: pd.Series(np.array(ENDS, f"M8[{unit}]")) for unit in ("s", "ms", "us")},
    "arrow": lambda: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(np.array(ENDS, "M8[D]")))),
    "utc": lambda: pd.Series(np.array(ENDS, "M8[us]")).dt.tz_localize("UTC"),
}


@pytest.mark.parametrize("kind", [*TYPED_ENDS, "file"])
def test_a_placeholder_date_has_a_place_in_order_but_no_distance(kind, read):
    table = read(trial(4).assign(stop=ENDS)) if kind == "file" else trial(4).assign(stop=TYPED_ENDS[kind]())
    assert computed("stop > '2020-01-05'", table) == [True, True, False, False]
    assert computed("stop == '9999-12-31'", table) == [False, True, False, False]
    assert computed("stop + 30 > '2020-02-05'", table) == [True, True, False, False]
    assert [day.year for day in computed("max(stop, '2020-01-01')", table)] == [2020, 9999, 2020, 2020]
    log = log_of(table, derive={"stay": "stop - '2020-01-01'"})
    assert log.table.stay.tolist() == pytest.approx([10, np.nan, np.nan, 2], nan_ok=True)
    assert "in 2 rows" in noted(log)["placeholder_dates"].message
    log = log_of(table, context=["stop"])
    matrix = Encoder.learn(records_of(log)).encode(records_of(log)).matrix
    assert (matrix - [18262, 0]).tolist() == [[10, 0], [6, 1], [6, 1], [2, 0]]
    assert "2 dates" in noted(log)["placeholder_dates"].message
    with pytest.raises(ope.InputError, match=r"'9999-12-31' in row 2 .*no date"):
        log_of(table, time="stop")
    with pytest.raises(ope.InputError, match=r"row 2.*no date"):
        log_of(table, where="stop - '2020-01-01' > 3")


@pytest.mark.parametrize("far", ["9999-12-31 23:59:59.9999999", "31DEC9999", "9999-12-31T23:59:59-05:00"])
def test_a_placeholder_date_is_read_as_written(far, read, tmp_path):
    assert read(with_columns(stop=["2020-01-13", far])).stop.dt.year[:2].tolist() == [2020, 9999]
    assert cli("check", tmp_path / "log.csv").exit_code == 0


def test_a_placeholder_date_in_a_time_zone_and_declared_missing(tmp_path):
    stamps = np.array(["2020-01-01T03", "9999-12-31T05", "0001-01-01T00", "9999-12-31T23:59"], "M8[us]")
    table = pa.table({"stop": pa.array(stamps, pa.timestamp("us", "America/New_York"))})
    assert computed("stop >= '2020-01-01'", table) == [False, True, False, True]
    trial(4).assign(stop=TYPED_ENDS["us"]()).to_parquet(tmp_path / "log.parquet")
    table = ope.read_table(tmp_path / "log.parquet", na_values=["9999-12-31", -9])
    assert table.stop.isna().tolist() == [False, True, False, False]


def test_a_doubtful_date_is_pointed_out(read):
    assert "1900-01-01" in noted(log_of(read(with_columns(x=["1900-01-01", "2020-01-03"]))))["undeclared_code"].message


# The clocks went back between the first two.
NIGHT = ["2020-11-01T01:30:00-04:00", "2020-11-01T01:15:00-05:00", "2020-12-31T21:00:00-05:00"]


@pytest.mark.parametrize("kind", ["file", "text", "zone", "objects"])
def test_days_are_local_and_differences_are_elapsed_time(kind, read):
    table = trial(3).assign(t=NIGHT, start="2020-11-01T05:00:00Z")
    if kind == "file":
        table = read(table)
    elif kind == "zone":
        table["t"] = pd.to_datetime(table.t, utc=True).dt.tz_convert("America/New_York")
    elif kind == "objects":
        table["t"] = pd.Series([datetime.fromisoformat(cell) for cell in NIGHT], dtype=object)
    assert len(log_of(table, where="t < '2021-01-01'")) == 3
    assert computed("floor(t) == '2020-12-31'", table) == [False, False, True]
    assert computed("t < '2021-01-01T00:00:00Z'", table) == [True, True, False]
    assert computed("(t - start) * 24", table)[:2] == pytest.approx([0.5, 1.25])
    assert records_of(log_of(table, time="t")).chronology.tolist() == [0, 1, 2]


def test_offsets_that_fit_no_zone_keep_their_day_with_a_warning(read):
    table = read(with_columns(x=["2020-12-31T23:00:00-08:00", "2021-01-01T01:00:00+09:00"]))
    assert table.x.dt.day[:2].tolist() == [31, 1]
    assert noted(log_of(table))["offsets_dropped"].severity == "warning"


@given(st.datetimes(), st.integers(-14 * 60, 14 * 60))
def test_any_time_is_parsed_as_written(moment, minutes):
    written = moment.replace(tzinfo=timezone(timedelta(minutes=minutes))).isoformat()
    times = clock.parse(pd.Series([written], dtype=TEXT))
    assert times.local[0].item() == moment
    assert (times.local - times.utc)[0].item() == timedelta(minutes=minutes)


@given(st.timedeltas(timedelta(days=-9999), timedelta(days=9999)))
def test_any_duration_is_parsed_as_written(length):
    assert clock.durations([str(length), str(pd.Timedelta(length))]).tolist() == [length] * 2


@pytest.mark.parametrize("kind", ["file", "text", "typed", "arrow", "objects"])
def test_durations_count_in_days(kind, read):
    table = trial(4).assign(stay=["30:00:00", "1 day, 12:00:00", "6:00:00", None])
    lengths = [timedelta(hours=30), timedelta(hours=36), timedelta(hours=6), None]
    if kind == "file":
        table = read(table)
        assert table.stay.dtype.kind == "m"
    elif kind != "text":
        dtype = {"typed": "m8[s]", "arrow": pd.ArrowDtype(pa.duration("ms")), "objects": object}[kind]
        table["stay"] = pd.Series(lengths, dtype=dtype)
    log = log_of(table, reward="stay")
    assert records_of(log).reward == pytest.approx([1.25, 1.5, 0.25, np.nan], nan_ok=True)
    assert "outcome_in_days" in noted(log)
    assert computed("stay * 24", table)[:3] == [30, 36, 6]
    assert computed("stay > '30:00:00'", table)[:3] == [False, True, False]
    assert Encoder.learn(records_of(log_of(table, context="stay"))).stand_in("stay") == 1.25


CODES = [["250.0", "250.00"], ["250", "250.0", "401.9"], ["038.9", "38.9"], ["250.0", "250.00", "V45.81"]]


@pytest.mark.parametrize("codes", CODES)
@pytest.mark.parametrize("from_file", [False, True])
def test_codes_stay_apart(codes, from_file, read):
    table = with_columns(c=codes)
    table = read(table) if from_file else table
    assert table.c[: len(codes)].tolist() == codes
    records = records_of(log_of(table, context="c"))
    assert records.table.c.nunique() == len(codes)
    log = log_of(table, action="c", propensity=None)
    assert sorted(log.actions) == sorted(codes)
    assert "codes_as_text" in noted(log)
    for code in codes[:2]:
        assert computed(f"c == '{code}'", table) == (table.c == code).tolist()
        scored = table.assign(y=(table.c == code).astype(int), p=1 / len(codes))
        assert row(run(scored, f"always:{code}", {"action": "c"}, estimators=["is"]), "is").value == pytest.approx(1)
    with pytest.raises(ope.InputError, match="in quotes"):
        computed(f"c == {float(codes[0])}", table)


@pytest.mark.parametrize(
    "cells",
    [["1.1", "1.10", "0.95"], ["100", "100.0", "250"], [f"{n}.{end}" for n in range(150, 190) for end in ("5", "50")]],
)
def test_a_measurement_with_uneven_decimals_is_a_number(cells, read):
    assert read(with_columns(c=cells)).c[: len(cells)].tolist() == list(map(float, cells))


def test_codes_stay_apart_in_batches_that_hold_only_one(streamed):
    table = trial(240).assign(c=np.repeat(["250.0", "250.00", "401.9"], 80))
    rule, roles = "rule:'A' if c == '250.00' else 'B'", {"context": ["c"]}
    expected = row(run(table, pd.Series(np.where(table.c == "250.00", "A", "B")), roles)).value
    assert row(streamed(table, rule, **roles)).value == pytest.approx(expected)
    doses = table.assign(a=table.c, y=(table.c == "250.00").astype(int), p=1 / 3)
    assert row(streamed(doses, "always:250.00")).value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "doses", [["<5", "10", "20"], ["<5", "5", "10"], ["0.9%", "3%"], ["5%", "10"], ["None", *map(str, range(1, 12))]]
)
def test_actions_that_look_like_measurements(doses, read):
    table = read(with_columns(a=doses, advice=doses[:1] * 5 + doses[1:])).iloc[::-1].reset_index(drop=True)
    log = log_of(table, propensity=None)
    assert sorted(map(str, log.actions)) == sorted(doses)
    assert not {"censored_values", "percentages"} & set(noted(log))
    assert len(log_of(table, where=f"a == '{doses[0]}'")) == 120 // len(doses)
    if doses != ["5%", "10"]:
        assert set(ope.policies.recommend("it", "column:advice", records_of(log)).actions) == set(log.actions)


def test_limits_are_still_numbers_in_any_other_role(read):
    log = log_of(read(with_columns(y=["<5", "5", "10"])), where="y < 7")
    assert set(records_of(log).reward) == {5}
    assert "censored_values" in noted(log)


@pytest.mark.parametrize(
    ("actions", "flagged"),
    [([1, 2, -9], True), ([0, 1, 99], True), (["1", "B", "-9"], True), (["A", "B", "99"], True), ([3, 6, 9], False)],
)
def test_a_code_for_missing_is_noticed_in_the_action(actions, flagged, streamed):
    table = trial(120).assign(a=np.resize(actions, 120), p=1 / 3)
    assert ("undeclared_code" in noted(log_of(table))) == flagged
    assert ("undeclared_code" in findings(streamed(table, "uniform"))) == flagged


@pytest.mark.parametrize("blank", [np.nan, None, "NA"])
def test_an_empty_context_column_is_as_grave_as_none(blank, streamed):
    table = trial(120).assign(c=blank)
    roles = {"context": ["x", "c"], "propensity": None}
    assert noted(log_of(table, **roles))["empty_context"].severity == "critical"
    assert findings(streamed(table, **roles))["empty_context"].severity == "critical"
    assert noted(log_of(table, context="c"))["empty_context"].severity == "warning"
    assert "empty_context" not in noted(log_of(table))


def test_a_policy_sees_the_columns_as_they_were_given(streamed):
    table = with_columns(stage=["1", "2", "3"], unit=["Ward", "Ward."])
    roles = {"context": ["x", "stage", "unit"]}

    def function(rows):
        return np.where((rows["stage"] == "3") & (rows["unit"] == "Ward."), "A", "B")

    encoder = make_column_transformer((OneHotEncoder(), ["stage", "unit"]))
    model = make_pipeline(encoder, DecisionTreeClassifier()).fit(table[["stage", "unit"]], function(table))
    expected = row(run(table, pd.Series(function(table)), roles)).value
    for policy in (function, model):
        assert row(run(table, policy, roles)).value == pytest.approx(expected)
        assert row(streamed(table, policy, **roles)).value == pytest.approx(expected)
    pd.testing.assert_frame_equal(log_of(table, **roles).table, table)
    rules = {row(run(table, f"rule:'A' if stage == {three} else 'B'", roles)).value for three in ("3", "'3'")}
    assert rules == {row(run(table, pd.Series(np.where(table.stage == "3", "A", "B")), roles)).value}


def test_neither_the_caller_nor_a_policy_can_change_the_log():
    table = trial(120)
    log = log_of(table, derive={"x": "x * 1"})
    pd.testing.assert_frame_equal(table, trial(120))

    def careless(rows):
        rows.loc[:, ["x", "p"]] = 0.0
        return "B"

    table.loc[:, "p"] = 0.1
    careless(log.table)
    ope.evaluate(log, {"new": careless}, **QUICK)
    pd.testing.assert_frame_equal(log.table, trial(120))
    assert set(records_of(log).propensity) == {0.5}
