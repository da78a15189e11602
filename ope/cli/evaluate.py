"""`ope evaluate`."""

from typing import Annotated

import typer

from ope.cli import options as o
from ope.cli.output import deliver, show_evaluation, with_sources
from ope.cli.terminal import progress
from ope.findings import InputError
from ope.utils.files import check_outputs


def evaluate(
    log: o.LogFile = None,
    study: o.StudyFile = None,
    action: o.Action = None,
    reward: o.Reward = None,
    context: o.Context = None,
    propensity: o.Propensity = None,
    patient: o.Patient = None,
    goal: o.Goal = None,
    available: o.Available = None,
    time: o.Time = None,
    adaptive: o.Adaptive = None,
    reward_range: o.RewardRange = None,
    actions: o.Actions = None,
    event: o.Event = None,
    derive: o.Derive = None,
    where: o.Where = None,
    policies: o.Policies = None,
    baseline: Annotated[str | None, o.flag("NAME", "Compare with this policy instead of logged care.")] = None,
    estimators: o.Estimators = None,
    reward_model: o.RewardModel = None,
    propensity_model: Annotated[str | None, o.flag("NAME", "As --reward-model, for estimating propensities.")] = None,
    interval: o.Interval = None,
    confidence: o.Confidence = None,
    n_resamples: Annotated[int | None, o.flag("N", "Bootstrap replicates. Default: 2000.")] = None,
    folds: Annotated[int | None, o.flag("N", "For cross-fitting; 1 fits in sample. Default: 5.")] = None,
    missing: Annotated[str | None, o.flag("drop|weight", "For rows with no outcome. Default: drop.")] = None,
    threshold: Annotated[float | None, o.flag("WEIGHT", "For SWITCH and SWITCH-DR. Tuned by default.")] = None,
    max_fit_rows: Annotated[int | None, o.flag("N", "Fit models on about this many rows. Default: 100000.")] = None,
    stream: Annotated[
        bool | None, typer.Option("--stream/--no-stream", help="Read Parquet in batches. Default: past 2 million rows.")
    ] = None,
    scheduler: o.Scheduler = None,
    min_count: o.MinCount = None,
    seed: o.Seed = None,
    n_jobs: o.Jobs = None,
    title: Annotated[str | None, o.flag("TEXT", "The report's title.")] = None,
    outcome_name: Annotated[str | None, o.flag("TEXT", "The outcome in words, such as 'deaths'.")] = None,
    sheet: o.Sheet = None,
    separator: o.Separator = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    na_values: o.NaValues = None,
    skip_rows: o.SkipRows = None,
    value_labels: o.ValueLabels = None,
    out: o.Out = None,
    json: o.Json = None,
    allow_code: o.AllowCode = False,
    trust: o.Trust = None,
) -> None:
    """Estimate what each policy would have done on a log."""
    flags = o.study_keys(locals())
    with progress() as announce:
        import ope
        from ope.study import load_study

        plan = load_study(study, flags, allow_code=allow_code, trust=o.split(trust))
        if not plan.policies:
            raise InputError("Which policy? Give --policy NAME=SPEC, or [policies] in the study file.")
        check_outputs([plan.keys.out, plan.keys.json_file], plan.inputs)
        announce("Reading the log")
        data = plan.open_log()
        result = ope.evaluate(
            data, plan.policies, **plan.evaluation_keywords, client=scheduler, progress=announce
        ).to_dict()
    deliver(with_sources(result, plan), plan.keys.out, plan.keys.json_file, show_evaluation)
