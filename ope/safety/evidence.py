"""Is there enough here to judge by? These gates never fail: poor data is not evidence against a policy."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ope.findings import Finding, count, share
from ope.safety.case import Case
from ope.safety.gate import Gate

# Warnings under which the intervals themselves cannot be trusted.
_DOUBTS = frozenset({"constant_outcome", "in_sample_fit", "propensity_drift", "propensity_miscalibrated"})
# Critical findings that have gates of their own.
_GATED = frozenset({"unsupported_action", "unavailable_action", "poor_overlap", "low_effective_sample_size"})


def _gate(code: str, met: bool, sentence: str, settle: str, **numbers: Any) -> Gate:
    return Gate(code, None, "pass" if met else "inconclusive", sentence, settle=settle, **numbers)


def _enough(code: str, case: Case, have: float, need: float, what: str) -> Gate:
    settle = "A log in which the policy's actions were tried."
    if have:  # Rounded coarsely, so that it does not give a small count away.
        growth = need / max(have, 1) if have >= case.settings.min_count else None
        settle = f"About {growth:.2g} times as many patients." if growth else f"Enough patients to reach {need:,g}."
    sentence = f"{what} is {count(have)}; the least allowed is {need:,g}."
    whole = len(case.scored.records)
    return _gate(
        code,
        have >= need,
        sentence,
        settle,
        unit="count",
        value=round(have),
        rule="at least",
        threshold=need,
        whole=whole,
    )


def faults(case: Case, findings: Iterable[Finding]) -> list[Finding]:
    ours = (None, case.policy, case.scored.baseline)
    serious = (f for f in findings if f.code in _DOUBTS or (f.severity == "critical" and f.code not in _GATED))
    return [finding for finding in serious if finding.policy in ours]


def evidence_gates(case: Case, found: list[Finding]) -> Iterator[Gate]:
    plan, paired, records = case.plan, case.paired, case.scored.records
    codes = ", ".join(dict.fromkeys(finding.code for finding in found))
    sentence = f"These findings undermine the estimates: {codes}." if found else "No finding undermines the estimates."
    settle = " ".join(dict.fromkeys(finding.remedy for finding in found))
    yield _gate("data", not found, sentence, settle, unit="count", value=len(found), rule="at most", threshold=0)
    yield _enough("overlap", case, case.effective_rows, plan.min_effective, "The effective sample size")
    yield _enough("patients", case, case.effective_patients, plan.min_patients, "The effective number of patients")
    if (usual := 0.0 if records.binary else case.scored.usual_outcome) is not None:
        # The baseline's events count too: a policy that prevents them all would otherwise never have enough.
        used = records.observed & (np.any(case.weights, axis=0) | (case.scored.baseline is None))
        others = int((records.reward[used] != usual).sum())
        events = min(others, int(used.sum()) - others) if case.scored.two_valued else others
        yield _enough("events", case, events, plan.min_events, "The number of events (or of non-events, if fewer)")
    rows = paired.policy.overlap.rows
    outside, everyone = case.no_chance, len(case.everyone.records)
    yield _gate(
        "support",
        outside <= plan.max_unsupported * rows,
        f"In {share(outside, rows)} of rows the log had practically no chance of showing the recommended action.",
        "Restrict the policy or the population to what was tried. More of the same data would not help.",
        unit="share",
        value=outside / rows,
        rule="at most",
        threshold=plan.max_unsupported,
        whole=rows,
    )
    yield _gate(
        "missing",
        case.complete_enough,
        f"The outcome is {case.missing_words}.",
        "Recover the missing outcomes.",
        unit="share",
        value=case.missing_share if case.missing >= case.settings.min_count else case.missing / everyone,
        rule="at most",
        threshold=plan.max_missing,
        whole=everyone,
    )
