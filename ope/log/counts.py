"""The counts that describe a whole log, for when only a sample of it is in hand."""

from dataclasses import dataclass, replace

import numpy as np

from ope.log.records import Records
from ope.utils.arrays import Bools, Floats, Ints, Keys
from ope.utils.draws import BUCKETS


def extremes(values: Floats) -> tuple[float, float]:
    """Of those that are not missing; (inf, −inf) if there are none."""
    return float(np.fmin.reduce(values, initial=np.inf)), float(np.fmax.reduce(values, initial=-np.inf))


@dataclass(frozen=True)
class LogCounts:
    given: Ints  # (K,) rows by action
    lost: Ints  # (K,) those of them with no outcome
    patients: int
    listed_patients: Keys  # the distinct patients, or enough of them to show that they are many
    total: float  # of the outcomes
    seen: tuple[float, float]  # the least and the greatest of them

    @classmethod
    def of(cls, records: Records) -> "LogCounts":
        given, lost = (
            np.bincount(each, minlength=len(records.actions))
            for each in (records.action, records.action[~records.observed])
        )
        listed_patients, total = records.patients[: BUCKETS + 1].copy(), float(np.nansum(records.reward))
        return cls(given, lost, len(records.patients), listed_patients, total, extremes(records.reward))

    @property
    def rows(self) -> int:
        return int(self.given.sum())

    @property
    def repeated(self) -> bool:
        return self.patients < self.rows

    @property
    def logged(self) -> Bools:
        """(K,) the actions for which somebody has an outcome."""
        return self.given > self.lost

    def padded(self, n_actions: int) -> "LogCounts":
        given, lost = (np.pad(each, (0, n_actions - len(each))) for each in (self.given, self.lost))
        return replace(self, given=given, lost=lost)
