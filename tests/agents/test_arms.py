"""Agents that ignore the context, against values worked from their papers' formulas."""

from math import e, exp, log, sqrt

import numpy as np
import pytest
from scipy.special import ndtr

import ope
from ope.agents import Batched, Exp3, Floored, make_agent
from ope.agents.quadrature import largest_beta, largest_normal

NONE = np.empty(0)


def feed(agent, *rewards_by_arm):
    for arm, rewards in enumerate(rewards_by_arm):
        for reward in rewards:
            agent.update(NONE, arm, reward, 0.5)
    return agent.probabilities(NONE)


def ada(z):
    return log((z + e) * sqrt(log(z + e)))


@pytest.mark.parametrize(
    ("spec", "bonuses"),
    [
        ("ucb", [sqrt(4 * log(16)), sqrt(4 * log(16) / 9)]),
        ("ucb:delta=0.1,sigma=3", [3 * sqrt(2 * log(10)), sqrt(2 * log(10))]),
        ("ucb_anytime", [sqrt(2 * log(1 + 11 * log(11) ** 2) / n) for n in (1, 9)]),
        ("moss", [sqrt(4 * log(8)), 0]),
        ("moss:sigma=0.5", [sqrt(log(8)), 0]),
        ("ocucb", [sqrt(3 * log(32 / 11) / n) for n in (1, 9)]),
        ("ada_ucb", [sqrt(2 * ada(16 / (1 + 1))), sqrt(2 / 9 * ada(16 / (3 + 9)))]),
    ],
)
def test_index_after_one_pull_and_nine(spec, bonuses):
    for lead, expected in [(-1e-9, [1, 0]), (1e-9, [0, 1])]:
        agent = make_agent(spec, n_actions=2, horizon=16)
        assert feed(agent, [0.0], [bonuses[0] - bonuses[1] + lead] * 9).tolist() == expected


def test_unplayed_arms_come_first_and_ties_are_split():
    assert feed(make_agent("ucb", n_actions=3), [100]).tolist() == [0, 0.5, 0.5]
    assert feed(make_agent("ucb", n_actions=3), [1, 0, 0], [0, 0, 0], [0, 0, 1]).tolist() == [0.5, 0, 0.5]


def test_epsilon_greedy_and_boltzmann():
    assert feed(make_agent("epsilon_greedy:epsilon=0.3", n_actions=3), [0], [1], [1]) == pytest.approx(
        [0.1, 0.45, 0.45]
    )
    assert feed(make_agent("boltzmann:eta=2", n_actions=2), [0, 1], [1]) == pytest.approx([1 / (1 + e), e / (1 + e)])


def test_explore_then_commit_never_reconsiders():
    agent = make_agent("etc:m=2", n_actions=3)
    assert feed(agent, [1, 1], [0]).tolist() == [0, 0.5, 0.5]
    assert feed(agent, [], [1], [0, 0]).tolist() == [1, 0, 0]
    assert feed(agent, [0] * 20, [1] * 20).tolist() == [1, 0, 0]


def test_successive_elimination_drops_an_arm_when_the_limits_part():
    # The radius is sqrt(4 / N), so limits about 0 and 1 touch at 16 pulls.
    agent = make_agent(f"successive_elimination:delta={exp(-2)}", n_actions=2)
    assert feed(agent, [1] * 15).tolist() == [0, 1]
    assert feed(agent, [], [0] * 15).tolist() == [0.5, 0.5]
    assert feed(agent, [1] * 2, [0]).tolist() == [1, 0]
    assert feed(agent, [], [5] * 100).tolist() == [1, 0]


def test_improved_ucb_phases():
    # The phases end at ⌈2 log 1000⌉ = 14 and ⌈8 log 250⌉ = 45 pulls, and drop gaps over about 1 and ½.
    agent = make_agent("improved_ucb", n_actions=3, horizon=1000)
    assert feed(agent, [1] * 14, [0.6] * 14, [0.4] * 13).tolist() == [0, 0, 1]
    assert feed(agent, [], [], [0.4]) == pytest.approx([1 / 3] * 3)
    assert feed(agent, [1] * 31, [0.6] * 31, [0.4] * 30).tolist() == [0, 0, 1]
    assert feed(agent, [], [], [0.4]).tolist() == [0.5, 0.5, 0]


