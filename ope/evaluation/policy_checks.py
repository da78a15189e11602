"""What the log can say about one policy: its diagnostics, and the findings that follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ope.arrays import Floats
from ope.diagnostics.balance import imbalance
from ope.diagnostics.overlap import Overlap, weight_surprise
from ope.evaluation.scored import Scored
from ope.findings import Finding, Severity, count, listing, quoted, share
from ope.sample import Weighted

FEW_EFFECTIVE, VERY_FEW_EFFECTIVE = 100, 30
FEW_EVENTS = 10


@dataclass(frozen=True)
class PolicyChecks:
    name: str
    scored: Scored
    rows: Weighted
    overlap: Overlap  # of the whole log, of which `scored` may be a sample
    matched_patients: int
    standard: Floats  # the encoded context, standardised
    sources: tuple[str, ...]  # the context column behind each of its columns

    @cached_property
    def balance(self) -> list[dict[str, Any]]:
        """Each context column's worst level, before and after weighting. A level's name could be a patient's."""
        if not self.rows.weights.any():
            return []
        worst: dict[str, Floats] = {}
        gaps = np.column_stack([imbalance(self.standard, w) for w in (self.rows.agreement, self.rows.weights)])
        for source, pair in zip(self.sources, gaps, strict=True):
            worst[source] = np.maximum(worst.get(source, 0.0), pair)
        return [{"column": column, "before": before, "after": after} for column, (before, after) in worst.items()]

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        overlap, records, weights = self.overlap, self.scored.records, self.rows.weights
        matched = weights[weights > 0]
        return {
            "policy": self.name,
            "rows": overlap.rows,
            "effective_sample_size": overlap.effective_sample_size,
            "mean_weight": overlap.mean_weight,
            "weight_p99": float(np.quantile(matched, 0.99)) if len(matched) else np.nan,
            "max_weight": overlap.largest_weight,
            "max_weight_share": overlap.largest_weight / overlap.weight if overlap.weight else np.nan,
            "unsupported_share": overlap.unsupported / overlap.rows,
            "no_chance_share": overlap.unreachable / overlap.rows,
            "unavailable_share": overlap.unavailable / overlap.rows,
            "changed_share": 1 - overlap.agreement / overlap.rows,
            "matched_rows": overlap.matched_rows,
            "matched_patients": self.matched_patients,
            "matched_events": round(overlap.matched_reward) if records.binary else np.nan,
            "max_imbalance": max((entry["after"] for entry in self.balance), default=np.nan),
        }

    def _finding(self, code: str, severity: Severity, message: str, remedy: str = "") -> Finding:
        return Finding(code, severity, message, remedy, self.name)

    def findings(self) -> Iterator[Finding]:
        yield from self._support()
        yield from self._precision()
        yield from self._weights()

    def _support(self) -> Iterator[Finding]:
        overlap, name, records = self.overlap, quoted(self.name), self.scored.records
        if overlap.unavailable:
            message = f"{name} recommends an unavailable action in {count(np.ceil(overlap.unavailable))} rows."
            remedy = "Make the rule depend on availability, or keep only the eligible rows with `where`."
            yield self._finding("unavailable_action", "critical", message, remedy)
        if overlap.unsupported:
            unlogged = (overlap.recommended > 0) & ~self.scored.models.logged
            never = [action for action, flag in zip(records.actions, unlogged, strict=True) if flag]
            message = (
                f"In {share(overlap.unsupported, overlap.rows)} of rows {name} recommends an action that the log "
                f"had no chance of showing{f' (nobody received {listing(never)})' if never else ''}. Its value there "
                "is not identified, and more of the same data would not help."
            )
            remedy = "Restrict the policy to actions that were tried, or the log to eligible patients with `where`."
            serious = overlap.unsupported > 0.01 * overlap.rows
            yield self._finding("unsupported_action", "critical" if serious else "warning", message, remedy)
        if (rare := overlap.unreachable - overlap.unsupported) > 0.01 * overlap.rows:
            message = (
                f"In {share(rare, overlap.rows)} of rows the action that {name} recommends had practically no "
                f"chance of being given. Its value there is not identified."
            )
            yield self._finding("poor_overlap", "critical", message, "Leave those patients out with `where`.")
        if records.reward_range is None and (overlap.unsupported or rare > 0.01 * overlap.rows):
            message = (
                f"The value of {name} is not identified, and with no declared range for the outcome nothing bounds it."
            )
            yield self._finding("not_identified", "critical", message, "Give `reward_range` to get bounds.")

    def _precision(self) -> Iterator[Finding]:
        overlap, name = self.overlap, quoted(self.name)
        effective = overlap.effective_sample_size
        size = f"an effective sample size of {count(effective)}"
        remedy = "Use a larger log, or a policy nearer to current care."
        if effective < FEW_EFFECTIVE:
            message = f"The estimate for {name} rests on {size}, in a log of {count(overlap.rows)} rows."
            severity: Severity = "critical" if effective < VERY_FEW_EFFECTIVE else "warning"
            yield self._finding("low_effective_sample_size", severity, message, remedy)
        if overlap.matched_rows and effective < 0.2 * overlap.matched_rows:
            message = (
                f"A few rows carry much of the estimate for {name}: the heaviest has "
                f"{overlap.largest_weight / overlap.weight:.1%} of the weight, which leaves {size}."
            )
            yield self._finding("heavy_weights", "warning", message, remedy)
        rarer = min(overlap.matched_reward, overlap.matched_rows - overlap.matched_reward)
        if self.scored.records.binary and overlap.matched_rows and rarer < FEW_EVENTS:
            which = "had" if rarer == overlap.matched_reward else "were free of"
            message = f"Among the rows that match {name}, {count(rarer)} {which} the event."
            yield self._finding("few_events", "warning", message, "Use a larger log, or a commoner outcome.")

    def _weights(self) -> Iterator[Finding]:
        overlap, name = self.overlap, quoted(self.name)
        expected = 1 - overlap.unsupported / overlap.rows
        if abs(overlap.mean_weight - expected) > 0.05 and abs(weight_surprise(self.rows, overlap)) > 4:
            message = (
                f"The weights for {name} average {overlap.mean_weight:.2f}, where they should average "
                f"{expected:.3g}. The propensities are wrong, or some of its actions had no chance of being logged."
            )
            remedy = "Check the propensities. If a column holds the chance of action 1, give it as {1: column}."
            yield self._finding("mean_weight", "critical", message, remedy)
        # Chance alone leaves gaps of about this size among so many effective patients.
        patients = min(overlap.effective_sample_size * len(self.standard) / overlap.rows, self.matched_patients)
        allowed = 0.1 + 2.5 / np.sqrt(max(patients, 1))
        if uneven := [entry["column"] for entry in self.balance if entry["after"] > allowed]:
            message = (
                f"After weighting, the rows that match {name} still differ from the whole log in {listing(uneven, 8)}."
            )
            yield self._finding(
                "imbalance", "warning", message, "Check the propensities, or try another propensity model."
            )
