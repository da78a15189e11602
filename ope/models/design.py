"""The design matrix of the penalised models: scaled context, smooth terms if wanted, and sparse codes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ope.models.features import Features
from ope.models.smooth import MAX_Z_SCORE, SmoothTerms
from ope.utils.arrays import Floats, Index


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
class Basis:
    """From features to a design: ones, the scaled context, any smooth terms, and any codes."""

    scaling: Scaling
    smooth: SmoothTerms | None

    @classmethod
    def of(cls, features: Features, smooth: SmoothTerms | None = None) -> "Basis":
        return cls(Scaling.of(features, MAX_Z_SCORE), smooth)

    def __call__(self, features: Features) -> Design:
        blocks = [np.ones((len(features), 1)), self.scaling(features), *(self.smooth(features) if self.smooth else ())]
        return Design(np.hstack(blocks), features.codes and features.codes.matrix)

    def penalties(self, features: Features, ones: float, linear: Floats | float, smooth: float) -> Floats:
        """One for each column of the design, by its kind. `linear` may differ by column and then by code."""
        width = len(features.names)
        each = np.broadcast_to(linear, width + features.n_codes)
        codes = each[width:]
        if features.codes:  # Penalised as if what is not 0 were about 1, so that a column's units do not matter.
            matrix = features.codes.matrix
            counts = np.bincount(matrix.indices, minlength=features.n_codes)
            squares = np.bincount(matrix.indices, matrix.data**2, features.n_codes)
            codes = codes * np.divide(squares, counts, out=np.ones(len(counts)), where=squares > 0)
        return np.concatenate([[ones], each[:width], np.full(self.smooth.width if self.smooth else 0, smooth), codes])
