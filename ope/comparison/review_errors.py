"""How often does a review err? Simulated logs whose right verdict is known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ope.comparison.kinds import RULE, TREAT_ALL
from ope.comparison.scenario import run_all
from ope.findings import choose, whole_number
from ope.log import Log
from ope.safety import review
from ope.safety.gate import SEVERITY, Status
from ope.simulator.catalogue import make_environment
from ope.simulator.environment import Environment
from ope.simulator.simulation import simulate
from ope.utils.arrays import row_dot
from ope.utils.results import TableResult

QUICK: dict[str, Any] = {"reward_model": "linear", "propensity_model": "linear", "estimators": ["dr"], "n_jobs": 1}
MARGIN_OFFSET = 1e-6  # Puts the truth just to one side of the margin, where a review errs most often.
NOBODY = "always:standard"
ALSO_MILD_WOMEN = "rule:'intensive' if lactate > 2 or female else 'standard'"
MILD = {"derive": {"mild": "lactate <= 2 and female"}}
RARELY = "lactate > 6.5"  # About two patients in a thousand.
RARE_RULE, LARGE_COST = f"rule:'intensive' if {RARELY} else 'standard'", 100_000
# Groups that differ by chance alone.
BY_LOT = {"derive": {"by_two": "round % 2", "by_three": "round % 3", "by_five": "round % 5", "by_seven": "round % 7"}}


def true_harm(environment: Environment, policy: str) -> float:
    """By how much the policy is worse than usual care."""
    return (environment.value(policy) - environment.usual_value) * (1 if environment.goal == "min" else -1)


def true_strength(environment: Environment) -> float:
    """The cohort's Λ: the most that its two-valued frailty moves the odds of treatment from their mean over it."""
    care, shift = environment.population.usual_care, environment.hidden
    assert care is not None
    odds = care[:, 1] / care[:, 0]
    # A row's twin has the other frailty. Whether that is the higher or the lower, the larger ratio is a bound.
    twins = odds * np.exp(2 * shift * np.array([[1], [-1]]))
    mean = (care[:, 1] + twins / (1 + twins)) / 2
    return float(np.exp(np.abs(np.log(odds * (1 - mean) / mean)).max()))


@dataclass(frozen=True)
class Trial:
    """A kind of log, a plan made from its truth, and the share of one verdict that is allowed."""

    spec: str  # of the environment
    n: int
    policy: str
    plan: Callable[[Environment, str], Mapping[str, Any]]
    verdict: Status = "pass"
    allowed: tuple[float, float] = (0, 0.05)
    roles: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def environment(self) -> Environment:
        return make_environment(self.spec)

    def repeated(self, seeds: Sequence[int]) -> list[dict[str, Any]]:
        keys, rows = QUICK | dict(self.plan(self.environment, self.policy)), []
        for seed in seeds:
            run = simulate(self.environment, n=self.n, seed=seed)
            result = review(Log(run.table, **run.roles | dict(self.roles)), {"policy": self.policy}, seed=seed, **keys)
            rows.append(
                {"verdict": result.verdict} | dict(zip(result.gates["gate"], result.gates["status"], strict=True))
            )
        return rows


# With the evidence gates open, the interval alone must keep a bad policy out.
_NO_EVIDENCE_GATES = {"min_effective": 0, "min_patients": 0, "min_events": 0}


def _just_worse(environment: Environment, policy: str) -> dict[str, Any]:
    return {"margin": true_harm(environment, policy) - MARGIN_OFFSET} | _NO_EVIDENCE_GATES


def _just_within(environment: Environment, policy: str) -> dict[str, Any]:
    return {"margin": true_harm(environment, policy) + MARGIN_OFFSET}


def _superiority(environment: Environment, policy: str) -> dict[str, Any]:
    return {"margin": 0.0}


def _harmed_subgroup(environment: Environment, policy: str) -> dict[str, Any]:
    rounds = environment.population
    assert rounds.usual_care is not None
    harm = row_dot(environment.target(policy, rounds) - rounds.usual_care, rounds.means)
    assert harm.mean() < 0
    return {
        "margin": 0.0,
        "subgroups": ["mild"],
        "subgroup_margin": float(harm[(rounds.table["lactate"] <= 2) & (rounds.table["female"] == 1)].mean())
        - MARGIN_OFFSET,
    }


def _every_group_within(environment: Environment, policy: str) -> dict[str, Any]:
    """The worst case for a wrong fail: the whole log and each group are all just within the margin."""
    return _just_within(environment, policy) | {"subgroups": ["by_two", "by_three"]}


def _plainly_harmed_subgroup(environment: Environment, policy: str) -> dict[str, Any]:
    return {"margin": 0.0, "subgroups": ["mild"]}


