"""A large log: models and diagnostics from a random sample of rows, and sums over all of them, part by part."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

from ope import labels
from ope.arrays import Floats
from ope.draws import SKETCH, subset
from ope.evaluation import guarantees, provenance
from ope.evaluation.result import Evaluation
from ope.evaluation.scored import Scored
from ope.evaluation.scoring import fitted, with_outcomes
from ope.evaluation.settings import Settings
from ope.evaluation.summary import summarise
from ope.evaluation.totals import Plan, Totals, make_plan
from ope.findings import Finding, InputError, quoted
from ope.labels import Label
from ope.log import Records, Roles
from ope.log.builder import Known, assemble, filtered
from ope.log.census import EMPTY, Census, conclude, count_rows, take_census
from ope.log.extent import Extent
from ope.log.scan import Scan, ScannedLog, files_hash, plan_scan, reading_findings
from ope.models import Models
from ope.models.supplied import is_supplied
from ope.policies import Recommendation, Spec, anchored, is_learned, recommend
from ope.tables.parts import BATCH_ROWS, Part
from ope.workers import in_threads, spread

DIAGNOSTIC_ROWS = 30_000
Batch = tuple[Records, Mapping[str, Recommendation]]


def needs_every_row(roles: Roles, policies: Mapping[str, Any], settings: Settings) -> str | None:
    """What, if anything, cannot be computed from sums."""
    if roles.adaptive:
        return "An adaptive log"
    if settings.interval in guarantees.NAMES:
        return f"The interval {settings.interval}"
    return "learn:tree" if any(map(is_learned, policies.values())) else None


@dataclass(frozen=True)
class _Tally:
    """The one function that every part goes through, on this machine or another."""

    load: Callable[[Any], Iterable[Batch]]
    models: Models
    actions: tuple[Label, ...]
    negligible: Floats | None
    baseline: str | None
    plan: Plan

    def _of(self, records: Records, policies: Mapping[str, Recommendation]) -> Totals:
        for name, policy in policies.items():
            if new := [action for action in policy.actions if labels.position(action, self.actions) is None]:
                raise InputError(
                    f"Policy {quoted(name)} recommends {quoted(new[0])}, which nobody received. List it in `actions`."
                )
        records = records.with_actions(self.actions[len(records.actions) :])
        scored = Scored(records, self.models, self.models.sample(records), policies, self.negligible, self.baseline)
        return Totals.of(scored, self.plan)

    def __call__(self, part: Any) -> Totals | None:
        totals = [self._of(*batch) for batch in self.load(part)]
        return reduce(Totals.pooled, totals) if totals else None


def _sampling_note(fitting: int, checking: int, extent: Extent, streamed: bool) -> Finding:
    message = (
        f"The estimates and their resampling use all {extent.rows:,} rows. Models were fitted on a random {fitting:,} "
        "of them, which leaves DR valid with logged propensities. Thresholds, the score interval, plots, balance, "
        f"calibration and the counts in findings on models come from a random {checking:,}. The width of any bounds "
        "for missing outcomes comes from the sample that the models were fitted on."
    )
    if extent.patients >= SKETCH and extent.repeated:
        message += " Counts of patients are approximate."
    if streamed:
        message += " The log was streamed, so duplicated rows were not looked for."
    return Finding("large_log", "info", message, "Raise max_fit_rows if the models have much to learn.")


def _finish(
    sample: Batch,
    unfiltered: Records,
    extent: Extent,
    load: Callable[[Any], Iterable[Batch]],
    parts: tuple[Iterable[Any], int],
    policies: Mapping[str, Any],
    settings: Settings,
    data_hash: Callable[[], str],
) -> Evaluation:
    """`unfiltered` is the sample with its rows that have no outcome."""
    settings.announce("Fitting models")
    fitting, streamed = len(sample[0]), load is not _in_hand
    kept = subset(sample[0].row, DIAGNOSTIC_ROWS, extent.rows, settings.seed) if fitting < extent.rows else None
    scored = fitted(*sample, settings, extent, kept)
    if fitting < extent.rows or streamed:
        note = _sampling_note(fitting, len(scored.records), extent, streamed)
        scored = replace(scored, records=replace(scored.records, findings=(*scored.records.findings, note)))
    plan, models = make_plan(scored, settings), scored.models
    alone = replace(models, options=replace(models.options, n_jobs=1))
    tally = _Tally(load, alone, scored.records.actions, scored.negligible, settings.baseline, plan)
    totals = None
    for done, more in enumerate(spread(tally, parts[0], settings.workers, settings.client), 1):
        totals = totals.pooled(more) if totals and more else totals or more
        if 10 * done // parts[1] > 10 * (done - 1) // parts[1]:
            settings.announce(f"Scoring every row: {done / parts[1]:.0%}")
    assert totals is not None
    return summarise(scored, plan, totals, policies, settings, unfiltered, data_hash)


def _in_hand(batch: Batch) -> list[Batch]:
    return [batch]


def _all_transparent(policies: Mapping[str, Any]) -> bool:
    """Whether every policy is a spec that names the columns it reads, and runs no code or file of the user's."""
    try:
        return all(spec and spec.columns is not None for spec in map(Spec.of, policies.values()))
    except InputError:  # Applying it will say what is wrong, and with which policy.
        return False


