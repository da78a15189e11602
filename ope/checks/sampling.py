"""Findings that say which results of a large log come from a sample of it."""

from ope.findings import Finding
from ope.log.counts import LogCounts
from ope.utils.draws import SKETCH


def fitted_on_a_sample(training_rows: int) -> Finding:
    message = f"Models were fitted on a random {training_rows:,} of the rows, and then scored them all."
    return Finding("large_log", "info", message)


def large_log(training_rows: int, diagnostic_rows: int, counts: LogCounts, *, streamed: bool) -> Finding:
    message = (
        f"The estimates and their resampling use all {counts.rows:,} rows. Models were fitted on a random "
        f"{training_rows:,} of them, which leaves DR valid with logged propensities. Thresholds, the score interval, "
        f"plots, balance, calibration and the counts in findings on models come from a random {diagnostic_rows:,}. "
        "The width of any bounds for missing outcomes comes from the sample that the models were fitted on."
    )
    if diagnostic_rows < counts.rows:
        message += " So few rows hardly show carry-over, and policies were not screened for being fitted on this log."
    if counts.patients >= SKETCH and counts.patients_repeat:
        message += " Counts of patients are approximate."
    if streamed and counts.clusters is not None and counts.patients >= SKETCH:
        if counts.clusters >= SKETCH:
            message += " The count of clusters is approximate."
        message += " A patient in two clusters was looked for only within each batch and in the sample."
    if streamed:
        message += " The log was streamed, so duplicated rows were not looked for."
    return Finding("large_log", "info", message, "Raise max_fit_rows if the models have much to learn.")
