"""The counts that describe a whole log, for when only a sample of it is in hand."""

from dataclasses import dataclass

import numpy as np

from ope.arrays import Ints, Keys
from ope.draws import BUCKETS
from ope.log.records import Records


@dataclass(frozen=True)
class Extent:
    given: Ints  # (K,) rows by action
    lost: Ints  # (K,) those of them with no outcome
    patients: int
    roster: Keys  # the distinct patients, or enough of them to show that they are many
    total: float  # of the outcomes

    @classmethod
    def of(cls, records: Records) -> "Extent":
        given, lost = (
            np.bincount(each, minlength=len(records.actions))
            for each in (records.action, records.action[~records.observed])
        )
        return cls(
            given, lost, len(records.patients), records.patients[: BUCKETS + 1].copy(), float(np.nansum(records.reward))
        )

    @property
    def rows(self) -> int:
        return int(self.given.sum())

    @property
    def repeated(self) -> bool:
        return self.patients < self.rows

    def padded(self, n_actions: int) -> "Extent":
        given, lost = (np.pad(each, (0, n_actions - len(each))) for each in (self.given, self.lost))
        return Extent(given, lost, self.patients, self.roster, self.total)
