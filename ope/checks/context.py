"""The context as the checks see it, and what it can give away."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ope.diagnostics.balance import correlation, standardised
from ope.findings import Finding, listing
from ope.log import Records
from ope.models.features import Features
from ope.utils.arrays import Bools, Floats

# No real predictor is this close to an outcome, and with this many rows chance is not either.
LEAKAGE_CORRELATION, LEAKAGE_ROWS = 0.98, 20


class StandardisedContext(NamedTuple):
    matrix: Floats  # the encoded context, each column with mean 0 and standard deviation 1
    sources: tuple[str, ...]  # the context column behind each of them

    @classmethod
    def of(cls, features: Features) -> "StandardisedContext":
        return cls(standardised(features.matrix), features.sources)

    def names(self, flagged: Bools) -> list[str]:
        """The context columns behind the flagged columns of the matrix."""
        return list(dict.fromkeys(source for source, flag in zip(self.sources, flagged, strict=True) if flag))


def leakage(records: Records, context: StandardisedContext) -> Iterator[Finding]:
    seen = records.observed
    matrix = context.matrix if seen.all() else standardised(context.matrix[seen])
    copies = np.abs(correlation(matrix, records.reward[seen])) > LEAKAGE_CORRELATION
    if len(records) >= LEAKAGE_ROWS and copies.any():
        names = listing(context.names(copies))
        message = f"Context column {names} is almost a copy of the outcome, which looks like leakage."
        yield Finding(
            "leakage", "critical", message, "Remove it from `context` unless it was known before the decision."
        )
