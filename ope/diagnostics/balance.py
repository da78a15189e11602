"""Whether the rows that match a policy resemble the whole log."""

import numpy as np

from ope.utils.arrays import Floats


def standardised(matrix: Floats) -> Floats:
    """Columns with mean 0 and standard deviation 1; constant ones become 0."""
    centre = matrix.mean(axis=0)
    centred: Floats = matrix - centre
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(matrix))
    centred *= np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-12 * np.abs(centre))
    return centred