def test_median_elimination_halves_on_fresh_samples():
    # ⌈16 log 12⌉ = 40 pulls, then ⌈(4 / 0.375²) log 24⌉ = 91.
    agent = make_agent("median_elimination:epsilon=2,delta=0.5,scale=1", n_actions=4)
    assert feed(agent, [0] * 40, [1] * 40, [0.5] * 40, [0] * 39).tolist() == [0, 0, 0, 1]
    assert feed(agent, [], [], [], [0]).tolist() == [0, 0.5, 0.5, 0]
    assert feed(agent, [1] * 5, [0.5] * 91, [0.6] * 90).tolist() == [0, 0, 1, 0]
    assert feed(agent, [], [], [0.6]).tolist() == [0, 0, 1, 0]
    assert feed(agent, [], [1] * 500, [0] * 500).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("spec", "eta", "gamma"),
    [
        ("exp3", sqrt(log(3) / 30), 0),
        ("exp3_ix", sqrt(2 * log(3) / 30), sqrt(2 * log(3) / 30) / 2),
        ("exp3_ix:eta=0.5,gamma=0.1", 0.5, 0.1),
    ],
)
def test_exp3_weighs_losses_by_the_probability_that_was_used(spec, eta, gamma):
    agent = make_agent(spec, n_actions=3, horizon=10)
    agent.update(NONE, 0, 0.25, 0.5)
    agent.update(NONE, 2, 0.0, 0.1)
    weights = np.array([exp(-eta * 0.75 / (0.5 + gamma)), 1, exp(-eta / (0.1 + gamma))])
    assert agent.probabilities(NONE) == pytest.approx(weights / weights.sum())
    with pytest.raises(ope.InputError, match="probability must be above 0"):
        agent.update(NONE, 0, 1.0, 0.0)


@pytest.mark.parametrize("name", ["thompson_beta", "thompson_gaussian", "mots"])
@pytest.mark.parametrize(
    ("counts", "wins"),
    [
        ([1, 1, 2], [0, 1, 1]),
        ([3, 40, 2000], [1, 22, 1200]),
        ([300, 300, 5], [150, 160, 0]),
        ([200, 200, 400], [100, 100, 200]),  # The caps of MOTS tie.
        ([50, 2000, 9], [50, 1990, 9]),
    ],
)
def test_thompson_chances_match_sampling(name, counts, wins):
    n, s, rng, shape = np.array(counts), np.array(wins), np.random.default_rng(0), (200_000, 3)
    if name == "thompson_beta":
        draws = rng.beta(1 + s, 1 + n - s, shape)
    elif name == "thompson_gaussian":
        draws = rng.normal(s / n, 1 / np.sqrt(n), shape)
    else:
        caps = s / n + np.sqrt(4 / n * np.log(max(500, n.sum() + 1) / (3 * n)).clip(0))
        draws = np.minimum(rng.normal(s / n, 1 / np.sqrt(0.9 * n), shape), caps)
    top = draws == draws.max(axis=1, keepdims=True)
    history = [[1] * won + [0] * (count - won) for count, won in zip(counts, wins, strict=True)]
    chances = feed(make_agent(name, n_actions=3, horizon=500), *history)
    assert chances == pytest.approx((top / top.sum(axis=1, keepdims=True)).mean(axis=0), abs=0.006)


def test_quadrature_matches_closed_forms():
    rng = np.random.default_rng(0)
    for sds in 10 ** rng.uniform(-4, 2, (200, 2)):
        means = 1000 + rng.normal(size=2) * sds.max()
        exact = ndtr((means[0] - means[1]) / np.hypot(*sds))
        assert largest_normal(means, sds)[0] == pytest.approx(exact, abs=0.002)
    assert largest_beta(np.array([1.0, 2, 7]), np.ones(3)) == pytest.approx([0.1, 0.2, 0.7])


