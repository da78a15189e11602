"""The review, from a log and a plan to verdicts."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from ope.evaluation.analysis import analyse
from ope.evaluation.provenance import without_patients
from ope.evaluation.settings import Settings
from ope.evaluation.sources import whole_log
from ope.evaluation.summary import summarise
from ope.findings import Finding, InputError
from ope.log import Log, records_of
from ope.safety import budgets, confounding, evidence, rules
from ope.safety.changes import changes
from ope.safety.docket import Docket, further_outcomes, plan_findings
from ope.safety.drift import drift_gate
from ope.safety.effects import Effect
from ope.safety.fragility import fragility_gates
from ope.safety.gate import Bar, Gate, Levels
from ope.safety.groups import subgroup_gates
from ope.safety.plan import ReviewPlan
from ope.safety.result import Review
from ope.safety.sites import site_gate
from ope.utils.workers import single_threaded


def _examine(docket: Docket, policy: str, findings: tuple[Finding, ...]) -> tuple[list[Gate], dict[str, Any]]:
    """One candidate's gates, and the tables and curves behind them."""
    plan, case = docket.plan, docket.case(policy)
    gates = list(evidence.evidence_gates(case, evidence.faults(case, findings)))
    unmet = {gate.gate for gate in gates if gate.status != "pass"}
    sound = unmet.isdisjoint(("data", "overlap", "patients"))
    case = replace(case, sound=sound and "events" not in unmet)  # Few deaths do not excuse many bleeds.
    others = {name: replace(docket.case(policy, name), sound=sound) for name in docket.outcomes}
    benefit = Effect.benefit(case)
    harms = [Effect(others[name], Bar(others[name].sign, harm.margin)) for name, harm in plan.harms.items()]
    gates += [benefit.gate("benefit"), *(harm.gate("harm") for harm in harms)]
    if plan.forbidden or case.scored.records.available is not None:
        gates.append(rules.contraindication_gate(docket.everyone, policy, plan))
    for name, budget in plan.budgets.items():
        if budget.used:
            gates.append(budgets.logged_use_gate(others[budget.used], name, budget))
        else:
            gates.append(budgets.known_cost_gate(case, docket.everyone, name, budget))
    details: dict[str, Any] = {"policy": policy, "changes": changes(case), "subgroups": [], "confounding": []}
    details |= {"sites": None, "drift": None}
    for column in plan.subgroups:
        found, table = subgroup_gates(case, column)
        gates += found
        details["subgroups"].append(table)
    if plan.site is not None:
        gate, details["sites"] = site_gate(case, plan.site)
        gates.append(gate)
    if plan.periods is not None:
        gate, details["drift"] = drift_gate(case, plan.periods)
        gates.append(gate)
    gates += fragility_gates(benefit)
    for effect in (benefit, *harms) if benefit.strength else ():
        gate, curve = confounding.confounding_gate(effect, docket.measured)
        gates.append(gate)
        details["confounding"].append(curve | {"measured": docket.measured})
    if plan.negative_control is not None:
        gates.append(confounding.negative_control_gate(others[plan.negative_control]))
    return gates, details


def review(log: Log, policies: Mapping[str, Any], **keys: Any) -> Review:
    """Hold each policy, other than the baseline, to gates that were chosen beforehand.

    A verdict is "pass" if the evidence supports a prospective study, "fail" on evidence of harm or a broken
    rule, and "inconclusive" if this log cannot tell.

    Parameters
    ----------
    log, policies
        As for `evaluate`. The log needs a `goal`.
    **keys
        The keys of a study file's [review] table, of which `margin` (or `relative_margin`) is required;
        and the keywords of `evaluate`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"drug": ["A", "B"] * 200, "died": [0, 1, 0, 0] * 100})
    >>> log = Log(table, action="drug", reward="died", propensity={"A": 0.5}, goal="min")
    >>> review(log, {"all A": "always:A", "all B": "always:B"}, margin=0.01).verdicts
    {'all A': 'pass', 'all B': 'fail'}
    """
    options = {field.name for field in fields(Settings)}
    settings = Settings.of(**{name: value for name, value in keys.items() if name in options})
    settings = replace(settings, estimators=tuple(dict.fromkeys((*settings.estimators, "dr"))))
    settings.check_policies(policies)
    records = records_of(log)
    if records.roles.goal is None:
        raise InputError("A review must know which way is better. Give goal: 'max' or 'min'.")
    plan = ReviewPlan.checked({name: value for name, value in keys.items() if name not in options}, "The review's plan")
    if not (candidates := [name for name in policies if name != settings.baseline]):
        raise InputError("The only policy is the baseline. Add a candidate to review.")
    outcomes, levels = (
        further_outcomes(plan, records),
        Levels.of(settings.confidence, len(candidates), plan.statistical_gates),
    )
    records = replace(records, findings=(*records.findings, *plan_findings(plan, outcomes, records, settings.missing)))
    with single_threaded():
        analysis = analyse(whole_log(records, policies, settings, plan.columns), settings)
        evaluation = summarise(analysis)
    settings.announce("Checking the gates")
    docket = Docket(analysis, outcomes, settings, plan, levels)
    with single_threaded():
        examined = {name: _examine(docket, name, evaluation.findings) for name in candidates}
    written = plan.model_dump() | {
        "forbidden": {a: without_patients(text, records) for a, text in plan.forbidden.items()}
    }
    parts = {
        "plan": written,
        "levels": {"passing": levels.passing, "failing": levels.failing},
        "candidates": [details for _, details in examined.values()],
    }
    return Review(evaluation, {name: gates for name, (gates, _) in examined.items()}, parts)
