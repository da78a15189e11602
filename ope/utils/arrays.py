"""Names for the array types, and a few operations on them."""

from dataclasses import fields, replace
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


def effective_size(weights: Floats | Ints) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def take_rows(record: Any, rows: Index, **others: Any) -> Any:
    """A dataclass with each of its arrays cut down to the rows."""
    arrays = {field.name: getattr(record, field.name) for field in fields(record)}
    return replace(record, **{k: v[rows] for k, v in arrays.items() if isinstance(v, np.ndarray)}, **others)