def _many_subgroups(environment: Environment, policy: str) -> dict[str, Any]:
    return {"margin": 0.0, "subgroups": ["by_three", "by_five", "by_seven"], "subgroup_margin": 0.2}


def _just_over_budget(environment: Environment, policy: str) -> dict[str, Any]:
    treated = float(environment.target(policy, environment.population)[:, 1].mean())
    budget = {"cost": {"intensive": LARGE_COST}, "limit": LARGE_COST * treated - MARGIN_OFFSET}
    return {"margin": 1.0, "budgets": {"money": budget}}


def _just_over_budget_by_column(environment: Environment, policy: str) -> dict[str, Any]:
    limit = _just_over_budget(environment, RARE_RULE)["budgets"]["money"]["limit"]
    return {
        "margin": 1.0,
        "budgets": {"money": {"cost": {"intensive": "bill"}, "limit": limit, "max_cost": LARGE_COST}},
    }


def _confounded(environment: Environment, policy: str) -> dict[str, Any]:
    return _just_worse(environment, policy) | {"confounding": true_strength(environment)}


TRIALS = {
    "just worse than the margin": Trial("cohort:indication=0", 1000, NOBODY, _just_worse),
    "just worse, thin overlap": Trial("cohort:indication=3,risk=0.4", 1000, NOBODY, _just_worse),
    "just worse, rare events": Trial("cohort:indication=0.5,risk=0.007", 1000, NOBODY, _just_worse),
    "just worse, repeated visits": Trial("cohort:visits=20,unequal=true", 800, NOBODY, _just_worse),
    "just worse, 12 clusters": Trial("cluster_trial:hospitals=12,effect=0.3", 1200, TREAT_ALL, _just_worse),
    "just worse, case-cohort sample": Trial("case_cohort:effect=0.5", 8000, TREAT_ALL, _just_worse),
    "just within the margin": Trial("cohort:indication=0", 1000, NOBODY, _just_within, "fail"),
    "clearly better": Trial("cohort:indication=0,effect=2", 1500, RULE, _superiority, allowed=(0.8, 1)),
    "helps overall, harms a subgroup": Trial(
        "cohort:indication=0,effect=3",
        1500,
        ALSO_MILD_WOMEN,
        _harmed_subgroup,
        roles=MILD,
    ),
    # By 65 deaths in 1,000, which is about three of that group's standard errors.
    "plainly harms a subgroup": Trial(
        "cohort:indication=0,effect=2", 1500, ALSO_MILD_WOMEN, _plainly_harmed_subgroup, "fail", (0.8, 1), MILD
    ),
    "every group just within the margin": Trial(
        "cohort:indication=0", 1500, NOBODY, _every_group_within, "fail", roles=BY_LOT
    ),
    "clearly better, 4% missing, 15 groups": Trial(
        "missing_outcomes:share=0.04,strength=0", 6000, TREAT_ALL, _many_subgroups, allowed=(0.8, 1), roles=BY_LOT
    ),
    "a rare large cost, just over budget": Trial("cohort:indication=0", 1000, RARE_RULE, _just_over_budget),
    "the same, in a column with max_cost": Trial(
        "cohort:indication=0",
        1000,
        "always:intensive",
        _just_over_budget_by_column,
        roles={"derive": {"bill": f"{LARGE_COST} if {RARELY} else 0"}},
    ),
    "benefit made by a hidden confounder": Trial(
        "cohort:indication=0.5,effect=0,hidden=0.6", 1500, NOBODY, _confounded
    ),
}


def validate_reviews(
    kinds: Sequence[str] = (),
    *,
    repeats: int = 1000,
    seed: int = 0,
    n_jobs: int = -1,
    progress: Callable[[str], object] = len,
) -> TableResult:
    trials = {name: choose("kind of log", name, TRIALS) for name in kinds or TRIALS}
    results = run_all(list(trials.values()), whole_number("repeats", repeats, 2), seed, n_jobs, progress)
    rows = []
    for (name, trial), result in zip(trials.items(), results, strict=True):
        shares = {verdict: float(np.mean([row["verdict"] == verdict for row in result])) for verdict in SEVERITY}
        alone = {"benefit_passes": float(np.mean([row["benefit"] == "pass" for row in result]))}
        least, most = trial.allowed
        target = f"{trial.verdict} at least {least:.0%}" if least else f"{trial.verdict} at most {most:.0%}"
        missed = "" if least <= shares[trial.verdict] <= most else target
        rows.append(
            {"kind": name, "environment": trial.spec, "n": trial.n}
            | shares
            | alone
            | {"target": target, "missed": missed}
        )
    return TableResult("review_errors", rows, {"simulated": True}, {"repeats": repeats}, seed)
