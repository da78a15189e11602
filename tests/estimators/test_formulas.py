import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ope.estimators import ESTIMATORS, tune
from ope.estimators.terms import value_of
from tests.helpers import weighted


def random_rows(seed, n=30, k=3):
    rng = np.random.default_rng(seed)
    logging, target = rng.dirichlet(np.ones(k), (2, n))
    action = [rng.choice(k, p=chances) for chances in logging]
    return weighted(action, rng.random(n), logging, rng.random((n, k)), target)


def by_loop(rows, tau):
    """Each row's term for each estimator, one number at a time."""
    s, terms = rows.sample, []
    for a, r, mu, q, pi in zip(s.action, s.reward, s.logging, s.predictions, rows.target, strict=True):
        w = pi[a] / mu[a]
        model = sum(pi[b] * q[b] for b in range(len(q)))
        heavy = [b for b in range(len(q)) if pi[b] / mu[b] > tau]
        terms.append(
            {
                "w": w,
                "is": w * r,
                "regression": model,
                "dr": model + w * (r - q[a]),
                "switch": (w * r if w <= tau else 0) + sum(pi[b] * q[b] for b in heavy),
                "switch_dr": model + (w * (r - q[a]) if w <= tau else 0),
                "dr_shrink": model + tau**2 * w / (w**2 + tau**2) * (r - q[a]),
                "correction": w * (r - q[a]),
                "modelled": sum(pi[b] for b in heavy),
            }
        )
    return {name: np.array([term[name] for term in terms]) for name in terms[0]}


@given(st.integers(0, 10**6), st.floats(0.01, 10))
def test_estimators_match_a_plain_loop(seed, tau):
    rows = random_rows(seed)
    loop = by_loop(rows, tau)
    for name in ("is", "regression", "dr", "switch", "switch_dr", "dr_shrink"):
        assert value_of(ESTIMATORS[name](rows, tau)) == pytest.approx(loop[name].mean())
    assert value_of(ESTIMATORS["wis"](rows, tau)) == pytest.approx(loop["is"].sum() / loop["w"].sum())
    normalised = loop["regression"].mean() + loop["correction"].sum() / loop["w"].sum()
    assert value_of(ESTIMATORS["sndr"](rows, tau)) == pytest.approx(normalised)


@pytest.mark.parametrize("name", ["switch", "switch_dr"])
@pytest.mark.parametrize("seed", range(4))
def test_tuning_minimises_the_papers_criterion(name, seed):
    rows = random_rows(seed, n=60)

    def criterion(tau):
        loop = by_loop(rows, tau)
        return ((loop[name] - loop[name].mean()) ** 2).sum() / 60**2 + loop["modelled"].mean() ** 2

    weights = rows.target / rows.sample.logging
    best = min(criterion(tau) for tau in np.geomspace(weights.min(), weights.max(), 21))
    assert criterion(tune(name, rows, 1.0, 60)) == pytest.approx(best)
