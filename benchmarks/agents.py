"""Rounds a second through the simulator. Exits with 1 if an agent misses its target."""

import sys
import time

import ope
from ope.simulator.catalogue import make_environment

ROUNDS, REPEATS = 30_000, 9
TEN_ARMS = "bernoulli:means=[0.05,0.15,0.25,0.35,0.45,0.55,0.65,0.75,0.85,0.95]"
CASES = [
    ("ucb", "10 arms", TEN_ARMS, 50_000),
    ("linucb", "5 arms, 10 features", "linear:n_actions=5,n_features=10", 15_000),
]


def rate(agent: str, spec: str) -> float:
    """The best of a few runs, since other work on the machine can only slow a run down."""
    environment, seconds = make_environment(spec), []
    for seed in range(REPEATS):
        start = time.perf_counter()
        ope.simulate(environment, agent, n=ROUNDS, seed=seed)
        seconds.append(time.perf_counter() - start)
    return ROUNDS / min(seconds)


def main() -> int:
    missed = False
    for agent, size, spec, target in CASES:
        measured = rate(agent, spec)
        missed |= measured < target
        print(f"{agent} ({size}): {measured:,.0f} rounds/s, target {target:,}{', MISSED' if measured < target else ''}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
