import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ope
from ope.tables.reading import NOTES

TABLE = pd.DataFrame(
    {"ward": np.repeat(["East", "West", "North"], 8), "drug": ["A", "B"] * 12, "age": range(40, 64), "y": [0, 1, 1] * 8}
)
LINES = {
    "bare": lambda ward, rows: f"Subtotal,,{rows.age.sum()},{rows.y.sum()}",
    "Excel's": lambda ward, rows: f"{ward} Total,,,{rows.y.sum()}",
    "second column": lambda ward, rows: f"{ward},Total,{rows.age.sum()},{rows.y.sum()}",
    "phrase": lambda ward, rows: f"Total of the ward above,,,{rows.y.sum()}",
    "mean": lambda ward, rows: f"Mean,,{rows.age.mean()},{rows.y.mean()}",
    "no label": lambda ward, rows: f",,{rows.age.sum()},{rows.y.sum()}",
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", LINES)
def test_subtotals_are_left_out_and_counted(tmp_path, monkeypatch, kind, large):
    monkeypatch.setattr("ope.tables.delimited.LARGE", 0 if large else 10**9)
    blocks = [
        rows.to_csv(index=False, header=False) + (LINES[kind](ward, rows) + "\n") * (ward != "North")
        for ward, rows in TABLE.groupby("ward", sort=False)
    ]
    (tmp_path / "log.csv").write_text("ward,drug,age,y\n" + "".join(blocks))
    table = ope.read_table(tmp_path / "log.csv")
    assert table.to_dict("list") == TABLE.to_dict("list")
    assert [note[3] for note in table.attrs[NOTES]] == [
        "Subtotal lines among the rows were left out (2 in all; the first was row 9)."
    ]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_an_operation_called_total_is_kept(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    names = ["Total", "Subtotal", "Total hip replacement", "Partial"]
    table = pd.DataFrame(
        {"surgery": rng.choice(names, 80), "dose": rng.integers(0, 3, 80), "y": rng.integers(0, 2, 80)}
    )
    table["dose"] = table.dose.mask(table.index == rng.integers(80))
    table.to_csv(path := tmp_path_factory.mktemp("log") / "log.csv", index=False)
    assert list(ope.read_table(path).surgery) == list(table.surgery)
