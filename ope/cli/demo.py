"""`ope demo`."""

from ope.cli import options as o
from ope.cli.output import Result, deliver, show_evaluation
from ope.cli.terminal import progress, say
from ope.utils.files import check_outputs

PATIENTS = 6000
# A typical draw, for illustration: seed 0 is one of the few whose intervals miss the truth.
SEED = 1


def _show(result: Result) -> None:
    show_evaluation(result)
    say("This is one draw, and about 1 interval in 20 misses. Try another with --seed, or many with `ope validate`.")


def demo(out: o.Out = "ope-demo.html", json: o.Json = None, seed: o.Seed = SEED) -> None:
    """Evaluate two rules on a simulated cohort, beside the truth."""
    check_outputs([out, json])
    with progress() as announce:
        import ope

        run = ope.simulate("cohort", n=PATIENTS, seed=seed or 0)
        environment = run.environment
        result = ope.evaluate(run.log, environment.policies, seed=seed or 0, progress=announce).to_dict()
        values = {name: environment.value(policy) for name, policy in environment.policies.items()}
        truth = {name: {"value": value, "diff": value - environment.usual_value} for name, value in values.items()}
    words = {
        "title": "Two treatment rules on a simulated cohort",
        "outcome_name": "deaths",
        "simulated": True,
    }
    deliver(result | words | {"truth": truth}, out, json, _show)
