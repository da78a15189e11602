"""Context that predicts the action beyond the logged propensities: it was measured too late, or they are wrong.

Whether an action was given, less its chance, has mean 0 whatever was known beforehand. So each column gets a score
test against that residual.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtri, stdtrit

from ope.checks.context import StandardisedContext
from ope.findings import Finding, listing
from ope.log import Records
from ope.utils.arrays import Bools, Floats, Ints, effective_size

# The share of sound logs that are flagged, over all columns and actions. It is low, since the finding is critical.
FALSE_ALARMS = 0.004
ACTIONS_TESTED = 12
# Standard deviations within which a measurement is held, so that outliers cannot hide the rest.
MAX_Z_SCORE = 4
# Whole patients or clusters were assigned if this share of rows have the same action as the rest of theirs.
SAME_ACTION = 0.9
# Standard errors by which inverse propensities must average too much, when only the taken action's is known.
EXCESS_WEIGHT = 2.5


class ActionResidual(NamedTuple):
    values: Floats  # of mean 0, given all that was known before the decision
    variance: Floats  # in each row, if the propensities are right


def action_residuals(records: Records, logging: Floats | None, most: int) -> list[ActionResidual]:
    """For the `most` commonest actions. With no `logging`, from the inverse of the taken action's propensity."""
    given = np.bincount(records.action)
    commonest = np.argsort(-given, kind="stable")[: min(np.count_nonzero(given), most)]
    if logging is not None:
        tested = commonest[:1] if len(commonest) == 2 else commonest  # The second mirrors the first.
        chances = {arm: logging[:, arm] for arm in tested}
        return [ActionResidual((records.action == arm) - p, p * (1 - p)) for arm, p in chances.items()]
    assert records.propensity is not None
    residuals = []
    for arm in commonest:
        available = np.ones(len(records)) if records.available is None else records.available[:, arm]
        values = (records.action == arm) / records.propensity - available
        residuals.append(ActionResidual(values, available * np.mean(values**2)))
    return residuals


@dataclass(frozen=True)
class _Columns:
    """Dense or sparse columns less their means. The means are kept apart, so that sparse ones stay so."""

    matrix: Floats | csr_array
    means: Floats

    def sums(self, weights: Floats) -> Floats:
        sums: Floats = weights @ self.matrix - self.means * weights.sum()
        return sums

    def sums_of_squares(self, weights: Floats) -> Floats:
        squares, plain = weights @ self.matrix**2, weights @ self.matrix
        sums: Floats = squares - 2 * self.means * plain + self.means**2 * weights.sum()
        return sums

    def between_units(self, values: Floats, unit: Ints, shares: Floats | None = None) -> Floats:
        """The sum of squares of the units' totals of `values` times each column; about their `shares` of the whole."""
        totals = csr_array((values, (unit, np.arange(len(unit))))) @ self.matrix
        plain = np.bincount(unit, values)
        squares: Floats = (totals**2).sum(axis=0) - 2 * self.means * (plain @ totals) + self.means**2 * (plain @ plain)
        if shares is None:
            return squares
        whole, by_share = self.sums(values), shares @ totals - self.means * (shares @ plain)
        about_shares: Floats = squares - 2 * whole * by_share + whole**2 * (shares @ shares)
        return about_shares

    def above_mean(self, column: int) -> Bools:
        values = self.matrix[:, [column]]
        above: Bools = (values if isinstance(values, np.ndarray) else values.toarray())[:, 0] > self.means[column]
        return above


@dataclass(frozen=True)
class _ScoreTest:
    weight: Floats  # sampling weights
    unit: Ints | None  # None if every row is one
    whole_units_assigned: bool

    @classmethod
    def of(cls, records: Records) -> "_ScoreTest":
        weight = np.ones(len(records)) if records.weight is None else records.weight / records.weight.mean()
        unit, distinct = pd.factorize(records.unit)
        if len(distinct) == len(records):
            return cls(weight, None, False)
        one_action = np.zeros(len(distinct), int)
        one_action[unit] = records.action
        return cls(weight, unit, bool(np.mean(one_action[unit] == records.action) > SAME_ACTION))

    def critical_value(self, n_tests: int) -> float:
        tail = FALSE_ALARMS / (2 * n_tests)
        if self.unit is None or self.whole_units_assigned:
            return -float(ndtri(tail))
        return -float(stdtrit(max(effective_size(np.bincount(self.unit, self.weight)) - 1, 1), tail))

    def z_scores(self, columns: _Columns, residual: ActionResidual) -> Floats:
        """Over the larger of the variances seen and expected: for a rare code, either alone can be far too small."""
        values, spread = self.weight * residual.values, self.weight * np.sqrt(residual.variance)
        variances = [columns.sums_of_squares(values**2), columns.sums_of_squares(spread**2)]
        if self.unit is not None and self.whole_units_assigned:
            variances += [columns.between_units(each, self.unit) for each in (values, spread)]
        elif self.unit is not None:  # Taken about the mean, or else a dozen clusters could never show anything.
            shares = np.bincount(self.unit, self.weight) / self.weight.sum()
            variances.append(columns.between_units(values, self.unit, shares) / max(1 - shares @ shares, 1e-9))
        variance = np.max(variances, axis=0)
        varies = variance > 1e-9 * columns.means**2 * (values @ values)
        z_scores: Floats = columns.sums(values) / np.sqrt(np.where(varies, variance, np.inf))
        return z_scores

    def weigh_too_much(self, rows: Bools, residual: ActionResidual) -> bool:
        """Inverse propensities rightly average under 1 where an action had no chance, but never over 1."""
        excess_everywhere = max(float(np.average(residual.values, weights=self.weight)), 0)
        excess = (self.weight * (residual.values - excess_everywhere))[rows]
        return bool(excess.sum() > EXCESS_WEIGHT * np.sqrt(excess @ excess))


def context_predicts_action(records: Records, context: StandardisedContext) -> Iterator[Finding]:
    """For a log with logged propensities."""
    test, width = _ScoreTest.of(records), context.matrix.shape[1]
    held = context.matrix.clip(-MAX_Z_SCORE, MAX_Z_SCORE)
    # A treatment may narrow a measurement without moving its mean, so its distance from that is tested too.
    blocks = [(held, context.sources[:width]), (np.abs(held), context.sources[:width])]
    if context.codes is not None:
        blocks.append((context.codes, context.sources[width:]))
    residuals = action_residuals(records, records.logging, ACTIONS_TESTED)
    critical_value = test.critical_value(len(residuals) * max(sum(len(sources) for _, sources in blocks), 1))
    strengths: dict[str, float] = {}
    for matrix, sources in blocks:
        columns = _Columns(matrix, test.weight @ matrix / test.weight.sum())
        for residual in residuals:
            z_scores = test.z_scores(columns, residual)
            for column in np.flatnonzero(np.abs(z_scores) > critical_value).tolist():
                favoured = columns.above_mean(column) == (z_scores[column] > 0)
                if records.logging is not None or test.weigh_too_much(favoured, residual):
                    strengths[sources[column]] = max(strengths.get(sources[column], 0), abs(z_scores[column]))
    if strengths:
        names = listing(sorted(strengths, key=lambda name: -strengths[name]), 8)
        message = (
            f"The action can be predicted from {names} beyond what the logged propensities allow. Either that was "
            "measured after the decision, or the propensities are wrong. Both bias the estimates."
        )
        remedy = (
            "Remove from `context` whatever was measured after the decision, or correct `propensity`. If whole "
            "patients or sites were randomised, give `patient` or `cluster`."
        )
        yield Finding("context_predicts_action", "critical", message, remedy)
