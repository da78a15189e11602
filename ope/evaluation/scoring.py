"""From a log and its policies to a scored log."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ope import labels
from ope.arrays import Bools, Ints
from ope.diagnostics.overlap import negligible_chances
from ope.draws import Purpose, subset, uniform
from ope.evaluation.learning import learn_tree
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.findings import Finding, InputError, count, quoted
from ope.log import Records
from ope.log.extent import Extent
from ope.models import fit_models
from ope.policies import Recommendation, is_learned, recommend


def with_outcomes(records: Records, missing: str, lost: Ints | None = None) -> Records:
    """Say what becomes of the rows with no outcome, and leave them out unless they are to be weighted for.

    `lost` counts them by action in the whole log, when `records` are a sample of it.
    """
    if lost is None:
        lost = np.bincount(records.action[~records.observed], minlength=len(records.actions))
    if not lost.any():
        return records
    by_action = ", ".join(f"{count(n)} given {quoted(action)}" for action, n in zip(records.actions, lost, strict=True))
    fate, doubt, remedy = "were left out", "from the rest", "Recover the outcomes, or try missing='weight'."
    if missing == "weight":
        fate, doubt = "are stood in for by similar rows", "from others with the same context and action"
        remedy = "Recover the outcomes if you can."
    message = (
        f"Rows with no outcome in {quoted(records.roles.reward)} {fate}: {by_action}. The results are biased "
        f"if those patients fared differently {doubt}."
    )
    kept = records if missing == "weight" else records.take(records.observed)
    return replace(kept, findings=(*records.findings, Finding("missing_outcome", "warning", message, remedy)))


def _with_known_design(records: Records) -> Records:
    if not records.roles.adaptive or records.propensity is not None:
        return records
    message = (
        "A learning agent's propensities change with what it has seen, so they cannot be estimated from context. "
        "The log was analysed as if its logger never changed, and the estimates may be biased."
    )
    finding = Finding("adaptive_without_propensities", "critical", message, "Give the logged `propensity`.")
    return replace(records, roles=replace(records.roles, adaptive=False), findings=(*records.findings, finding))


def fitted(
    records: Records,
    policies: Mapping[str, Recommendation],
    settings: Settings,
    extent: Extent | None = None,
    kept: Bools | None = None,
) -> Scored:
    """Fit the models once, for all the policies. With an `extent`, `records` are already a sample of that log,
    and only the `kept` ones are scored.
    """
    wanted = {labels.key(action): action for policy in policies.values() for action in policy.actions}
    records = records.with_actions(tuple(a for a in wanted.values() if labels.position(a, records.actions) is None))
    teachers = records
    if extent is None and len(records) > settings.max_fit_rows and not records.roles.adaptive:
        teachers = records.take(subset(records.row, settings.max_fit_rows, len(records), settings.seed))
        message = f"Models were fitted on a random {len(teachers):,} of the rows, and then scored them all."
        records = replace(records, findings=(*records.findings, Finding("large_log", "info", message)))
    extent = Extent.of(records) if extent is None else extent.padded(len(records.actions))
    if extent.patients < 2:
        raise InputError(
            "The log has outcomes for only one patient, so nothing can be said of others. Check `patient`."
        )
    models = fit_models(teachers, settings.fitting, extent)
    if kept is not None:
        records, policies = records.take(kept), {name: policy.take(kept) for name, policy in policies.items()}
    sample, negligible = models.sample(records), None
    if records.propensity is None and sample.logging is not None:
        negligible = negligible_chances(sample.logging, sample.action, extent.rows)
    return Scored(records, models, sample, policies, negligible, settings.baseline)


def judges(rows: Records, records: Records, seed: int) -> Bools:
    """Which of the `rows` play no part in learning a policy from `records`."""
    return uniform(rows.patient, seed, Purpose.LEARN) > np.median(uniform(records.patients, seed, Purpose.LEARN))


def score(records: Records, policies: Mapping[str, Any], settings: Settings) -> Scored:
    """Apply the policies first, since their faults show quickly."""
    records = _with_known_design(with_outcomes(records, settings.missing))
    learned = frozenset(name for name, policy in policies.items() if is_learned(policy))
    ready = {name: recommend(name, policy, records) for name, policy in policies.items() if name not in learned}
    held_out = None
    if learned:
        settings.announce("Learning a tree")
        held_out = judges(records, records, settings.seed)
        if len(records.patients) < 4 * max(settings.min_count, 5):
            raise InputError("learn:tree needs more patients than this: half teach the tree, and half judge it.")
        # The teachers get models of their own: cross-fitted ones would have seen the judges' outcomes.
        ready |= dict.fromkeys(learned, learn_tree(fitted(records.take(~held_out), {}, settings), records, settings))
    settings.announce("Fitting models")
    return replace(
        fitted(records, {name: ready[name] for name in policies}, settings), learned=learned, held_out=held_out
    )
