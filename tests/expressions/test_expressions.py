import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ope import InputError
from ope.expressions import Expression

TABLE = pd.DataFrame(
    {
        "age": [80, 60, 75],
        "egfr": [20, np.nan, 50],
        "unit": ["ICU", "ward", None],
        "lab value": [1.0, 4.0, 9.0],
        "smoker": ["Yes", "No", "Yes"],
        "drug": ["NA", "None", "A"],
        "seen": pd.to_datetime(["2024-01-01", "2024-03-01", "2024-02-01"]),
        "left": ["2024-01-05", "2024-03-09", None],
        "lactate": np.float32([2.2, 2.3, np.nan]),
        "mrn": [12345678901234567, 12345678901234568, 1],
    }
)


def values(text):
    return [None if pd.isna(value) else value for value in Expression(text, "It").values(TABLE)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("'low' if age > 70 and egfr < 30 else 'full'", ["low", "full", "full"]),
        ("missing(egfr) or egfr < 30", [True, True, False]),
        ("egfr < 30", [True, None, False]),
        ("egfr ** 0", [1, None, 1]),
        ("not egfr < 30", [False, None, True]),
        ("unit != 'icu'", [False, True, None]),
        ("unit not in ('ward', 'ED')", [True, False, None]),
        ("60 < age <= 75", [False, False, True]),
        ("sqrt(`lab value`) * -2 + 1", [-1, -3, -5]),
        ("coalesce(egfr, max(age, 70))", [20, 70, 50]),
        ("coalesce(unit, 'a`b')", ["ICU", "ward", "a`b"]),
        ("1 if smoker else None", [1, None, 1]),
        ("smoker == True", [True, False, True]),
        ("age == '60'", [False, True, False]),
        ("drug == 'NA'", [True, False, False]),
        ("seen >= '2024-02-01'", [False, True, True]),
        ("seen - '2024-01-01'", [0, 60, 31]),
        ("left > '2024-02-01'", [False, True, None]),
        ("max(seen, '2024-02-01') == '2024-02-01'", [True, False, True]),
        ("floor(seen + 0.5) == seen", [True, True, True]),
        ("(seen if age > 70 else '2023-01-01') < '2024-01-01'", [False, True, False]),
        ("lactate > 2.2", [False, True, None]),
        ("mrn == '12345678901234567'", [True, False, False]),
        ("smoker == 1", [True, False, True]),
        ("text(age)", ["80", "60", "75"]),
        ("1 / (age - 60)", [0.05, None, 1 / 15]),
    ],
)
def test_values(text, expected):
    assert values(text) == expected


def test_a_missing_value_does_not_take_the_else_branch():
    with pytest.raises(InputError, match=r"row 2, where column 'egfr' is missing.*missing\(egfr\)"):
        Expression("'low' if egfr < 30 else 'full'", "It").decided(TABLE, np.arange(3))


def test_a_value_that_no_row_holds_is_a_finding():
    expression = Expression("unit == 'ITU'", "It")
    expression.values(TABLE)
    assert [finding.code for finding in expression.findings] == ["value_never_seen"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('notes.txt')", "no function 'open'"),
        ("age.real", "backticks"),
        ("[x for x in age]", "not allowed"),
        ("age > 1 & age < 2", "`and`"),
        ("agee > 1", "Did you mean 'age'"),
        ("unit > 3", "'ICU' in column 'unit'"),
        ("age == 'old'", "'old'"),
        ("seen > 2023", "date in quotes"),
        ("seen == 2024-1-1", "date in quotes"),
        ("age = 3", "=="),
        ("1 if age else 0", "condition"),
        ("egfr == None", "missing"),
        ("-" * 200 + "1", "nested"),
        ("(" * 5000 + "1" + ")" * 5000, "Cannot read"),
        ("1+" * 20000 + "1", "characters long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        values(text)


numbers = st.recursive(
    st.sampled_from(["age", "1", "2.5", "70"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds(
            "({} if {} {} {} else {})".format,
            inner,
            inner,
            st.sampled_from(["<", ">=", "==", "!="]),
            inner,
            inner,
        ),
        st.builds("min({}, abs({}))".format, inner, inner),
    ),
    max_leaves=12,
)


@given(numbers)
def test_arithmetic_agrees_with_python(text):
    assert values(text) == pytest.approx([eval(text, {"age": float(age)}) for age in TABLE.age])


TOKENS = (
    "age egfr unit seen smoker 'A' '' 1 0 1e308 None True + - * / ** % // < == != in not and or if else ( ) [ ] , "
    "missing( text( coalesce( log( min( ` \0 #"
)
fragments = st.lists(st.sampled_from(TOKENS.split(" ")), max_size=7).map(" ".join)
well_formed = st.recursive(
    st.sampled_from(TOKENS.split(" ")[:12]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "/", "**", "<", "==", "and", "or"]), inner),
        st.builds("({} if {} else {})".format, inner, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["missing", "text", "log", "not "]), inner),
        st.builds("coalesce({}, {})".format, inner, inner),
    ),
    max_leaves=5,
)


@given(st.lists(st.one_of(st.text(max_size=20), fragments, well_formed), min_size=8, max_size=8))
def test_any_text_gives_a_column_or_an_input_error(texts):
    for text in texts:
        try:
            result = values(text)
        except InputError:
            continue
        assert len(result) == len(TABLE)
