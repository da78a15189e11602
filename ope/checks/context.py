"""The context as the checks see it, and what it can give away."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ope.diagnostics.balance import standardised
from ope.findings import Finding, listing
from ope.log import Records
from ope.models.features import Features
from ope.utils.arrays import Bools, Floats

# No real predictor is this close to an outcome, and with this many rows chance is not either.
LEAKAGE_CORRELATION, LEAKAGE_ROWS = 0.98, 20


class StandardisedContext(NamedTuple):
    """The encoded context with each column at mean 0 and standard deviation 1. Sparse codes are scaled as used."""

    matrix: Floats  # the dense columns
    sources: tuple[str, ...]  # the context column behind each of them, and then behind each code
    codes: csr_array | None = None

    @classmethod
    def of(cls, features: Features) -> "StandardisedContext":
        if (codes := features.codes) is None:
            return cls(standardised(features.matrix), features.sources)
        return cls(standardised(features.matrix), features.sources + codes.sources, codes.matrix)

    def take(self, rows: Bools) -> "StandardisedContext":
        """Standardised again, over these rows."""
        codes = None if self.codes is None else self.codes[rows]
        return StandardisedContext(standardised(self.matrix[rows]), self.sources, codes)

    def sums(self, weights: Floats) -> Floats:
        """Each standardised column's weighted sum."""
        sums: Floats = weights @ self.matrix
        if self.codes is None:
            return sums
        ones = np.ones(len(weights))
        mean = self.codes.T @ ones / len(ones)
        spread = np.sqrt(np.maximum(self.codes.power(2).T @ ones / len(ones) - mean**2, 0))
        centred = self.codes.T @ weights - mean * weights.sum()
        return np.append(
            sums, np.divide(centred, spread, out=np.zeros_like(spread), where=spread > 1e-6 * np.abs(mean))
        )

    def imbalance(self, weights: Floats) -> Floats:
        """For each column, how far its weighted mean is from its mean over the whole log."""
        return np.abs(self.sums(weights / weights.sum()))

    def correlations(self, outcome: Floats) -> Floats:
        return self.sums(standardised(outcome[:, None])[:, 0] / len(outcome))

    def names(self, flagged: Bools) -> list[str]:
        """The context columns behind the flagged columns of the matrix."""
        return list(dict.fromkeys(source for source, flag in zip(self.sources, flagged, strict=True) if flag))


def leakage(records: Records, context: StandardisedContext) -> Iterator[Finding]:
    seen = records.observed
    correlations = (context if seen.all() else context.take(seen)).correlations(records.reward[seen])
    copies = np.abs(correlations) > LEAKAGE_CORRELATION
    if len(records) >= LEAKAGE_ROWS and copies.any():
        names = listing(context.names(copies))
        message = f"Context column {names} is almost a copy of the outcome, which looks like leakage."
        yield Finding(
            "leakage", "critical", message, "Remove it from `context` unless it was known before the decision."
        )
