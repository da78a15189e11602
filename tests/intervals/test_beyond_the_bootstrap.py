import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

from ope.intervals import betting
from ope.intervals.likelihood import likelihood_interval
from ope.intervals.score import VarianceModel
from tests.helpers import CONTEXTS, LOGGING, MEANS, TARGET, weighted

Z = stats.norm.ppf(0.975)


@pytest.mark.parametrize("events", [0, 1, 7, 50])
def test_the_score_interval_of_one_proportion_is_wilsons(events):
    p = events / 50
    contrast = VarianceModel(np.ones(1), np.ones(1), np.array([p]), np.ones(1), 0.0, 50)
    ours = (p - contrast.half_width(p, Z, -1), p + contrast.half_width(p, Z, 1))
    assert ours == pytest.approx(stats.binomtest(events, 50).proportion_ci(method="wilson"), abs=1e-5)


def test_the_score_interval_of_a_difference_is_mees():
    # Newcombe (1998), table II: 56/70 against 48/80 gives 0.0533 to 0.3377.
    signs = np.array([1.0, -1.0])
    contrast = VarianceModel(signs, signs / [70 / 150, 80 / 150], np.array([0.8, 0.6]), np.ones(2), 0.0, 150)
    assert (0.2 - contrast.half_width(0.2, Z, -1), 0.2 + contrast.half_width(0.2, Z, 1)) == pytest.approx(
        (0.0533, 0.3377), abs=1e-4
    )


def fixture_log(n, seed):
    rng = np.random.default_rng(seed)
    x = (rng.random(n) < CONTEXTS[1]) * 1
    a = (rng.random(n) < LOGGING[x, 1]) * 1
    return weighted(a, rng.random(n) < MEANS[x, a], LOGGING[x], MEANS[x], TARGET[x])


@pytest.mark.parametrize("difference", [False, True])
def test_empirical_likelihood_agrees_with_a_general_optimiser(difference):
    rows = fixture_log(80, 0)
    w, r = rows.weights, rows.sample.reward
    null = -minimize_scalar(lambda b: -np.log1p(b * (w - 1)).sum(), bounds=(-1 / 7, 1), method="bounded").fun
    corners = np.array([[0, 0], [0, 1], [8, 0], [8, 1]]).T
    for limit in likelihood_interval(w, r, 8, 0.95, difference=difference):

        def margin(b, w, r, v=limit):
            return 1 + b[0] * (w - 1) + b[1] * ((w - difference) * r - v)

        inside = {"type": "ineq", "fun": lambda b: margin(b, *corners)}
        best = minimize(
            lambda b: -np.log(np.maximum(margin(b, w, r), 1e-9)).sum(), [0, 0], constraints=inside, tol=1e-10
        )
        assert -best.fun - null == pytest.approx(stats.f.ppf(0.95, 1, 79) / 2, abs=0.005)


def test_the_betting_bound_matches_a_plain_loop():
    values, depth = betting.scores(rows := fixture_log(200, 0), rows.sample.reward)
    assert values.min() >= -depth
    bound = betting.lower_bound(values, depth, 0, 0.05, anytime=True)
    wealth, peak, squares, total = 1.0, 0.0, 0.25, 0.0
    for t, value in enumerate(values, 1):
        bet = min(np.sqrt(2 * np.log(20) / (squares / t * t * np.log(1 + t))), 0.5 / (depth + bound))
        wealth *= 1 + bet * (value - bound)
        total += value
        peak, squares = max(peak, wealth), squares + (value - total / t) ** 2
    assert peak == pytest.approx(20)


@pytest.mark.parametrize("n", [10, 300])
def test_the_sequence_seldom_ever_passes_the_truth(n):
    logs = (fixture_log(n, seed) for seed in range(300))
    bounds = np.array(
        [betting.lower_bound(*betting.scores(rows, rows.sample.reward), 0, 0.05, anytime=True) for rows in logs]
    )
    assert np.mean(bounds > 0.628) <= 0.05
    assert n < 100 or np.median(bounds) > 0.35
