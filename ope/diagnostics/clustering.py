"""How much less a clustered log says than as many independent rows would."""

from collections.abc import Iterable

import numpy as np

from ope.utils.arrays import Bools, Floats, Keys


def design_effect(
    columns: Iterable[Floats | Bools],
    cluster: Keys | None,
    sampling_weights: Floats | None = None,
    sampled_share: float = 1.0,
) -> float:
    """Kish's 1 + (m − 1)·ICC: the factor by which clusters raise the variance of the columns' means.

    The rows may be a `sampled_share` of the log, whose clusters are then larger than they look.
    """
    if cluster is None:
        return 1.0
    _, group, sizes = np.unique(cluster, return_inverse=True, return_counts=True)
    within = total = 0.0
    for column in columns:
        centred = column - column.mean()
        squares = float(centred @ centred)
        total += squares
        within += squares - float(np.bincount(group, centred) ** 2 @ (1 / sizes))
    n_rows = len(group)
    if not total or len(sizes) == n_rows:
        return 1.0
    correlation = 1 - (within / (n_rows - len(sizes))) / (total / (n_rows - 1))
    weights = np.ones(n_rows) if sampling_weights is None else sampling_weights
    cluster_weights = np.bincount(group, weights)
    cluster_size = float(cluster_weights @ cluster_weights / (weights @ weights))
    return 1 + max(correlation, 0.0) * (cluster_size - 1) / sampled_share