def evaluate_in_parts(whole: Records, policies: Mapping[str, Any], settings: Settings) -> Evaluation:
    """A log in memory. Its policies see the whole table, as they would in a small one."""
    records = with_outcomes(whole, settings.missing)
    workers = settings.workers if _all_transparent(policies) else 1  # The user's own code may not bear threads.
    made = in_threads(lambda name: recommend(name, policies[name], records), policies, workers)
    recommendations = dict(zip(policies, made, strict=True))

    def cut(rows: Any) -> Batch:
        return records.take(rows), {name: each.take(rows) for name, each in recommendations.items()}

    chosen = subset(records.row, settings.max_fit_rows, len(whole), settings.seed)
    sample, starts = cut(chosen), range(0, len(records), BATCH_ROWS)
    unfiltered = (
        sample[0]
        if records is whole
        else whole.take(subset(whole.row, settings.max_fit_rows, len(whole), settings.seed))
    )
    parts = (cut(slice(start, start + BATCH_ROWS)) for start in starts), len(starts)
    return _finish(
        sample,
        unfiltered,
        Extent.of(records),
        _in_hand,
        parts,
        policies,
        settings,
        partial(provenance.data_hash, whole, provenance.columns_used(policies, settings)),
    )


def _from_disk(scan: Scan, known: Known, policies: Mapping[str, Any], missing: str, part: Part) -> Iterator[Batch]:
    for *_, table, rows in scan.batches(part):
        records = with_outcomes(assemble(table, scan.roles, rows, scan.source_rows, [], known), missing)
        if len(records):
            yield records, {name: recommend(name, policy, records) for name, policy in policies.items()}


def _columns_read(policies: Mapping[str, Any], settings: Settings) -> list[str] | None:
    models = [model for model in (settings.reward_model, settings.propensity_model) if is_supplied(model)]
    if not all(isinstance(model, Mapping) for model in models):
        raise InputError("Predictions for a streamed log must be columns of it. Give a mapping from action to column.")
    return provenance.columns_used(policies, settings) if _all_transparent(policies) else None


def evaluate_scanned(log: ScannedLog, policies: Mapping[str, Any], settings: Settings) -> Evaluation:
    """A log on disk, in two passes; or three, to count what `where` keeps."""
    scan, parts = plan_scan(log, _columns_read(policies, settings))
    if reason := needs_every_row(scan.roles, policies, settings):
        raise InputError(f"{reason} needs every row at once, so it cannot be streamed. Load the log with ope.Log.")
    settings.announce("Reading the log")
    rows, keep_lost = scan.source_rows, settings.missing == "weight"
    if scan.roles.where is not None:
        rows = sum(spread(partial(count_rows, scan), parts, settings.workers, settings.client))
    if not rows:
        raise InputError("The log has no rows, or `where` keeps none. Check the files and the condition.")
    survey = partial(take_census, scan, settings.max_fit_rows, rows, settings.seed, keep_lost)
    census = reduce(Census.pooled, spread(survey, parts, settings.workers, settings.client), EMPTY)
    known, unfiltered, extent = conclude(census, scan)
    unfiltered = replace(unfiltered, findings=(*unfiltered.findings, *reading_findings(log, scan)))
    if scan.roles.where is not None:
        unfiltered = replace(unfiltered, findings=(*unfiltered.findings, filtered(scan.source_rows - rows)))
    records = with_outcomes(unfiltered, settings.missing, extent.lost)
    if not keep_lost:
        extent = replace(extent, given=extent.given - extent.lost, lost=0 * extent.lost)
    # An estimated count within its error of the rows, with no repeat ever seen, means a row for each patient.
    if not scan.roles.patient or (extent.patients >= max(SKETCH, 0.985 * extent.rows) and not census.repeats):
        extent = replace(extent, patients=extent.rows)
    sample = records, {name: recommend(name, policy, records) for name, policy in policies.items()}
    load = partial(_from_disk, scan, known, anchored(policies), settings.missing)
    return _finish(sample, unfiltered, extent, load, (parts, len(parts)), policies, settings, partial(files_hash, log))
