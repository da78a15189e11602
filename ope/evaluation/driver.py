"""The method, from a log to a result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ope.evaluation import large
from ope.evaluation.guarantees import check_conditions
from ope.evaluation.provenance import columns_used, data_hash
from ope.evaluation.result import Evaluation
from ope.evaluation.scored import Scored
from ope.evaluation.scoring import score
from ope.evaluation.settings import Settings
from ope.evaluation.summary import summarise
from ope.evaluation.totals import Totals, make_plan
from ope.log import Log, Records, records_of
from ope.log.scan import ScannedLog
from ope.workers import connected, single_threaded


def evaluate(
    log: Log | ScannedLog,
    policies: Mapping[str, Any],
    *,
    estimators: Sequence[str] | None = None,
    reward_model: Any = "auto",
    propensity_model: Any = "auto",
    baseline: str | None = None,
    interval: str = "auto",
    confidence: float = 0.95,
    n_resamples: int = 2000,
    folds: int = 5,
    missing: str = "drop",
    threshold: float | None = None,
    max_fit_rows: int = 100_000,
    min_count: int = 11,
    seed: int = 0,
    n_jobs: int = -1,
    client: Any = None,
    progress: Callable[[str], object] | None = None,
) -> Evaluation:
    """Estimate what each policy would have done, and its difference from the baseline.

    Parameters
    ----------
    log
        The past decisions: a `Log`, or what `scan_log` returned.
    policies
        From a name to a spec string, a function of the table, a fitted classifier, a Series or
        DataFrame aligned by index, or a `Policy`.
    estimators
        By default is, wis, regression, dr, sndr, dr_shrink, switch, switch_dr and replay. DR is primary.
    reward_model, propensity_model
        A short name; a scikit-learn model, which is cloned; or predictions, as a DataFrame or (n, K)
        array with a column an action, or a mapping from action to a column of the log.
    baseline
        The name of one of the policies. By default, the care that was logged.
    interval, confidence, n_resamples
        The kind of interval, its level, and the number of bootstrap replicates. "auto" widens the
        bootstrap wherever the log's design is known to defeat it.
    folds
        For cross-fitting by patient. 1 fits in sample.
    missing
        "drop" leaves out the rows with no outcome; "weight" models the chance of having one.
    threshold
        The weight above which SWITCH and SWITCH-DR use the model. Tuned by default.
    max_fit_rows
        Models are fitted on a random sample of about this many rows, and then score them all.
    min_count
        Counts below this are withheld from the JSON and the report.
    seed, n_jobs
        The same seed gives the same numbers with any number of workers.
    client
        A Dask client or a scheduler's address, to spread the rows over a cluster.
    progress
        Called with the name of each stage as it starts.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"drug": ["A", "B"] * 50, "well": [1, 0] * 50})
    >>> log = Log(table, action="drug", reward="well", propensity={"A": 0.5})
    >>> evaluate(log, {"all A": "always:A"}, estimators=["dr"]).estimates[["value", "diff"]]
       value  diff
    0    1.0   0.5
    """
    settings = Settings.of(**{name: value for name, value in locals().items() if name not in ("log", "policies")})
    settings.check_policies(policies)
    with connected(client) as cluster, single_threaded():
        settings = replace(settings, client=cluster)
        if isinstance(log, ScannedLog):
            return large.evaluate_scanned(log, policies, settings)
        records = records_of(log)
        in_parts = len(records) > settings.max_fit_rows or cluster is not None
        if in_parts and not large.needs_every_row(records.roles, policies, settings):
            return large.evaluate_in_parts(records, policies, settings)
        return evaluated(records, policies, settings)[1]


def evaluated(
    records: Records, policies: Mapping[str, Any], settings: Settings, also_read: Sequence[str] = ()
) -> tuple[Scored, Evaluation]:
    """The whole log at once. The data's hash takes in the columns that the caller will `also_read`."""
    check_conditions(settings.interval, records)
    with single_threaded():
        scored = score(records, policies, settings)
        plan = make_plan(scored, settings)
        hashed = partial(data_hash, records, [*columns_used(policies, settings), *also_read])
        return scored, summarise(scored, plan, Totals.of(scored, plan), policies, settings, records, hashed)
