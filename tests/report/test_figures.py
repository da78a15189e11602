import pytest

from ope.report.evaluation import Estimate
from ope.report.figures.canvas import shorten, ticks
from ope.report.figures.forest import forest, shared_span
from ope.report.formatting import fixed, percent
from ope.report.outcome import Interval, Outcome

OUTCOME = Outcome("deaths", True, "min", "patients")


def row(*difference, primary=False, partial=False):
    return Estimate("row", primary, Interval(*difference), Interval(*difference), partial, 1)


def test_a_wide_secondary_interval_does_not_set_the_scale():
    low, high = shared_span([row(0.02, 0.01, 0.03, primary=True), row(0.0, -5.0, 5.0)])
    assert -0.01 < low < 0 < 0.03 < high < 0.04


def test_unbounded_limits_are_arrows_and_partial_intervals_are_dashed():
    rows = [row(0.02, 0.01, None, primary=True), row(0.01, -5.0, 0.02, partial=True)]
    lines = forest(rows, (-0.01, 0.04), OUTCOME).axes[0].lines
    marks = {line.get_marker(): line.get_xydata()[0].tolist() for line in lines}
    assert (marks[">"], marks["<"], marks["s"]) == ([40, 0], [-10, 1], [20, 0])
    assert [line.get_xydata().tolist() for line in lines if line.is_dashed()] == [[[-10, 1], [20, 1]]]


@pytest.mark.parametrize("span", [(-6, 3), (-2e-15, 7e-15), (1e6, 1e6 + 3), (-4e12, 1e12), (0, 0.108)])
def test_ticks_are_distinct_and_say_where_they_are(span):
    positions, labels = ticks(*span, 200)
    assert len(set(labels)) == len(labels) >= 2
    read = [float(label.replace("−", "-").replace(",", "")) for label in labels]
    assert read == pytest.approx(positions, rel=1e-9, abs=0)


def test_long_labels_keep_both_ends():
    assert shorten("age", 130) == "age"
    assert shorten("serum_creatinine_on_the_day_before_2", 130) == "serum_c…before_2"
    assert len(shorten("血" * 40, 130)) < 11


def test_rounding_never_makes_none_or_all():
    assert fixed(-0.004, 1) == "−0.004"
    assert [percent(share) for share in (0, 0.0002, 0.9998, 1)] == ["0%", "<0.1%", ">99.9%", "100%"]
