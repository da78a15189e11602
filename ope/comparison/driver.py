"""Environment × logger × sample size × estimator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ope.comparison.lookalike import imitate
from ope.comparison.performance import summarise
from ope.comparison.scenario import PROPENSITIES, Scenario, run_all
from ope.evaluation.settings import Settings
from ope.findings import Finding, choose, whole_number
from ope.findings.disclosure import safe_count
from ope.log import Log, records_of
from ope.models.supplied import is_supplied
from ope.policies import anchored
from ope.simulator.catalogue import by_name, make_environment, shown
from ope.simulator.simulation import default_logger
from ope.utils.results import TableResult
from ope.utils.workers import connected

_IMITATION = Finding(
    "favours_reward_model",
    "warning",
    "The logs were simulated from this log's own contexts and fitted models. That favours the reward model that "
    "was used and the estimators that lean on it: here it is right, and nothing is confounded by what the log lacks. "
    "A patient's rows share only their contexts, and the logger does not learn.",
    "Read the table as a guide to variance and coverage, not as evidence that a model-based estimate is unbiased.",
)


def compare(
    source: Any,
    policies: Mapping[str, Any] | None = None,
    *,
    loggers: Any = None,
    sizes: int | Sequence[int] | None = None,
    repeats: int = 100,
    floor: float = 0.0,
    propensities: str | None = None,
    progress: Callable[[str], object] | None = None,
    **options: Any,
) -> TableResult:
    """Measure each estimator's bias, error, coverage and width on simulated logs.

    Parameters
    ----------
    source
        An environment or its spec, or a list or mapping of them; or a `Log`, to imitate.
    policies
        As for `evaluate`. By default, each environment's own.
    loggers, floor
        What acts in the logs, as for `simulate`; or a list or mapping of such. By default, usual care.
    sizes, repeats
        The rows in a log (by default 1,000, or the log's own number), and the logs of each kind.
    propensities
        What the analysis is told: "logged" (every action's), "taken" (only the taken action's) or "estimated".
    **options
        The keywords of `evaluate`. For an environment, `reward_model` is "linear" by default.

    Returns
    -------
    A result whose `table` has a row for each environment, logger, size, policy and estimator.
    """
    findings, size = [], 1000
    if isinstance(source, Log):
        records, size = records_of(source), len(source)
        settings = Settings.of(**options, progress=progress)
        settings.check_policies(policies)
        worlds, policies = {"the log": imitate(records, policies or {}, settings)}, None
        known = "estimated" if records.propensity is None else "taken" if records.logging is None else "logged"
        # Predictions made elsewhere cannot be made again for a simulated log, so a linear model stands in.
        supplied = [name for name in ("reward_model", "propensity_model") if is_supplied(getattr(settings, name))]
        settings = replace(settings, **dict.fromkeys(supplied, "linear"))  # type: ignore[arg-type]
        propensities, findings = propensities or known, [_IMITATION]
    else:
        settings = Settings.of(**{"reward_model": "linear"} | options, progress=progress)
        worlds = {shown(name): make_environment(spec) for name, spec in by_name(source).items()}
    roles = choose("choice of propensities called", propensities or "logged", PROPENSITIES)
    ns = [whole_number("A size", n, 10) for n in (sizes if isinstance(sizes, Sequence) else [sizes or size])]
    portable, scenarios = replace(settings, progress=None, client=None), []
    for name, world in worlds.items():
        targets = world.policies if policies is None else policies
        settings.check_policies(targets)
        for label, logger in by_name(default_logger(world) if loggers is None else loggers).items():
            for n in ns:
                labels = {"environment": name, "logger": label, "n": safe_count(n, settings.min_count)}
                scenarios.append(Scenario(labels, world, logger, n, anchored(targets), portable, floor, roles))
    with connected(settings.client) as client:
        results = run_all(
            scenarios, whole_number("repeats", repeats, 2), settings.seed, settings.n_jobs, settings.announce, client
        )
    rows = [row for each, result in zip(scenarios, results, strict=True) for row in summarise(each.labels, result)]
    used = {"repeats": repeats, "floor": floor, "propensities": propensities or "logged"} | settings.described()
    return TableResult("comparison", rows, {"simulated": True}, used, settings.seed, findings)
