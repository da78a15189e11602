"""Which fold each row of a log is in."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ope.diagnostics.adaptivity import periods
from ope.findings import Finding, listing
from ope.log import Records
from ope.models.crossfit import Splitter
from ope.models.encoding import Encoder
from ope.tables.columns import as_quantity, factorize
from ope.utils.arrays import Ints
from ope.utils.draws import Buckets

# A flag that so many rows share in one cluster, and none elsewhere, is there by design and not by chance.
MIN_FLAGGED_ROWS = 10


@dataclass(frozen=True)
class Folds:
    splitter: Splitter
    buckets: Buckets  # of whatever must stay in one fold
    within_clusters: bool = False  # whether that is the patient, although there are clusters

    def at_random(self) -> "Folds":
        """Not by time, even on an adaptive log."""
        return replace(self, splitter=Splitter(min(self.splitter.folds, self.buckets.size)))

    def groups(self, records: Records) -> Ints:
        """What folds are made of: buckets of patients or clusters, or periods of time."""
        if self.splitter.past_only:
            return periods(records.chronology, self.splitter.folds)
        return self.buckets.assign(records.patient if self.within_clusters else records.unit)

    def assign(self, records: Records) -> Ints:
        return self.splitter.assign(self.groups(records))


def _share_at_home(level: Ints, cluster: Ints) -> float:
    """Of rows, those in their level's commonest cluster."""
    sizes = pd.DataFrame({"level": level, "cluster": cluster}).value_counts()
    return float(sizes.groupby(level="level").max().sum() / len(level))


def nested_in_clusters(records: Records, encoder: Encoder) -> list[str]:
    """The context columns that lie mostly within clusters: the cluster itself, flags for it, or its prescribers."""
    if records.cluster is None:
        return []
    cluster = pd.factorize(records.cluster)[0]
    mostly = (1 + np.bincount(cluster).max() / len(cluster)) / 2  # Halfway from what an unrelated column gives to all.
    table = records.table
    nested = [name for name in encoder.categories if _share_at_home(factorize(table[name])[0], cluster) > mostly]
    for name in encoder.flags:
        flagged = cluster[np.nan_to_num(as_quantity(table[name])) != 0]
        if len(flagged) >= MIN_FLAGGED_ROWS and np.bincount(flagged).max() > mostly * len(flagged):
            nested.append(name)
    return nested


def choose_folds(
    records: Records, buckets: Buckets, folds: int, nested: list[str], *, weighs_missing: bool
) -> tuple[Folds, list[Finding]]:
    """A model that never saw a cluster cannot adjust for it. So where clusters may confound, folds cut across them."""
    if records.roles.adaptive and folds > 1:
        return Folds(Splitter(folds, past_only=True), buckets), []
    by_unit = Folds(Splitter(min(folds, buckets.size)), buckets)
    if not nested:
        return by_unit, []
    # Where a cluster has one action, a model that saw the cluster would take that action's effect for the cluster's.
    action_varies = pd.Series(records.action).groupby(records.unit).transform("nunique") > 1
    if action_varies.any() if records.propensity is None else weighs_missing and action_varies.mean() > 0.5:
        message = (
            f"To adjust for {listing(nested)}, the models must see every cluster, so the folds keep patients together "
            "and not clusters. Resampling is still by cluster."
        )
        by_patient = Folds(Splitter(folds), Buckets(buckets.seed, None), within_clusters=True)
        return by_patient, [Finding("cluster_in_context", "info", message)]
    message = f"The models do not use {listing(nested)}: each cluster is scored by models that saw only the others."
    if weighs_missing:
        message += " So the results are biased if clusters that fare differently also lose more of their outcomes."
    return by_unit, [Finding("cluster_in_context", "warning" if weighs_missing else "info", message)]
