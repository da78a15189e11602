import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ope
from ope.log import records_of
from tests.helpers import findings, log_of, row, run, trial


@pytest.mark.parametrize("propensity", [{"B": 0.25}, {"A": 0.75, "B": "pb"}, {"b": "pb"}])
def test_every_way_of_giving_propensities(propensity):
    table = trial(chance=0.25).assign(pb=0.25)
    pd.testing.assert_frame_equal(run(table, roles={"propensity": propensity}).estimates, run(table).estimates)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda t: t.convert_dtypes(dtype_backend="pyarrow")]
)
def test_other_kinds_of_table(convert):
    assert row(run(convert(trial()))).value == row(run(trial())).value


def test_availability_rescales_the_others():
    table = pd.DataFrame({"a": list("ABC"), "y": 0, "c_ok": ["no", "yes", "yes"]})
    log = log_of(table, context=[], propensity={"A": 0.2, "B": 0.3}, available={"C": "c_ok"})
    assert records_of(log).logging == pytest.approx(np.array([[0.4, 0.6, 0], [0.2, 0.3, 0.5], [0.2, 0.3, 0.5]]))


def test_a_patient_can_take_two_columns():
    table = trial(8).assign(site=[1, 1, 2, 2] * 2, number=[1, 2, 1, 2] * 2)
    assert len(records_of(log_of(table, patient=["site", "number"])).patients) == 4


def test_a_log_does_not_follow_later_changes():
    table = trial()
    log = log_of(table)
    table.loc[:, "y"] = 0
    shown = log.table
    shown["y"] = 0
    assert records_of(log).reward.sum() == log.table.y.sum() == trial().y.sum()


def test_rounded_probabilities_are_rescaled_with_a_finding():
    result = run(trial().assign(a=list("ABCB") * 100), roles={"propensity": dict.fromkeys("ABC", 0.33)})
    assert result.diagnostics.max_weight[0] == pytest.approx(3)
    assert "probabilities_rescaled" in findings(result)


def changed(column, value):
    table = trial().astype({column: object})
    table.loc[4, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "roles", "message"),
    [
        (trial(), {"reward": "yy"}, "Did you mean 'y'"),
        (trial(), {"context": ["x", "y"]}, "Remove it from context"),
        (trial(), {"goal": "low"}, "'max' or 'min'"),
        (trial(), {"propensity": {"A": 0.5, "B": 0.6}}, "add up to 1.1 in row 1"),
        (trial(), {"propensity": {"A": 50}}, "probability from 0 to 1"),
        (trial(), {"propensity": {"A": 1.0}}, "chance of 0 for 'B'"),
        (trial(), {"propensity": {}}, "Only one action may be left out"),
        (trial(), {"where": "x > 2"}, "No row satisfies"),
        (trial(), {"reward_range": (1, 0)}, "the lower first"),
        (trial().assign(ok=False), {"available": {"B": "ok"}}, "yet 'B' was given"),
        (trial(600), {"action": "x", "context": []}, "dose or an identifier"),
        (trial().iloc[:0], {}, "no rows"),
        ("log.csv", {}, "read_table"),
        (changed("a", None), {}, "'a' has no value .* in row 5"),
        (changed("y", "dead?"), {"where": "x > 0.02"}, "'y' has 'dead\\?' in row 5"),
        (changed("y", np.inf), {}, "'y' has inf in row 5"),
        (changed("y", 2), {"reward_range": (0, 1)}, "in row 5: that is outside"),
        (changed("x", None), {"patient": "x"}, "in row 5: every row needs a patient"),
        (changed("x", "soon"), {"time": "x"}, "'soon' in row 5"),
    ],
)
def test_bad_input_names_the_place_and_the_remedy(table, roles, message):
    with pytest.raises(ope.InputError, match=message):
        log_of(table, **roles)
