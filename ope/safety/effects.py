"""The benefit and the harms: each a difference from the baseline, held to a margin."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ope.estimands import Contrast
from ope.findings import InputError, quoted
from ope.inference import Estimate, estimate_policy
from ope.intervals import Interval
from ope.safety.case import Case, measures
from ope.safety.gate import Bar, Gate, Measure, Status, more_patients
from ope.safety.plan import DEFAULT_CONFOUNDING

STRENGTHS = (1.05, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 6.0)
RANDOMISE = "A randomised comparison, or a log that records what guided care."


@dataclass(frozen=True)
class Effect:
    """The policy's value less `factor` times the baseline's. A factor of 1 gives the difference, and 0 the value."""

    case: Case
    bar: Bar
    factor: float = 1.0

    @classmethod
    def benefit(cls, case: Case) -> "Effect":
        margin, relative = case.plan.margin or 0.0, case.plan.relative_margin
        if relative and baseline_value(case) <= 0:
            raise InputError(
                "relative_margin is a fraction of the baseline's value, which here is not above 0. Give margin."
            )
        return cls(case, Bar(case.sign, margin, strict=margin <= 0), 1 + case.sign * (relative or 0))

    @cached_property
    def claim(self) -> Estimate:
        case = self.case
        if self.factor in (0, 1):
            return case.estimates[int(self.factor)]
        return estimate_policy(case.scored, case.policy, case.paired, self.factor)[1]

    @cached_property
    def measure(self) -> Measure:
        return self.case.difference if self.factor == 1 else measures([self.claim], self.case.settings)[0]

    @property
    def strength(self) -> float | None:
        """The hidden confounding that a conclusion must survive."""
        estimated = self.case.scored.records.propensity is None
        return self.case.plan.confounding or (DEFAULT_CONFOUNDING if estimated else None)

    @cached_property
    def _extremes(self) -> dict[float, list[Measure]]:
        """For each strength, the least and the greatest that the estimate could be. Λ = 1 comes first."""
        scores, strengths = self.case.scored, sorted({1.0, *STRENGTHS, self.strength or 1.0})
        contrast = Contrast(self.case.policy, scores.baseline, self.factor)
        sampling_error = replace(self.claim, bounds=(), unweighted=None, unbounded=False)
        claims = [
            replace(sampling_error, statistic=scores.summed(scores.confounded_terms(contrast, strength, side)))
            for strength in strengths
            for side in (-1, 1)
        ]
        found = measures(claims, self.case.settings)
        return {strength: found[2 * index : 2 * index + 2] for index, strength in enumerate(strengths)}

    @property
    def strengths(self) -> list[float]:
        return list(self._extremes)

    def bounds_at(self, strength: float) -> Interval:
        least, most = self._extremes[strength]
        return Interval(least.value, most.value)

    def limits_at(self, strength: float, confidence: float) -> Interval:
        """The plain limits, each moved as far as confounding moves it, so that bounds for support are kept."""
        plain = self.measure.limits(confidence)
        low, high = (
            self._extremes[strength][end].limits(confidence)[end] - self._extremes[1.0][end].limits(confidence)[end]
            for end in (0, 1)
        )
        return Interval(plain.low + min(low, 0), plain.high + max(high, 0))

    @property
    def confounded(self) -> Measure:
        """The measure, with limits that allow for the hidden confounding that it must survive."""
        if self.strength is None:
            return self.measure
        return Measure(self.measure.value, partial(self.limits_at, self.strength), bounded_by_support=True)

    def tipping(self, *, of_harm: bool = False) -> float:
        """The Λ at which a pass, or `of_harm` a fail, is lost: 1 if there is none, infinite past the grid."""
        bar, levels = self.bar, self.case.levels
        if of_harm:
            room = [bar.near(self.limits_at(s, levels.failing)) - max(bar.limit, 0) for s in self.strengths]
        else:
            room = [bar.limit - bar.far(self.limits_at(s, levels.passing)) for s in self.strengths]
        lost = next((index for index, each in enumerate(room) if each < 0), None)
        if not lost:
            return np.inf if lost is None else 1.0
        before, after = self.strengths[lost - 1 : lost + 1]
        return float(before * (after / before) ** (room[lost - 1] / (room[lost - 1] - room[lost])))

    def doubt(self, status: Status, *, own_gate: bool = False) -> tuple[str, str] | None:
        """Why a status that the interval gives cannot stand, and what would settle that.

        Where confounding has its `own_gate`, a pass is left for that to question.
        """
        case = self.case
        if status == "inconclusive":
            return None
        if case.doubt:
            return case.doubt
        if status == "fail" and not case.sound:
            return "the evidence is too poor to hold that against the policy", "Close the evidence gates first."
        if (status == "pass" and own_gate) or self.bar.status(self.confounded, case.levels) == status:
            return None
        reason = f"hidden confounding of Λ = {self.tipping(of_harm=status == 'fail'):.2f} would leave that in doubt"
        return reason, RANDOMISE

    def gate(self, code: str) -> Gate:
        case, bar, name = self.case, self.bar, self.case.scored.records.roles.reward
        status = bar.status(self.measure, case.levels)
        margin = f"{case.amount(abs(bar.limit), signed=False)}{case.per}"
        lead = f"The difference in {quoted(name)} is {case.stated(self.measure)}"
        good, bad = f"is no more than {margin} worse", f"is more than {margin} worse"
        if self.factor != 1:
            lead = f"Against {self.factor:.4g} times the baseline, {lead[0].lower()}{lead[1:]}"
            good, bad = (
                f"is {word} than {100 * abs(self.factor - 1):.3g}% worse than the baseline"
                for word in ("no more", "more")
            )
        elif bar.limit <= 0:
            good, bad = (
                "is better" + f" by at least {margin}" * (bar.limit < 0) if bar.strict else "is no worse",
                "is worse",
            )
        settle = more_patients(self.measure, bar, case.levels, case.patients)
        ending = {"pass": f"it {good}", "fail": f"it {bad}", "inconclusive": f"this does not show that it {good}"}[
            status
        ]
        if doubt := self.doubt(status, own_gate=True):
            status, ending, settle = "inconclusive", f"it appears that {ending}, but {doubt[0]}", doubt[1]
        elif code == "harm" and case.missing:
            ending += f". It is {case.missing_words}"
        return Gate(
            code,
            name,
            status,
            f"{lead}: {ending}.",
            case.unit,
            settle=settle,
            **case.numbers(self.measure),
            **bar.shown(),
        )


def baseline_value(case: Case) -> float:
    return case.paired.baseline_value("dr").value


def local_bar(case: Case) -> Bar:
    """What a subgroup, site or period is held to: by default the overall margin, and never a required gain."""
    plan = case.plan
    overall = (plan.relative_margin or 0) * abs(baseline_value(case)) if plan.margin is None else max(plan.margin, 0)
    return Bar(case.sign, overall if plan.subgroup_margin is None else plan.subgroup_margin)
