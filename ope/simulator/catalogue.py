"""The environments that have a name."""

from collections.abc import Callable

from ope import recipes
from ope.findings import InputError
from ope.simulator import arms, linear, tabular
from ope.simulator.cohort import cohort
from ope.simulator.environment import Environment
from ope.simulator.mobile_health import mobile_health

ENVIRONMENTS: dict[str, Callable[..., Environment]] = {
    "bernoulli": arms.bernoulli,
    "gaussian": arms.gaussian,
    "adversarial": arms.adversarial,
    "linear": linear.linear,
    "sparse_linear": linear.sparse_linear,
    "cohort": cohort,
    "mobile_health": mobile_health,
    "table": tabular.table_file,
    "warfarin": tabular.warfarin,
}


def make_environment(spec: str | Environment) -> Environment:
    """An environment from text such as "cohort:visits=5". It has `actions`, `policies` and `value(policy, n)`."""
    if isinstance(spec, Environment):
        return spec
    if not isinstance(spec, str):
        raise InputError(
            f"An environment is a name such as 'cohort', or made by from_table; not {type(spec).__name__}."
        )
    return recipes.build("environment", spec, ENVIRONMENTS)
