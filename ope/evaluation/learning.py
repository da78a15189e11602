"""Shallow trees in the words of the context: a policy learned from the log, and a description of some of its rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ope.arrays import Bools, Floats, pick
from ope.draws import Purpose, uniform
from ope.estimators.policy_tree import Leaf, Tree, best_tree, choices
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.findings import Finding, InputError
from ope.log import Records
from ope.models.features import Encoder, Features
from ope.policies import Recommendation

MAX_ROWS = 20_000
MIN_LEAF_SHARE = 0.03


def _grow(scored: Scored, scores: Floats, min_count: int, penalty_per_root_row: float) -> Tree:
    records = scored.records
    rows = uniform(records.row, scored.models.options.seed, Purpose.SUBSET) < MAX_ROWS / len(records)
    codes = pd.factorize(records.patient[rows])[0]
    size = 1 / np.bincount(codes)[codes]  # A patient's rows add up to one, so a leaf's size never overstates them.
    matrix = scored.models.encoder.encode(records.take(rows)).matrix
    min_leaf = max(min_count, MIN_LEAF_SHARE * size.sum(), 1)
    return best_tree(matrix, scores[rows], size, min_leaf, penalty_per_root_row * float(np.sqrt(rows.sum())))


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


def _drawn(tree: Tree, encoder: Encoder, features: Features, names: Any) -> dict[str, Any]:
    if isinstance(tree, Leaf):
        return {"action": names[tree.choice]}
    sides = zip(_conditions(encoder, features, tree.feature, tree.cut), (tree.below, tree.above), strict=True)
    return {"branches": [{"when": when} | _drawn(child, encoder, features, names) for when, child in sides]}


def _paths(node: dict[str, Any], before: tuple[str, ...] = ()) -> list[tuple[str, Any]]:
    if "action" in node:
        return [(" and ".join(before), node["action"])]
    return [path for branch in node["branches"] for path in _paths(branch, (*before, branch["when"]))]


def learn_tree(teachers: Scored, records: Records, settings: Settings) -> Recommendation:
    """Fit a tree to the teachers' doubly robust scores, and apply it to all of `records`."""
    if records.roles.goal is None or not records.roles.context:
        raise InputError("learn:tree needs `goal`, to know which way is better, and `context` to split on.")
    sample, sign = teachers.sample, -1 if records.roles.goal == "min" else 1
    taken = sample.action[:, None] == np.arange(len(records.actions))
    scores = sign * (sample.predictions + taken * (sample.residual / sample.seen_propensity)[:, None])
    noise = float((scores - scores.mean(axis=1, keepdims=True)).std())
    # What the log cannot vouch for counts as the worst outcome; where an action is closed, the best open one is given.
    scores[teachers.unreachable] = min(sign * limit for limit in teachers.limits)
    open_to_teachers = teachers.records.available
    merit = scores.mean(
        axis=0, where=True if open_to_teachers is None else open_to_teachers | ~open_to_teachers.any(axis=0)
    )
    if open_to_teachers is not None:
        fallback = np.where(open_to_teachers, merit, -np.inf).argmax(axis=1)
        scores = np.where(open_to_teachers, scores, np.take_along_axis(scores, fallback[:, None], axis=1))
    tree = _grow(teachers, scores, settings.min_count, noise)
    encoder = teachers.models.encoder

    def applied(rows: Records) -> Recommendation:
        choice = choices(tree, encoder.encode(rows).matrix)
        if rows.available is not None:
            closed = ~pick(rows.available, choice)
            choice = np.where(closed, np.where(rows.available, merit, -np.inf).argmax(axis=1), choice)
        return Recommendation(records.actions, choice=choice)

    drawn = _drawn(tree, encoder, encoder.encode(records.take(slice(1))), records.actions)  # It needs only the names.
    rule = "; ".join(f"{action} if {when}" if when else f"always {action}" for when, action in _paths(drawn))
    if records.available is not None:
        ranked = ", ".join(str(records.actions[arm]) for arm in np.argsort(-merit, kind="stable"))
        rule += f"; where that is unavailable, the first available of {ranked}"
    message = f"A tree was learned on half of the patients, and is judged on the other half alone: {rule}."
    finding = Finding("learned_policy", "info", message)
    return replace(applied(records), findings=(finding,), tree=drawn, applied=applied)


def who(scored: Scored, flagged: Bools, min_count: int, *, keen: bool = True) -> str | None:
    """The rows in a few words, or None if no simple rule picks out most of them.

    A `keen` rule takes in a group of which a third is flagged. Otherwise two thirds must be.
    """
    scores = np.column_stack([np.zeros(len(flagged)), np.where(flagged, 2.0 if keen else 0.5, -1.0)])
    tree = _grow(scored, scores, min_count, 0.1 * float(flagged.sum() / np.sqrt(len(flagged))))
    features = scored.models.encoder.encode(scored.records)
    if isinstance(tree, Leaf) or choices(tree, features.matrix)[flagged].mean() < 0.5:
        return None
    paths = _paths(_drawn(tree, scored.models.encoder, features, (False, True)))
    return "; or ".join(when for when, chosen in paths if chosen)
