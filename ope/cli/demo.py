"""`ope demo`."""

from ope.cli import options as o
from ope.cli.output import deliver, show_evaluation
from ope.cli.terminal import progress
from ope.files import check_outputs

PATIENTS = 6000


def demo(out: o.Out = "ope-demo.html", json: o.Json = None, seed: o.Seed = 0) -> None:
    """Evaluate two rules on a simulated cohort, beside the truth."""
    check_outputs([out, json])
    with progress() as announce:
        import numpy as np

        import ope
        from ope.findings import whole_number
        from ope.simulator.cohort import cohort
        from ope.simulator.environment import draw_actions

        world, rng = cohort(), np.random.default_rng(whole_number("seed", seed, 0))
        rounds = world.draw(PATIENTS, rng)
        assert rounds.usual_care is not None
        assert world.population.usual_care is not None
        action = draw_actions(rounds.usual_care, rng.random(PATIENTS))
        table = rounds.table.assign(
            action=np.array(world.actions)[action],
            **{world.reward: rounds.rewards[np.arange(PATIENTS), action]},
        )
        log = ope.Log(table, action="action", reward=world.reward, context=world.context, goal=world.goal)
        result = ope.evaluate(log, world.policies, seed=seed or 0, progress=announce).to_dict()
        values = {name: world.value(policy) for name, policy in world.policies.items()}
        usual = float((world.population.usual_care * world.population.means).sum(axis=1).mean())
        truth = {name: {"value": value, "diff": value - usual} for name, value in values.items()}
    words = {
        "title": "Two treatment rules on a simulated cohort",
        "outcome_name": "deaths",
        "simulated": True,
    }
    deliver(result | words | {"truth": truth}, out, json, show_evaluation)
