"""An estimate reduced to sums over buckets of patients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ope.estimators.terms import Terms
from ope.utils.arrays import Floats, Ints
from ope.utils.lazy import Lazy


@dataclass(frozen=True)
class Statistic:
    """A sum of m ratios. Values, paired differences and subgroup gaps all have this form."""

    numerators: Floats  # (buckets, m)
    denominators: Floats  # (buckets, m)

    @classmethod
    def of(cls, terms: Terms, bucket: Ints, sizes: Floats) -> "Statistic":
        """Sum the terms by bucket. `sizes` is the number of rows in each."""
        return cls.adder(bucket, sizes)(terms)

    @classmethod
    def adder(cls, bucket: Ints, sizes: Floats) -> Callable[[Terms], "Statistic"]:
        """`of` for many terms, which sums a column that they share only once."""
        done: dict[int, tuple[Floats, Floats]] = {}  # Each column is held too, so that its id stays its own.

        def total(column: Floats | None) -> Floats:
            if column is None:
                return sizes
            if id(column) not in done:
                done[id(column)] = column, np.bincount(bucket, column, len(sizes)).astype(np.float64)
            return done[id(column)][1]

        def add(terms: Terms) -> Statistic:
            tops, bottoms = zip(*((total(top), total(bottom)) for top, bottom in terms), strict=True)
            return cls(np.column_stack(tops), np.column_stack(bottoms))

        return add

    def pooled(self, other: "Statistic") -> "Statistic":
        """The same statistic over the rows of both."""
        return Statistic(self.numerators + other.numerators, self.denominators + other.denominators)

    def __add__(self, other: "Statistic") -> "Statistic":
        """Ratios over the same denominators become one, which keeps resampling cheap."""
        tops, bottoms = list(self.numerators.T), list(self.denominators.T)
        for top, bottom in zip(other.numerators.T, other.denominators.T, strict=True):
            same = [index for index, ours in enumerate(bottoms) if np.array_equal(ours, bottom)]
            if same:
                tops[same[0]] = tops[same[0]] + top
            else:
                tops, bottoms = [*tops, top], [*bottoms, bottom]
        return Statistic(np.column_stack(tops), np.column_stack(bottoms))

    def __sub__(self, other: "Statistic") -> "Statistic":
        return self + other.scaled(-1)

    def scaled(self, factor: float) -> "Statistic":
        return Statistic(factor * self.numerators, self.denominators)

    def complement(self) -> "Statistic":
        """One less a single ratio."""
        return Statistic(self.denominators - self.numerators, self.denominators)

    @property
    def defined(self) -> bool:
        return bool((self.denominators.sum(axis=0) > 0).all())

    @Lazy
    def ratios(self) -> Floats:
        ratios: Floats = self.numerators.sum(axis=0) / self.denominators.sum(axis=0)
        return ratios

    @property
    def value(self) -> float:
        return float(self.ratios.sum())

    @Lazy
    def centred(self) -> Floats:
        """Numerators less what their denominators account for; each column sums to zero."""
        return self.numerators - self.ratios * self.denominators

    @Lazy
    def occupied(self) -> int:
        return int(self.denominators.any(axis=1).sum())

    @Lazy
    def influence(self) -> Floats:
        influence: Floats = (self.centred / self.denominators.sum(axis=0)).sum(axis=1)
        return influence

    @property
    def se(self) -> float:
        """The cluster-robust standard error."""
        return float(np.sqrt(self.influence @ self.influence * self.occupied / max(self.occupied - 1, 1)))

    @Lazy
    def jackknife(self) -> Floats:
        """The change in the value when each bucket is left out."""
        rest = self.denominators.sum(axis=0) - self.denominators
        changes: Floats = -np.divide(self.centred, rest, out=np.zeros_like(rest), where=rest > 0).sum(axis=1)
        return changes

    @property
    def jackknife_se(self) -> float:
        """As `se`, but not too small when a few patients have most of the rows."""
        return float(np.sqrt(self.jackknife @ self.jackknife * (self.occupied - 1) / self.occupied))
