import numpy as np
import pytest
from scipy.optimize import linprog

from ope.diagnostics.sensitivity import bound_scores
from tests.helpers import LOGGING, MEANS, TARGET, exact_fixture, weighted


def bounds(rows, strength, contrast=None, *, binary):
    contrast = rows.target if contrast is None else contrast
    return [bound_scores(rows.sample, contrast, strength, side, binary=binary).mean() for side in (-1, 1)]


def test_the_fixture():
    table = exact_fixture()
    rows = weighted(table.a, table.r, LOGGING[table.x], MEANS[table.x], TARGET[table.x])
    assert bounds(rows, 1, binary=True) == pytest.approx([0.628, 0.628])
    assert bounds(rows, 2, binary=True) == pytest.approx([0.4438, 0.7468], abs=5e-5)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("strength", [1.3, 2, 5])
@pytest.mark.parametrize("against_a_rule", [False, True])
def test_the_bounds_agree_with_a_linear_program(binary, strength, against_a_rule):
    rng = np.random.default_rng(0)
    x, a = np.repeat([0, 0, 1, 1], [90, 10, 30, 70]), np.repeat([0, 1, 0, 1], [90, 10, 30, 70])
    # For a measurement, residuals have the same skewed shape in every cell, as the method assumes.
    noise = np.tile(rng.exponential(size=10), 20)
    r = (rng.random(200) < MEANS[x, a]) * 1.0 if binary else MEANS[x, a] + noise
    means = np.array([[r[(x == i) & (a == j)].mean() for j in (0, 1)] for i in (0, 1)])
    rows = weighted(a, r, LOGGING[x], means[x], TARGET[x])
    contrast = rows.target - against_a_rule * np.array([0.5, 0.5])

    # Each row's true inverse propensity lies in a box, and within a cell they must add up to the context's size.
    odds = 1 / LOGGING[x, a] - 1
    box = np.column_stack([1 + odds / strength, 1 + odds * strength])
    cells = [(x == i) & (a == j) for i in (0, 1) for j in (0, 1)]
    objective = contrast[np.arange(200), a] * r / 200
    expected = [side * linprog(side * objective, A_eq=cells, b_eq=[100] * 4, bounds=box).fun for side in (1, -1)]
    assert bounds(rows, strength, contrast, binary=binary) == pytest.approx(expected)
