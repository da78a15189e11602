"""The design matrix of the penalised models: scaled context, smooth terms if wanted, and sparse codes."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from ope.models.features import Features
from ope.utils.arrays import Floats, Index, Ints

# Standard deviations within which the penalised models hold a measurement, so that an outlier cannot swing a fit.
MAX_Z_SCORE = 5.0
# Smooth terms are held to one for this many rows, and to this many in all, so that fitting them adds little noise.
ROWS_PER_TERM, MAX_SMOOTH_TERMS = 10, 240
# Enough rows to place knots and to rank the columns.
SCREENING_ROWS = 20_000
SCREENING_BINS = 8
# A column with fewer values than this is too coarse for a cubic spline.
MIN_SPLINE_VALUES = 6
# Splines are read off a grid this fine, which is several times quicker than evaluating them.
SPLINE_GRID = 4096


@dataclass(frozen=True)
class Scaling:
    """Centres every column, scales measurements, and holds them within `limit`."""

    centre: Floats
    factor: Floats
    limit: float

    @classmethod
    def of(cls, features: Features, limit: float = np.inf) -> "Scaling":
        centre, spread = features.matrix.mean(axis=0), features.matrix.std(axis=0)
        flat = spread <= 1e-12 * np.abs(centre)
        factor = np.where(flat, 0.0, 1 / np.where(np.array(features.indicator, bool) | flat, 1.0, spread))
        return cls(centre, factor, limit)

    def __call__(self, features: Features) -> Floats:
        scaled: Floats = features.matrix - self.centre
        scaled *= self.factor
        return np.clip(scaled, -self.limit, self.limit, out=scaled)


class Design(NamedTuple):
    """A matrix whose columns are those of `dense`, the first being ones, and then those of `sparse`."""

    dense: Floats
    sparse: csr_array | None = None

    def take(self, rows: Index) -> "Design":
        return Design(self.dense[rows], None if self.sparse is None else self.sparse[rows])

    def times(self, coefficients: Floats) -> Floats:
        width = self.dense.shape[1]
        product: Floats = self.dense @ coefficients[:width]
        return product if self.sparse is None else product + self.sparse @ coefficients[width:]

    def transposed_times(self, column: Floats) -> Floats:
        product: Floats = column @ self.dense
        return product if self.sparse is None else np.append(product, self.sparse.T @ column)

    def squared(self) -> "Design":
        return Design(self.dense**2, None if self.sparse is None else self.sparse.power(2))


@dataclass(frozen=True)
class _Spline:
    column: int
    low: float
    high: float
    grid: Floats  # (SPLINE_GRID, terms) the cubic B-splines from `low` to `high`; they are constant beyond

    @classmethod
    def of(cls, column: int, values: Floats, n_knots: int) -> "_Spline":
        knots = np.unique(np.quantile(values, np.linspace(0, 1, n_knots)))
        low, high = float(knots[0]), float(knots[-1])
        points = np.linspace(low, high, SPLINE_GRID)
        return cls(column, low, high, BSpline.design_matrix(points, np.pad(knots, 3, "edge"), 3).toarray())

    def __call__(self, scaled: Floats) -> Floats:
        position = (scaled[:, self.column] - self.low) * ((SPLINE_GRID - 1) / (self.high - self.low))
        return self.grid.take(np.rint(position).astype(np.intp), axis=0, mode="clip")


def _explained(values: Floats, targets: Floats) -> float:
    """The largest share of a target's variance that lies between bins of the values, so that a curve shows too."""
    edges = np.unique(np.quantile(values, np.arange(1, SCREENING_BINS) / SCREENING_BINS, method="lower"))
    bins = edges.searchsorted(values)
    sizes = np.maximum(np.bincount(bins), 1)
    return float(sum(np.bincount(bins, target) ** 2 @ (1 / sizes) for target in targets.T)) / len(values)


@dataclass(frozen=True)
class SmoothTerms:
    """Splines of the measurements and products of pairs of columns, for those most tied to action and outcome."""

    splines: tuple[_Spline, ...]
    pairs: Ints  # (m, 2)

    @classmethod
    def of(cls, scaled: Floats, sources: tuple[str, ...], targets: Floats) -> "SmoothTerms":
        """`targets` are standardised columns. Half of the terms allowed go to each kind."""
        allowed = min(len(scaled) // ROWS_PER_TERM, MAX_SMOOTH_TERMS) // 2
        # More rows bear more knots. This is the rate that balances a spline's bias against its noise, rounded up.
        n_knots = int(np.clip(round(len(scaled) ** 0.2), 3, 14))
        few = slice(None, None, -(-len(scaled) // SCREENING_ROWS))
        scaled, targets = scaled[few], targets[few]
        varying = [int(column) for column in np.flatnonzero(np.ptp(scaled, axis=0) > 0)]
        ranked = sorted(varying, key=lambda column: -_explained(scaled[:, column], targets))
        measurements = [column for column in ranked if len(np.unique(scaled[:2000, column])) >= MIN_SPLINE_VALUES]
        splines = [_Spline.of(each, scaled[:, each], n_knots) for each in measurements[: allowed // (n_knots + 2)]]
        # Levels of one category never occur together. A measurement's flag for missing does pair with the others.
        by_rank = sorted(combinations(range(min(len(ranked), allowed + 1)), 2), key=lambda pair: pair[::-1])
        pairs = [(ranked[a], ranked[b]) for a, b in by_rank if sources[ranked[a]] != sources[ranked[b]]]
        return cls(tuple(splines), np.array(pairs[:allowed], np.intp).reshape(-1, 2))

    @property
    def width(self) -> int:
        return len(self.pairs) + sum(spline.grid.shape[1] for spline in self.splines)

    def __call__(self, scaled: Floats) -> list[Floats]:
        return [*(spline(scaled) for spline in self.splines), scaled[:, self.pairs[:, 0]] * scaled[:, self.pairs[:, 1]]]


@dataclass(frozen=True)
class Basis:
    """From features to a design: ones, the scaled context, any smooth terms, and any codes."""

    scaling: Scaling
    smooth: SmoothTerms | None

    @classmethod
    def of(cls, features: Features, targets: Floats | None = None) -> "Basis":
        """With smooth terms if there are `targets` to choose them by."""
        scaling = Scaling.of(features, MAX_Z_SCORE)
        return cls(scaling, None if targets is None else SmoothTerms.of(scaling(features), features.sources, targets))

    def __call__(self, features: Features) -> Design:
        scaled = self.scaling(features)
        blocks = [np.ones((len(features), 1)), scaled, *(self.smooth(scaled) if self.smooth else ())]
        return Design(np.hstack(blocks), features.codes and features.codes.matrix)

    def by_column(self, features: Features, ones: float, linear: Floats | float, smooth: float) -> Floats:
        """A number for each column of the design, by its kind. `linear` may differ by column and then by code."""
        width = len(features.names)
        each = np.broadcast_to(linear, width + features.n_codes)
        return np.concatenate(
            [[ones], each[:width], np.full(self.smooth.width if self.smooth else 0, smooth), each[width:]]
        )
