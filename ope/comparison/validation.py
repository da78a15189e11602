"""Does the default interval cover? The kinds of log that it is held to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ope.comparison.performance import summarise
from ope.comparison.scenario import PROPENSITIES, Scenario, run_all
from ope.evaluation.settings import Settings
from ope.findings import choose, whole_number
from ope.simulator.catalogue import make_environment
from ope.utils.results import TableResult

MIN_COVERAGE = 0.93  # About three Monte Carlo errors below 95%, over 1,000 logs.
MAX_MISS = 0.045  # On one side: the nominal 2.5%, with the same two points of slack.
MAX_EASY_WIDTH = 1.10  # Relative to the plain bootstrap, on the logs where that already covers.
ROUNDING = 1e-9  # A share that is exactly on its target meets it.
PLAIN = "percentile"
RULE, EVERYONE = "rule:'intensive' if lactate > 2 else 'standard'", "always:intensive"


@dataclass(frozen=True)
class Kind:
    environment: str
    n: int
    policy: str = EVERYONE
    easy: bool = False
    logger: str = "usual_care"
    floor: float = 0.0
    propensities: str = "logged"
    baseline: str | None = None
    options: dict[str, Any] = field(default_factory=dict)


MANY = "linear:n_actions=12,n_features=3,binary=true,sharpness=2"
KINDS = {
    "plain trial": Kind("cohort:indication=0", 1000, RULE, easy=True),
    "trial, measured outcome": Kind("cohort:indication=0,outcome=score", 500, easy=True),
    "observational, good overlap": Kind("cohort:indication=0.5", 1500, RULE, easy=True),
    "estimated propensities": Kind("cohort:indication=0.6", 1500, easy=True, propensities="estimated"),
    "wrong reward model": Kind("cohort:indication=0.6", 1000, easy=True, options={"reward_model": "mean"}),
    "default models": Kind("cohort:indication=0.5", 600, RULE, easy=True, options={"reward_model": "auto"}),
    "repeated visits": Kind("cohort:indication=0.5,visits=12", 960, easy=True),
    "unequal visit counts": Kind("cohort:visits=10,unequal=true,outcome=score", 400),
    "ten patients": Kind("cohort:indication=0.5,visits=60,outcome=score", 600),
    "ten patients, binary": Kind("cohort:indication=0.5,visits=60", 600, RULE),
    "thin overlap": Kind("cohort:indication=3,risk=0.4", 1000),
    "thin overlap, measured outcome": Kind("cohort:indication=3,outcome=score", 1000),
    "thin overlap, estimated": Kind("cohort:indication=2.5,risk=0.4", 1000, propensities="estimated"),
    "rare events": Kind("cohort:indication=0.5,risk=0.007", 1000),
    "rare events, repeated visits": Kind("cohort:indication=0.5,risk=0.007,visits=8", 1200),
    "rare events, against a policy": Kind("cohort:risk=0.007", 1000, baseline="always:standard"),
    "skewed costs": Kind("cohort:outcome=cost", 500),
    "skewed costs, repeated visits": Kind("cohort:outcome=cost,visits=6,unequal=true", 600, RULE),
    "a bandit's own log": Kind("bernoulli:means=[0.4,0.5,0.6]", 800, "always:0", logger="thompson_beta", floor=0.01),
    "a contextual bandit's log": Kind("linear:n_actions=3,n_features=2", 800, "always:0", logger="linucb", floor=0.03),
    "unsupported actions": Kind("cohort:withheld=0.2", 1000),
    "unsupported, estimated": Kind(
        "cohort:indication=0.5,withheld=0.2", 1000, propensities="estimated", options={"propensity_model": "auto"}
    ),
    "many actions": Kind(MANY, 1000, "always:0"),
    "many actions, taken propensity only": Kind(MANY, 1000, "always:0", propensities="taken"),
}


def misses(row: dict[str, Any]) -> list[str]:
    """The targets that a kind fails."""
    failed = []
    for prefix, what in (("", "value"), ("diff_", "difference")):
        checks = {
            "coverage": row[f"{prefix}coverage"] >= MIN_COVERAGE - ROUNDING,
            "one side": max(row[f"{prefix}too_high"], row[f"{prefix}too_low"]) <= MAX_MISS + ROUNDING,
            "width": not row["easy"] or row[f"{prefix}width_ratio"] <= MAX_EASY_WIDTH,
        }
        failed += [f"{name} of the {what}" for name, met in checks.items() if not met]
    return failed


def _scenario(name: str, kind: Kind) -> Scenario:
    policies = {"policy": kind.policy} | ({"baseline": kind.baseline} if kind.baseline else {})
    options: dict[str, Any] = {"reward_model": "linear", "propensity_model": "linear"} | kind.options
    settings = Settings.of(estimators=["dr"], baseline=kind.baseline and "baseline", **options)
    labels = {"kind": name, "easy": kind.easy, "environment": kind.environment, "n": kind.n}
    environment, roles = make_environment(kind.environment), PROPENSITIES[kind.propensities]
    return Scenario(labels, environment, kind.logger, kind.n, policies, settings, kind.floor, roles, [PLAIN])


def validate(
    kinds: Sequence[str] = (),
    *,
    repeats: int = 1000,
    seed: int = 0,
    n_jobs: int = -1,
    progress: Callable[[str], object] = len,
) -> TableResult:
    """A row for each kind of log: the default interval's coverage and width, beside the plain bootstrap's."""
    scenarios = [_scenario(name, choose("kind of log", name, KINDS)) for name in kinds or KINDS]
    rows = []
    for scenario, result in zip(
        scenarios, run_all(scenarios, whole_number("repeats", repeats, 2), seed, n_jobs, progress), strict=True
    ):
        ours, plain = summarise(scenario.labels, [row for row in result if row["policy"] == "policy"])
        for prefix in ("", "diff_"):
            ours[f"{prefix}plain_coverage"] = plain[f"{prefix}coverage"]
            ours[f"{prefix}width_ratio"] = ours[f"{prefix}width"] / plain[f"{prefix}width"]
        rows.append(ours | {"missed": "; ".join(misses(ours))})
    targets = {"min_coverage": MIN_COVERAGE, "max_miss": MAX_MISS, "max_easy_width": MAX_EASY_WIDTH}
    return TableResult("coverage", rows, {"simulated": True}, {"repeats": repeats} | targets, seed)
