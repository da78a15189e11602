"""Contextual agents, against plain implementations that keep the whole history."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

import ope
from ope.agents import OLRUCB, Exp4, LassoBandit, LinUCB, SharedLinUCB, SupLinUCB, ThompsonLinear, make_agent
from ope.agents.regression import Ridge, SparseFit

NONE = np.empty(0)


def ridge_fit(rows, rewards, x, ridge):
    """The mean and width at x, and log(det V / det V₀)."""
    rows = np.reshape(rows, (-1, len(x)))
    gram = ridge * np.eye(len(x)) + rows.T @ rows
    mean = x @ np.linalg.solve(gram, rows.T @ np.array(rewards))
    return mean, np.sqrt(x @ np.linalg.solve(gram, x)), np.linalg.slogdet(gram / ridge)[1]


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("delta", [None, 0.1])
def test_linucb_matches_a_plain_loop(shared, delta):
    rng = np.random.default_rng(0)
    agent = (SharedLinUCB if shared else LinUCB)(3, 6, alpha=0.7, ridge=2, delta=delta, norm=1.5)
    own = [([], []) for _ in range(3)]
    history = [own[0]] * 3 if shared else own
    for _ in range(200):
        context = rng.normal(size=6)
        rows = [np.r_[1, context[2 * arm : 2 * arm + 2] if shared else context] for arm in range(3)]
        indices = []
        for past, x in zip(history, rows, strict=True):
            mean, width, log_det = ridge_fit(*past, x, 2)
            radius = np.sqrt(2) * 1.5 + 0.7 * np.sqrt(2 * np.log((1 if shared else 3) / 0.1) + log_det)
            indices.append(mean + (radius if delta else 0.7) * width)
        top = np.isclose(indices, max(indices), rtol=1e-12)
        assert agent.probabilities(context) == pytest.approx(top / top.sum())
        action, reward = rng.integers(3), rng.normal()
        agent.update(context, action, reward, 1 / 3)
        history[action][0].append(rows[action])
        history[action][1].append(reward)


def test_ridge_is_accurate_on_natural_scales():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(2000), rng.normal([66, 250_000, 1.7e9], [13, 60_000, 1e7], (2000, 3))])
    y = 0.02 * x[:, 1] + rng.normal(size=2000)
    model = Ridge(1, 1.0)
    for row, target in zip(x, y, strict=True):
        model.add(row[None], 0, target)
    theta, loss, *_ = np.linalg.lstsq(np.vstack([x, np.eye(4)]), np.r_[y, np.zeros(4)], rcond=1e-16)
    assert model.predict(x[:20])[0] == pytest.approx(x[:20] @ theta, abs=1e-5)
    assert model.loss == pytest.approx(loss[0], rel=1e-5)


def test_linear_thompson_matches_sampled_parameters():
    rng, agent, context = np.random.default_rng(0), ThompsonLinear(3, 2, sigma=2, ridge=3), np.array([0.5, -1])
    draws = []
    for arm, n in enumerate([2, 10, 80]):
        x, y = np.column_stack([np.ones(n), rng.normal(size=(n, 2))]), rng.normal(arm / 3, 1, n)
        for row, reward in zip(x, y, strict=True):
            agent.update(row[1:], arm, reward, 0.5)
        inverse = np.linalg.inv(3 * np.eye(3) + x.T @ x)
        draws.append(rng.multivariate_normal(inverse @ x.T @ y, 4 * inverse, 200_000) @ np.r_[1, context])
    assert agent.probabilities(context) == pytest.approx(np.bincount(np.argmax(draws, axis=0)) / 200_000, abs=0.006)


def test_sup_linucb_matches_a_plain_loop():
    rng, agent = np.random.default_rng(0), SupLinUCB(3, 3, horizon=64, alpha=0.6, shared=True)
    stages = {stage: ([], []) for stage in (1, 2, 3)}
    for _ in range(300):
        context, live, store = rng.normal(size=3), [0, 1, 2], None
        for stage, past in stages.items():
            fits = {arm: ridge_fit(*past, np.r_[1, context[arm]], 1) for arm in live}
            upper = {arm: mean + 0.6 * width for arm, (mean, width, _) in fits.items()}
            if choices := [arm for arm in live if 0.6 * fits[arm][1] > 2**-stage]:
                store = past
                break
            live = [arm for arm in live if upper[arm] >= max(upper.values()) - 2 ** (1 - stage)]
        choices = choices or [max(upper, key=upper.get)]
        assert np.flatnonzero(agent.probabilities(context)).tolist() == choices
        action = rng.choice(choices)
        reward = context[action] + rng.normal(0, 0.3)
        agent.update(context, action, reward, 1 / len(choices))
        if store is not None:
            store[0].append([1, context[action]])
            store[1].append(reward)
    assert all(rewards for _, rewards in stages.values())


def test_arm_features_may_be_any_function_of_the_context():
    def doses(context):
        return np.array([[dose, dose * context[0]] for dose in (-1, 0, 1)])

    rng, agent = np.random.default_rng(0), SharedLinUCB(3, 1, arm_features=doses)
    for context, action in zip(rng.normal(size=(200, 1)), rng.integers(3, size=200), strict=True):
        agent.update(context, action, (action - 1) * context[0], 1 / 3)
    assert [agent.probabilities(np.array([x])).argmax() for x in (-1.0, 1.0)] == [0, 2]


def test_exp4_matches_a_plain_loop():
    experts = [lambda x: 0, lambda x: int(x[0] > 0), lambda x: np.array([0.2, 0.3, 0.5]), lambda x: 2]
    rng, agent = np.random.default_rng(0), Exp4(3, experts=experts, horizon=50)
    eta, trust = np.sqrt(2 * np.log(4) / (50 * 3)), np.full(4, 0.25)
    for context in rng.normal(size=(50, 1)):
        advice = np.array([[1, 0, 0], [context[0] <= 0, context[0] > 0, 0], [0.2, 0.3, 0.5], [0, 0, 1]])
        assert agent.probabilities(context) == pytest.approx(trust @ advice)
        action, reward, probability = rng.integers(3), rng.random(), rng.uniform(0.2, 0.6)
        agent.update(context, action, reward, probability)
        trust *= np.exp(eta * advice @ (1 - (np.arange(3) == action) * (1 - reward) / probability))
        trust /= trust.sum()


def test_exp4_finds_a_threshold_on_a_natural_scale():
    rng, agent = np.random.default_rng(0), Exp4(2, 2, horizon=600)
    for context, action in zip(rng.normal([2, 66], [1, 13], (600, 2)), rng.integers(2, size=600), strict=True):
        agent.update(context, action, float(action == (context[1] > 66)), 0.5)
    assert [agent.probabilities(np.array([2.0, age]))[1] for age in (55, 77)] == pytest.approx([0, 1], abs=0.01)


def test_per_context_keeps_bins_apart():
    agent = make_agent("per_context:base=ucb:delta=0.5,width=[10,0]", n_actions=2, n_features=2)
    agent.update(np.array([61.0, 1]), 0, 1.0, 0.5)
    chances = [agent.probabilities(np.array(x))[1] for x in ([69.0, 1], [70.0, 1], [61.0, 0])]
    assert chances == [1, 0.5, 0.5]


def test_per_context_refuses_continuous_contexts():
    with pytest.raises(ope.InputError, match="more than 256 distinct contexts. Bin"):
        ope.simulate("linear", "per_context", n=300)


def test_sparse_fit_is_a_lasso_on_standardised_data():
    rng, fit = np.random.default_rng(0), SparseFit(21)
    x = rng.normal(66, 13, (11, 20))
    y = 50 + x[:, 0] + rng.normal(size=11)
    for row, reward in zip(x, y, strict=True):
        fit.add(np.r_[row, 0.1], reward, 0.4)
    standard = (x - x.mean(axis=0)) / x.std(axis=0)
    expected = y.std() * Lasso(alpha=0.2).fit(standard, y / y.std()).predict(standard)
    assert [fit.predict(np.r_[row, 0.1]) for row in x] == pytest.approx(expected, rel=1e-4)


def test_lasso_forces_samples_on_the_doubling_schedule():
    agent, forced = LassoBandit(2, 0, q=2), []
    for turn in range(70):
        action = int(agent.probabilities(NONE)[1] > 0)
        agent.update(NONE, action, 1.0 - action, 1.0)
        forced += [turn] * action
    assert forced == [4 * (2**level - 1) + step for level in range(5) for step in range(2)]


@pytest.mark.parametrize(("h", "expected"), [(1.9, [1, 0]), (2.1, [0, 1])])
def test_lasso_picks_only_from_the_forced_samples_shortlist(h, expected):
    agent = LassoBandit(2, 0, q=1, h=h)
    for action, reward in [(0, 1), (1, 0), (0, 1), (1, 0), (1, 9)]:
        agent.update(NONE, action, reward, 0.5)
    assert agent.probabilities(NONE).tolist() == expected


def test_olr_ucb_regresses_on_predictions_made_before_the_reward():
    # Arm 0's predictions are 0, 2 and 3, so its estimate is 5/4 with width ½; arm 1's is 0 with width 1.
    regret = 2 * 3 * np.log(4)
    beta = 1 + 2 * regret + 32 * np.log((np.sqrt(8) + np.sqrt(1 + regret)) / 0.05)
    balance = 2.5 / np.sqrt(1 + beta - (13 - 25 / 4))
    for factor, expected in [(0.9999, [1, 0]), (1.0001, [0, 1])]:
        agent = OLRUCB(2, 0, sigma=1, scale=factor * balance)
        for reward in (2, 4, 100):
            agent.update(NONE, 0, reward, 0.5)
        assert agent.probabilities(NONE).tolist() == expected


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: make_agent("linucb_shared", n_actions=3, n_features=10), "does not split into 3 equal blocks"),
        (lambda: SharedLinUCB(3, 0, arm_features=lambda x: np.eye(2)).probabilities(NONE), "each of the 3 actions"),
        (lambda: LinUCB(2, 3).probabilities(np.ones(2)), "contexts of 3 numbers"),
        (lambda: LinUCB(2, 1).probabilities(np.array([np.nan])), "missing or infinite"),
        (lambda: Exp4(2, experts=[lambda x: 2]).probabilities(NONE), "An expert gave 2"),
        (lambda: make_agent("per_context:width=[1,2]", n_actions=2).probabilities(np.ones(3)), "width lists 2"),
    ],
)
def test_contexts_that_do_not_fit_are_refused(attempt, message):
    with pytest.raises(ope.InputError, match=message):
        attempt()


def test_per_context_passes_on_feedback_and_the_batch_size():
    agent, context = ope.agents.PerContext(ope.agents.CausalUCB(2, parents=np.full((2, 2), 0.5))), np.ones(1)
    agent.observe(context, 0, np.ones(1))
    agent.update(context, 0, 1.0, 0.5)
    assert list(agent.agents[1.0,].counts) == [0, 1]
    run = ope.simulate("default_arm", "per_context:base=conservative_ucb", n=20, batch=20)
    assert run.agent.agent.agents[()].batch == 20
