"""Agents that keep to a constraint, against those that ignore it."""

import math

import numpy as np
import pytest

import ope
from ope.agents import UCB, Batched, Floored
from ope.agents.constrained import ConservativeUCB, PrimalDualBwK, UnknownBaselineUCB
from ope.simulator.constrained import default_arm, knapsack

N, NOTHING, SEEDS = 2000, np.empty(0), range(3)


def spending(run):
    return run.table[["staff", "supplies"]].cumsum().max(axis=1).to_numpy()


@pytest.mark.parametrize(("budget", "batch"), [(0.001, 1), (0.05, 1), (0.35, 1), (0.35, 25)])
def test_the_budget_holds_even_past_the_horizon(budget, batch):
    agent = PrimalDualBwK(3, horizon=500, budget=budget, batch=batch)
    for seed in SEEDS:
        spent = spending(ope.simulate(knapsack(), agent, n=900, batch=batch, seed=seed))[-1]
        assert 500 * budget - batch <= spent <= 500 * budget


def test_pricing_resources_earns_more_than_ucb_stopped_at_the_budget():
    priced, stopped = [], []
    for seed in SEEDS:
        priced.append(ope.simulate(knapsack(), PrimalDualBwK(3, horizon=N, budget=0.35), n=N, seed=seed).expected)
        plain = ope.simulate(knapsack(), "ucb:sigma=0.5", n=N, seed=seed)
        assert spending(plain)[-1] > 2 * 0.35 * N
        stopped.append(np.where(spending(plain) <= 0.35 * N, plain.expected, 0.1))
    best_mixture = 0.5 + 0.3 * (0.35 - 0.2) / (0.9 - 0.2)
    assert np.mean(priced) > max(1.2 * np.mean(stopped), 0.9 * best_mixture)


def test_a_budget_with_no_feedback_is_refused():
    with pytest.raises(ope.InputError, match="not told what the action used"):
        ope.simulate("bernoulli", PrimalDualBwK(3, budget=0.3), n=5)


@pytest.mark.parametrize(
    ("action", "use", "message"),
    [(1, [2], "max_use"), (1, [np.nan], "max_use"), (0, [1], "Set idle"), (1, [0, 0], "now has 2")],
)
def test_feedback_that_would_break_the_promise_is_refused(action, use, message):
    agent = PrimalDualBwK(2, budget=0.3)
    agent.observe(NOTHING, 1, np.ones(1))
    with pytest.raises(ope.InputError, match=message):
        agent.observe(NOTHING, action, np.array(use))


def test_wrappers_keep_each_feedback_just_ahead_of_its_update():
    heard = []

    class Listener:
        def probabilities(self, context):
            return np.full(3, 1 / 3)

        def observe(self, context, action, feedback):
            heard.append(feedback.tolist())

        def update(self, context, action, reward, probability):
            heard.append(action)

    agent, reused = Floored(Batched(Listener(), 3), 0.1), np.zeros(1)
    for action in range(4):
        reused[0] = 10 + action
        if action != 1:
            agent.observe(NOTHING, action, reused)
        agent.update(NOTHING, action, 0.0, 0.5)
    assert heard == [[10], 0, 1, [12], 2]


def least_surplus(run):
    return (np.array([0.5, 0.1, 0.7])[run.table["action"]] - 0.9 * 0.5).cumsum().min()


@pytest.mark.parametrize("batch", [1, 10])
@pytest.mark.parametrize(("kind", "settings"), [(ConservativeUCB, {"baseline_mean": 0.5}), (UnknownBaselineUCB, {})])
def test_it_never_falls_short_of_the_default_and_still_finds_better(kind, settings, batch):
    runs = [ope.simulate(default_arm(), kind(3, batch=batch, **settings), n=N, batch=batch, seed=s) for s in SEEDS]
    assert min(map(least_surplus, runs)) > -1e-9
    assert np.mean([run.expected[-500:] for run in runs]) > 0.62


def test_plain_ucb_does_fall_short():
    assert np.mean([least_surplus(ope.simulate(default_arm(), UCB(3), n=200, seed=seed)) for seed in range(8)]) < -0.2


def test_the_first_exploration_by_hand():
    # Each default round saves 0.15, and an unknown arm may lose 0.35.
    agent = ConservativeUCB(3, baseline_mean=0.5, alpha=0.3)
    for _ in range(3):
        assert agent.probabilities(NOTHING).tolist() == [1, 0, 0]
        agent.update(NOTHING, 0, 0.0, 1.0)
    assert agent.probabilities(NOTHING).tolist() == [0, 0.5, 0.5]
    agent.update(NOTHING, 1, 1.0, 0.5)
    assert agent.upper == pytest.approx([0.5, 1 + math.sqrt(math.log(60) / 2), math.inf])
    assert agent.probabilities(NOTHING).tolist() == [1, 0, 0]


def test_the_knapsack_logs_what_each_action_used():
    use = ope.simulate(knapsack(), "uniform", n=6000).table.groupby("action")[["staff", "supplies"]].mean()
    np.testing.assert_allclose(use, [[0, 0], [0.2, 0.1], [0.9, 0.6]], atol=0.04)
    assert knapsack().policies["best affordable arm"] == "always:1"
    with pytest.raises(ope.InputError, match="starting with 0"):
        knapsack(staff=[0.1, 0.2, 0.3])


def test_agents_are_told_the_constraint():
    assert knapsack(budget=0.2).hints(N) == {"budget": 0.2}
    assert default_arm(means=[0.4, 0.6]).hints(N) == {"baseline_mean": 0.4}
