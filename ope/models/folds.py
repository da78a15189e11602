"""Which fold each row of a log is in."""

from dataclasses import dataclass, replace

import pandas as pd

from ope.diagnostics.adaptivity import periods
from ope.findings import Finding, listing
from ope.log import Records
from ope.models.crossfit import Splitter
from ope.tables.columns import factorize
from ope.utils.arrays import Ints, Keys
from ope.utils.draws import Buckets

MOST_ROWS = 0.5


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


def _share_that_varies(values: Ints | Keys, within: Ints | Keys) -> float:
    """Of rows, those in a group in which the values are not all the same."""
    return float((pd.Series(values).groupby(within).transform("nunique") > 1).mean())


def nested_in_clusters(records: Records, categories: list[str]) -> list[str]:
    """The categories whose levels mostly lie within one cluster, such as the cluster itself or its prescribers."""
    if (cluster := records.cluster) is None:
        return []
    return [name for name in categories if _share_that_varies(cluster, factorize(records.table[name])[0]) < MOST_ROWS]


def choose_folds(records: Records, buckets: Buckets, folds: int, nested: list[str]) -> tuple[Folds, list[Finding]]:
    """A model that never saw a cluster cannot adjust for it. So where clusters may confound, folds cut across them."""
    if records.roles.adaptive and folds > 1:
        return Folds(Splitter(folds, past_only=True), buckets), []
    by_unit = Folds(Splitter(min(folds, buckets.size)), buckets)
    if not nested:
        return by_unit, []
    if records.propensity is None and _share_that_varies(records.action, records.unit) > 0:
        message = (
            f"To adjust for {listing(nested)}, the models must see every cluster, so the folds keep patients together "
            "and not clusters. Resampling is still by cluster."
        )
        by_patient = Folds(Splitter(folds), Buckets(buckets.seed, None), within_clusters=True)
        return by_patient, [Finding("cluster_in_context", "info", message)]
    message = (
        f"The models do not use {listing(nested)}: each cluster is scored by models that saw only the others. "
        "Differences between clusters count in the intervals instead."
    )
    return by_unit, [Finding("cluster_in_context", "info", message)]
