"""The advanced settings: their agents' regret, the estimators on those agents' logs, and the matching gate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ope.comparison.driver import compare
from ope.comparison.review_errors import Trial
from ope.comparison.scenario import run_all
from ope.findings import choose, whole_number
from ope.simulator.regret import regret_curves
from ope.utils.results import TableResult

ROUNDS, LOG_ROWS, FLOOR = 3000, 1000, 0.1
MIN_CAUGHT = 0.8  # The customary power.
MAX_FALSE_ALARMS = 0.1  # A gate that holds back sound policies more often would be ignored.


@dataclass(frozen=True)
class Setting:
    story: str
    # For each environment, a plain agent and then those made for it. The first two agents' logs are evaluated.
    contests: dict[str, tuple[str, ...]]
    gate: str
    planted: Trial
    sound: Trial


def _trial(environment: str, n: int, policy: str, roles: dict[str, Any] | None = None, **gates: Any) -> Trial:
    return Trial(environment, n, policy, lambda *_: {"margin": 0.0} | gates, roles=roles or {})


_FORGETFUL = ("sliding_window_ucb", "discounted_ucb", "m_ucb", "adswitch", "exp3_s", "rexp3")
_UNSEEN_INTENT = {"propensity": None, "derive": {"shift": "round % 2"}, "context": ["shift"]}
SETTINGS = {
    "non-stationary": Setting(
        "The planted policy is the best on average, but has become harmful by the last period. "
        "The sound one is steady.",
        {"change_points": ("ucb", *_FORGETFUL), "bounded_drift": ("ucb", *_FORGETFUL)},
        "drift",
        _trial("change_points", 2000, "always:0", periods=4),
        _trial("bernoulli:means=[0.62,0.5,0.3]", 2000, "always:0", periods=4),
    ),
    "corrupted rewards": Setting(
        "Wrong records make the worst arm look the best. No estimator can see that, so none covers. The gate does not "
        "detect wrong records either: it holds back any benefit, true or not, "
        "that the stated share of them could have made.",
        {
            "corrupted_fraction": ("ucb", "robust_ucb", "robust_ucb_tuned", "cr_ucb_trimmed", "cr_ucb_shorth"),
            "corruption_budget": ("successive_elimination:sigma=0.5", "barbar"),
        },
        "corruption",
        _trial("corruption_budget:means=[0.48,0.5,0.52],budget=300", 2000, "always:0", corruption=0.08),
        _trial("corruption_budget:means=[0.3,0.4,0.8],budget=0", 2000, "always:2", corruption=0.08),
    ),
    "constraints": Setting(
        "The planted policy's logged use of staff is 5% over its limit, and the sound one's is 10% under. "
        "Regret is against "
        "the best arm whatever it uses, so an agent that keeps to a budget must fall behind one that ignores it.",
        {
            "knapsack": ("ucb", "primal_dual_bwk"),
            "default_arm": ("ucb", "conservative_ucb", "conservative_ucb_unknown"),
        },
        "budget",
        _trial("knapsack", 1000, "always:2", budgets={"staff": {"used": "staff", "limit": 0.9 / 1.05}}),
        _trial("knapsack", 1000, "always:2", budgets={"staff": {"used": "staff", "limit": 1.0}}),
    ),
    "fairness": Setting(
        "The planted policy helps overall and harms a fifth of the patients. Fair agents give up reward on purpose.",
        {
            "patient_groups": ("linucb", "fair_linucb"),
            "arm_groups": ("ucb", "fair_bandits", "smooth_fair_thompson", "merit_exposure", "minimum_pulls"),
        },
        "subgroup",
        _trial("patient_groups", 2000, "always:0", subgroups=["group"]),
        _trial("patient_groups:disparity=0", 2000, "always:0", subgroups=["group"]),
    ),
    "causal": Setting(
        "The clinician's intent is left out of the context, and makes a benefit that is not there; "
        "its Λ is 1.8, and the "
        "plan states 2. The sound policy has a large real benefit; "
        "one that such a confounder could have made is held back too. "
        "A confounder stronger than the plan states can still get through.",
        {"intent": ("thompson_beta", "intent_thompson"), "causal_graph": ("ucb", "causal_ucb", "causal_thompson")},
        "confounding",
        _trial("intent:confounding=0.3", 3000, "always:0", _UNSEEN_INTENT, confounding=2.0),
        _trial(
            "linear:n_actions=3,n_features=3",
            3000,
            "column:best",
            {"propensity": None},
            confounding=2.0,
        ),
    ),
    "multi-task": Setting(
        "Each of 30 people is a site. The planted policy is the best for all but one, whom it harms.",
        {
            "patient_clusters": ("linucb", "club", "kmtl_ucb", "intelligent_pooling"),
            "patient_graph": ("linucb", "gob_lin", "kmtl_ucb"),
            "random_effects": ("linucb", "intelligent_pooling"),
        },
        "sites",
        _trial("patient_clusters", 3000, "rule:(best + 2) % 3 if member == 7 else best", site="member"),
        _trial("patient_clusters", 3000, "column:best", site="member"),
    ),
}


def gate_rates(name: str, repeats: int, seed: int, n_jobs: int, progress: Callable[[str], object]) -> dict[str, Any]:
    setting = SETTINGS[name]
    row: dict[str, Any] = {}
    planted, sound = run_all([setting.planted, setting.sound], repeats, seed, n_jobs, progress)
    for key, results in (("caught", planted), ("false_alarm", sound)):
        rate = float(np.mean([result[setting.gate] != "pass" for result in results]))
        row |= {key: rate, f"{key}_se": float(np.sqrt(rate * (1 - rate) / repeats))}
    misses = {"catches": row["caught"] < MIN_CAUGHT, "false alarms": row["false_alarm"] > MAX_FALSE_ALARMS}
    alone = float(np.mean([result["benefit"] == "pass" for result in planted]))
    return (
        {"setting": name, "gate": setting.gate}
        | row
        | {"benefit_passes": alone, "missed": "; ".join(k for k, v in misses.items() if v)}
    )


def study_settings(
    names: Sequence[str] = (),
    *,
    repeats: int = 200,
    seed: int = 0,
    n_jobs: int = -1,
    progress: Callable[[str], object] = len,
) -> TableResult:
    """`repeats` logs for each gate; half as many for the estimators, and a twentieth for regret."""
    rows, parts, repeats = [], [], whole_number("repeats", repeats, 4)
    for name in names or SETTINGS:
        setting = choose("setting", name, SETTINGS)
        progress(f"Studying {name}")
        rows.append(gate_rates(name, repeats, seed, n_jobs, len))
        regret = [
            regret_curves(
                environment, agents, n=ROUNDS, repeats=max(repeats // 20, 2), seed=seed, n_jobs=n_jobs
            ).to_dict()
            for environment, agents in setting.contests.items()
        ]
        environment, agents = next(iter(setting.contests.items()))
        table = compare(
            environment,
            {"always:0": "always:0"},
            loggers=agents[:2],
            sizes=LOG_ROWS,
            repeats=repeats // 2,
            floor=FLOOR,
            estimators=["dr", "is", "wis", "regression"],
            n_resamples=500,
            seed=seed,
            n_jobs=n_jobs,
        )
        parts.append({"name": name, "story": setting.story, "regret": regret, "estimators": table.to_dict()["table"]})
    used = {"repeats": repeats, "rounds": ROUNDS, "log_rows": LOG_ROWS, "floor": FLOOR}
    return TableResult("settings", rows, {"simulated": True, "settings": parts}, used, seed)
