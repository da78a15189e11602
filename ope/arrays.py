"""Names for the array types, and two operations on n × K matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Index = Ints | Bools | slice


def pick(matrix: NDArray[Any], column: Ints) -> NDArray[Any]:
    """One entry from each row."""
    if matrix.ndim != 2 or not matrix.flags.c_contiguous:
        return matrix[np.arange(len(column)), column]
    return matrix.take(np.arange(0, matrix.size, matrix.shape[1]) + column)  # A third of the time.


def row_dot(left: Floats, right: Floats | Bools) -> Floats:
    """The dot product of each pair of rows."""
    if right.dtype == bool and not right.any():  # The usual case, and it spares a conversion.
        return np.zeros(len(left))
    products: Floats = np.einsum("ij,ij->i", left, right)
    return products
