"""The one form in which every estimator gives its answer."""

from typing import NamedTuple

from ope.utils.arrays import Floats


class Ratio(NamedTuple):
    """Per-row terms whose value is sum(numerator) / sum(denominator). No denominator means ones."""

    numerator: Floats
    denominator: Floats | None = None


# An estimator's value is the sum of its ratios. Nearly all have just one.
Terms = tuple[Ratio, ...]


def value_of(terms: Terms) -> float:
    return sum(float(top.sum() / (len(top) if bottom is None else bottom.sum())) for top, bottom in terms)
