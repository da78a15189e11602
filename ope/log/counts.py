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
    listed_units: Keys  # the distinct units of resampling, or enough of them to show that they are many
    total: float  # of the outcomes
    seen: tuple[float, float]  # the least and the greatest of them
    clusters: int | None = None
    mean_sampling_weight: float | None = None  # on the user's scale

    @classmethod
    def of(cls, records: Records) -> "LogCounts":
        given, lost = (
            np.bincount(each, minlength=len(records.actions))
            for each in (records.action, records.action[~records.observed])
        )
        return cls(
            given=given,
            lost=lost,
            patients=len(records.patients),
            listed_units=records.units[: BUCKETS + 1].copy(),
            total=float(np.nansum(records.reward)),
            seen=extremes(records.reward),
            clusters=None if records.cluster is None else len(records.units),
            mean_sampling_weight=None if records.weight is None else float(records.weight.mean()),
        )

    @property
    def rows(self) -> int:
        return int(self.given.sum())

    @property
    def units(self) -> int:
        """Of resampling: the clusters if there are any, and otherwise the patients."""
        return self.patients if self.clusters is None else self.clusters

    @property
    def repeated(self) -> bool:
        """Whether units of resampling have several rows."""
        return self.units < self.rows

    @property
    def patients_repeat(self) -> bool:
        return self.patients < self.rows

    def relative_weights(self, records: Records) -> Floats | None:
        """The sampling weights of some of the log's rows, scaled to average 1 over the whole log."""
        if records.weight is None:
            return None
        assert self.mean_sampling_weight is not None
        return records.weight / self.mean_sampling_weight

    @property
    def logged(self) -> Bools:
        """(K,) the actions for which somebody has an outcome."""
        return self.given > self.lost

    def padded(self, n_actions: int) -> "LogCounts":
        given, lost = (np.pad(each, (0, n_actions - len(each))) for each in (self.given, self.lost))
        return replace(self, given=given, lost=lost)
