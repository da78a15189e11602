"""The best tree of depth two for an (n, K) matrix of scores, by exhaustive search over a grid of cuts."""

from dataclasses import dataclass

import numpy as np

from ope.utils.arrays import Bools, Floats, Ints

MAX_CUTS, CUTS_PER_FEATURE = 500, 24


@dataclass(frozen=True)
class Leaf:
    choice: int


@dataclass(frozen=True)
class Split:
    feature: int
    cut: float
    below: "Split | Leaf"  # at or below the cut
    above: "Split | Leaf"


Tree = Split | Leaf


def choices(tree: Tree, matrix: Floats) -> Ints:
    if isinstance(tree, Leaf):
        return np.full(len(matrix), tree.choice)
    return np.where(matrix[:, tree.feature] <= tree.cut, choices(tree.below, matrix), choices(tree.above, matrix))


def _cuts(matrix: Floats) -> list[tuple[int, float]]:
    """Quantiles, rounded so that a rule is readable and repeats no patient's exact value."""
    each = int(np.clip(MAX_CUTS // max(matrix.shape[1], 1), 1, CUTS_PER_FEATURE))
    cuts = []
    for feature, column in enumerate(matrix.T):
        if np.ptp(column) > 0:
            quantiles = np.append(
                np.quantile(column, np.arange(1, each + 1) / (each + 1), method="lower"), column.min()
            )
            rounded = np.unique(quantiles.round(1 - int(np.floor(np.log10(column.std())))))
            cuts += [(feature, float(cut)) for cut in rounded if cut < column.max()]
    return cuts


def best_tree(matrix: Floats, scores: Floats, size: Floats, min_leaf: float, penalty: float) -> Tree:
    """The tree with the greatest total score less `penalty` a split, whose leaves' `size` adds up to `min_leaf`."""
    cuts, stump = _cuts(matrix), Leaf(int(scores.sum(axis=0).argmax()))
    if not cuts:
        return stump
    below: Bools = np.column_stack([matrix[:, feature] <= cut for feature, cut in cuts])
    flags = below.astype(np.float64)
    columns = [*scores.T, size]
    # both[c, i, j] sums column c over the rows at or below cuts i and j; the other three quarters follow from it.
    both = np.stack([flags.T @ (flags * column[:, None]) for column in columns])
    single, total = np.einsum("cii->ci", both), np.array([column.sum() for column in columns])[:, None]

    def worth(sums: Floats) -> Floats:
        return np.where(sums[-1] >= min_leaf, sums[:-1].max(axis=0), -np.inf)

    def grow(parent: Floats, first: Floats, root: int) -> Tree:
        second = parent[:, root, None] - first[:, root]
        gains = worth(first[:, root]) + worth(second) - penalty
        if gains[cut := int(gains.argmax())] <= worth(parent)[root]:
            return Leaf(int(parent[:-1, root].argmax()))
        return Split(*cuts[cut], Leaf(int(first[:-1, root, cut].argmax())), Leaf(int(second[:-1, cut].argmax())))

    sides = [(single, both), (total - single, single[:, None, :] - both)]
    totals = np.full(len(cuts), -float(penalty))
    for parent, first in sides:
        totals += np.maximum(worth(parent), (worth(first) + worth(parent[:, :, None] - first)).max(axis=1) - penalty)
    if totals[root := int(totals.argmax())] <= total[stump.choice, 0]:
        return stump
    return Split(*cuts[root], *(grow(parent, first, root) for parent, first in sides))
