"""`ope review`."""

from typing import Annotated

import typer

from ope.cli import options as o
from ope.cli.output import Result, deliver, show_findings, with_sources
from ope.cli.terminal import progress, say
from ope.findings import InputError
from ope.utils.files import check_outputs

EXIT_CODES = {"pass": 0, "fail": 3, "inconclusive": 4}


def _show(result: Result) -> None:
    if result.get("simulated"):
        say("Simulated log.")
    for policy, verdict in result["verdicts"].items():
        say(f"{policy}: {verdict.upper()}")
        for gate in (gate for gate in result["gates"] if gate["policy"] == policy):
            settle = f" To settle it: {gate['settle']}" if gate["settle"] else ""
            say(f"  {gate['status']:<13}{gate['gate']:<18}{gate['sentence']}{settle}", indent=" " * 33)
        say()
    show_findings(finding for finding in result["findings"] if finding["severity"] != "info")


def review(
    log: o.LogFile = None,
    study: o.StudyFile = None,
    policies: o.Policies = None,
    min_count: o.MinCount = None,
    seed: o.Seed = None,
    n_jobs: o.Jobs = None,
    title: Annotated[str | None, o.flag("TEXT", "The report's title.")] = None,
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
    """Hold each policy to the study's safety gates. Exits with 0 for pass, 3 for fail and 4 for inconclusive."""
    flags = o.study_keys(locals())
    with progress() as announce:
        import ope
        from ope.study import load_study

        plan = load_study(study, flags, allow_code=allow_code, trust=o.split(trust))
        if plan.keys.review is None:
            raise InputError(
                "A review needs its gates written down first: give --study FILE, with a [review] table that has margin."
            )
        check_outputs([plan.keys.out, plan.keys.json_file], plan.inputs)
        announce("Reading the log")
        gates = plan.keys.review.model_dump()
        result = ope.review(plan.read_log(), plan.policies, **gates, **plan.evaluation_keywords, progress=announce)
    deliver(with_sources(result.to_dict(), plan), plan.keys.out, plan.keys.json_file, _show)
    raise typer.Exit(EXIT_CODES[result.verdict])
