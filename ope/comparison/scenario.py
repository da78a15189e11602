"""One kind of log, simulated and evaluated many times."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

from joblib import Parallel, delayed

from ope.evaluation.analysis import analyse
from ope.evaluation.settings import Settings
from ope.evaluation.sources import whole_log
from ope.log import Log, records_of
from ope.simulator.environment import Environment
from ope.simulator.simulation import fixed_chances, simulate
from ope.utils.arrays import row_dot
from ope.utils.results import seeds
from ope.utils.workers import on_cluster, single_threaded

# What the analysis is told of the propensities, as a change to a simulated log's roles.
PROPENSITIES: dict[str, dict[str, Any]] = {
    "logged": {},
    "taken": {"propensity": "propensity"},
    "estimated": {"propensity": None, "adaptive": False},
}
REPEATS_PER_JOB = 10  # Enough work to be worth sending a scenario to a worker.
PROGRESS_STEPS = 20


@dataclass(frozen=True)
class Scenario:
    labels: Mapping[str, Any]  # what names it in a table
    environment: Environment
    logger: Any
    n: int
    policies: Mapping[str, Any]
    settings: Settings
    floor: float = 0.0
    roles: Mapping[str, Any] = field(default_factory=dict)  # changes to those of the simulated log
    intervals: Sequence[str] = ()  # further kinds to compute from the same fit

    @cached_property
    def truths(self) -> dict[str, float]:
        return {name: self.environment.value(policy, self.n) for name, policy in self.policies.items()}

    @cached_property
    def baseline(self) -> float | None:
        """The baseline's exact value, or None for a learner, whose value depends on its run."""
        if self.settings.baseline is not None:
            return self.truths[self.settings.baseline]
        rounds = self.environment.universe(self.n)
        chances = fixed_chances(self.environment, self.logger, rounds, self.floor)
        return None if chances is None else float(row_dot(chances, rounds.means).mean())

    def once(self, seed: int) -> Iterator[dict[str, Any]]:
        """One log's estimates, each with its truth."""
        run = simulate(self.environment, self.logger, n=self.n, floor=self.floor, seed=seed)
        settings = replace(self.settings, seed=seed, n_jobs=1)
        records = records_of(Log(run.table, **run.roles | dict(self.roles)))
        estimates = analyse(whole_log(records, self.policies, settings), settings).estimates
        baseline = float(run.expected.mean()) if self.baseline is None else self.baseline
        for interval in (settings.interval, *self.intervals):
            for row in estimates.rows(interval):
                truth = self.truths[row["policy"]]
                yield row | {"interval": interval, "truth": truth, "diff_truth": truth - baseline}

    def repeated(self, seeds: Sequence[int]) -> list[dict[str, Any]]:
        with single_threaded():
            return [row for seed in seeds for row in self.once(seed)]


class Repeatable(Protocol):
    def repeated(self, seeds: Sequence[int]) -> list[dict[str, Any]]: ...


def run_all(
    scenarios: Sequence[Repeatable],
    repeats: int,
    seed: int,
    n_jobs: int,
    announce: Callable[[str], object],
    client: Any = None,
) -> list[list[dict[str, Any]]]:
    """Every repeat of every scenario. A repeat's seed does not depend on the workers or on the other scenarios."""
    all_seeds = seeds(seed, repeats)
    batches = [all_seeds[start : start + REPEATS_PER_JOB] for start in range(0, repeats, REPEATS_PER_JOB)]
    jobs = [(index, batch) for index in range(len(scenarios)) for batch in batches]
    if client is None:
        done = Parallel(n_jobs, return_as="generator")(
            delayed(scenarios[index].repeated)(batch) for index, batch in jobs
        )
    else:
        done = (rows for scenario in scenarios for rows in on_cluster(scenario.repeated, batches, client))
    results: list[list[dict[str, Any]]] = [[] for _ in scenarios]
    for count, (rows, (index, _)) in enumerate(zip(done, jobs, strict=True), 1):
        results[index] += rows
        if PROGRESS_STEPS * count // len(jobs) > PROGRESS_STEPS * (count - 1) // len(jobs):
            announce(f"Simulating and evaluating logs: {count / len(jobs):.0%}")
    return results
