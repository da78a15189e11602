"""`ope replay`."""

from typing import Annotated

from ope.cli import options as o
from ope.cli.output import deliver, show_table, with_sources
from ope.cli.terminal import progress
from ope.utils.files import check_outputs

_USED = ("reward_model", "propensity_model", "folds", "confidence", "min_count", "seed", "n_jobs")


def replay(
    agent: Annotated[str, o.flag("SPEC", o.AGENT)],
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
    reward_range: o.RewardRange = None,
    event: o.Event = None,
    derive: o.Derive = None,
    where: o.Where = None,
    method: Annotated[
        list[str] | None, o.flag("A,B,...", "replay, rejection, dr_ns, bred. Default: all that apply.")
    ] = None,
    feedback: Annotated[
        list[str] | None, o.flag("COL,...", "What else an action revealed, for agents that use it.")
    ] = None,
    floor: o.Floor = 0.0,
    batch: o.Batch = 1,
    reward_model: o.RewardModel = None,
    confidence: o.Confidence = None,
    n_resamples: Annotated[int, o.flag("N", "Bootstrap replays. Default: 50.")] = 50,
    seed: o.Seed = None,
    n_jobs: o.Jobs = None,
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
) -> None:
    """Estimate how an agent that learns would have done on a log."""
    flags = o.study_keys(locals(), "agent", "method", "feedback", "floor", "batch", "n_resamples", "out", "json")
    with progress() as announce:
        import ope
        from ope.study import load_study

        plan = load_study(study, flags, allow_code=True)  # Its policies are never loaded here.
        check_outputs([out, json], plan.inputs)
        result = ope.replay(
            ope.Log(plan.read_table(whole=bool(feedback)), **plan.log_keywords),
            agent,
            methods=o.split(method) or None,
            feedback=o.split(feedback),
            floor=floor,
            batch=batch,
            n_resamples=n_resamples,
            progress=announce,
            **{name: value for name, value in plan.evaluation_keywords.items() if name in _USED},
        )
    deliver(with_sources(result.to_dict(), plan), out, json, show_table)