@pytest.mark.parametrize(
    ("spec", "bound"),
    [
        ("etc:m=20", 20 * 1.5 + 940 * (0.5 * exp(-1.25) + exp(-5))),
        ("ucb", 4.5 + 16 * log(1000) * 3),
        ("exp3", 2 * sqrt(3000 * log(3))),
        ("exp3_ix", 2 * sqrt(6000 * log(3)) + (sqrt(6000 / log(3)) + 1) * log(40)),
        ("exp4", sqrt(6000 * log(3 + 2 * 6))),
        ("etc:m=400", None),
        ("ucb:delta=0.001", None),
        ("ucb:sigma=0.5", None),
        ("exp3:eta=0.1", None),
        ("exp3_ix:eta=0.1", None),
        ("exp3_ix:gamma=0", None),
        ("exp4:eta=0.1", None),
    ],
)
def test_stated_bounds(spec, bound):
    agent = make_agent(spec, n_actions=3, n_features=2, horizon=1000)
    assert agent.regret_bound(np.array([0, 0.5, 1])) == pytest.approx(bound)


@pytest.mark.parametrize(
    ("name", "environment", "gaps"),
    [
        ("etc", "gaussian:means=[1,0.5,0]", [0, 0.5, 1]),
        ("ucb", "gaussian:means=[1,0.5,0]", [0, 0.5, 1]),
        ("exp3", "adversarial:n_actions=3", None),
        ("exp3_ix", "adversarial:n_actions=3", None),
        ("exp4", "adversarial:n_actions=3", None),
    ],
)
def test_regret_stays_within_a_bound_that_uniform_play_breaks(name, environment, gaps):
    runs = [ope.simulate(environment, name, n=4000, seed=seed) for seed in range(5)]
    bound = runs[0].agent.regret_bound(gaps)
    assert np.mean([run.regret[-1] for run in runs]) < bound < ope.simulate(environment, "uniform", n=4000).regret[-1]


def test_floor_mixes_and_passes_on_the_real_probability():
    agent = Floored(make_agent("ucb", n_actions=3), 0.1)
    assert feed(agent, [0], [1], [0]) == pytest.approx([0.1, 0.8, 0.1])
    run = ope.simulate("bernoulli", Floored(Exp3(3, eta=1), 0.2), n=100)
    losses = ((1 - run.table["reward"]) / run.table["propensity"]).groupby(run.table["action"]).sum()
    assert run.agent.agent.losses == pytest.approx(losses.to_numpy())


def test_batches_arrive_whole_in_order_and_unaltered():
    class Recorder(list):
        def probabilities(self, context):
            return np.full(3, 1 / 3)

        def update(self, context, *rest):
            self.append((context[0], *rest))

    agent, context = Batched(Recorder(), 3), np.zeros(1)
    for turn in range(7):
        context[0] = turn
        agent.update(context, 1, 0.5, 0.25)
        assert agent.agent == [(row, 1, 0.5, 0.25) for row in range((turn + 1) // 3 * 3)]


def test_wrappers_refuse_bad_settings():
    with pytest.raises(ope.InputError, match="at most 1/3"):
        Floored(Exp3(3), 0.4).probabilities(NONE)
    with pytest.raises(ope.InputError, match="floor must be"):
        Floored(Exp3(3), -0.1)
    with pytest.raises(ope.InputError, match="size must be"):
        Batched(Exp3(3), 0)


@pytest.mark.parametrize("wrapper", [Floored, Batched])
@pytest.mark.parametrize("agent", ["ucb", Exp3])
def test_a_wrapper_needs_an_agent(wrapper, agent):
    with pytest.raises(ope.InputError, match="must be an agent"):
        wrapper(agent, 1)


def test_a_setting_whose_square_would_vanish_is_refused():
    with pytest.raises(ope.InputError, match="too small"):
        make_agent("improved_ucb:sigma=1e-300", n_actions=2)
