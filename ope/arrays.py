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
    return matrix[np.arange(len(column)), column]


def row_dot(left: Floats, right: Floats | Bools) -> Floats:
    """The dot product of each pair of rows."""
    products: Floats = np.einsum("ij,ij->i", left, right)
    return products
