"""Shallow trees in the words of the context: for a policy learned from the log, or to describe some of its rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ope.estimators.policy_tree import Leaf, Tree, best_tree, choices
from ope.log import Records
from ope.models.encoding import Encoder
from ope.models.features import Features
from ope.utils.arrays import Bools, Floats
from ope.utils.draws import Purpose, uniform

# The search is exhaustive, so it is held to a sample.
MAX_ROWS = 20_000
# A smaller leaf is more likely noise than a kind of patient.
MIN_LEAF_SHARE = 0.03
# And to this many of the commonest codes, since a rarer one could not fill a leaf anyway.
MAX_CODES = 200


def features_of(records: Records, encoder: Encoder) -> Features:
    """What a tree may split on."""
    return encoder.encode(records).with_commonest_codes(MAX_CODES)


def grow(records: Records, encoder: Encoder, gains: Floats, min_count: int, noise: float, seed: int) -> Tree:
    """The tree with the most of the (n, K) `gains`. A split must gain a standard error, at this `noise` a row."""
    rows = uniform(records.row, seed, Purpose.SUBSET) < MAX_ROWS / len(records)
    patient = pd.factorize(records.patient[rows])[0]
    size = 1 / np.bincount(patient)[patient]  # A patient's rows add up to one, so a leaf never overstates them.
    min_leaf = max(min_count, MIN_LEAF_SHARE * size.sum(), 1)
    matrix = features_of(records.take(rows), encoder).matrix
    return best_tree(matrix, gains[rows], size, min_leaf, noise * float(np.sqrt(rows.sum())))


def _conditions(encoder: Encoder, features: Features, feature: int, cut: float) -> tuple[str, str]:
    """In words: at or below the cut, and above it."""
    name, source = features.names[feature], features.sources[feature]
    if not features.indicator[feature]:
        below, above = f"{name} ≤ {cut:.10g}", f"{name} > {cut:.10g}"
        if (median := encoder.stand_in(source)) is None:
            return below, above
        return (f"{below} or missing", above) if median <= cut else (below, f"{above} or missing")
    level = name.removeprefix(source)[1:].strip("()")
    return f"{source} is not {level}", f"{source} is {level}"


def in_words(tree: Tree, encoder: Encoder, features: Features, names: Sequence[Any]) -> dict[str, Any]:
    """As the JSON holds it. Of the `features`, only their names are used."""
    if isinstance(tree, Leaf):
        return {"action": names[tree.choice]}
    sides = zip(_conditions(encoder, features, tree.feature, tree.cut), (tree.below, tree.above), strict=True)
    return {"branches": [{"when": when} | in_words(child, encoder, features, names) for when, child in sides]}


def leaves(node: dict[str, Any], before: tuple[str, ...] = ()) -> list[tuple[str, Any]]:
    """Each leaf's condition and action."""
    if "action" in node:
        return [(" and ".join(before), node["action"])]
    return [leaf for branch in node["branches"] for leaf in leaves(branch, (*before, branch["when"]))]


def describe_rows(
    records: Records, encoder: Encoder, flagged: Bools, min_count: int, seed: int, *, precision: float = 1 / 3
) -> str | None:
    """The flagged rows in a few words, or None if no simple rule picks out most of them.

    The rule takes in a group if at least the share `precision` of it is flagged.
    """
    gains = np.column_stack([np.zeros(len(flagged)), np.where(flagged, round(1 / precision - 1, 9), -1.0)])
    tenth_of_the_flagged = 0.1 * float(flagged.sum() / np.sqrt(len(flagged)))
    tree, features = grow(records, encoder, gains, min_count, tenth_of_the_flagged, seed), features_of(records, encoder)
    if isinstance(tree, Leaf) or choices(tree, features.matrix)[flagged].mean() < 0.5:
        return None
    return "; or ".join(when for when, chosen in leaves(in_words(tree, encoder, features, (False, True))) if chosen)
