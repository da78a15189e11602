"""The intervals that are given on request, and the conditions without which each is refused."""

import numpy as np

from ope.arrays import Ints
from ope.draws import Purpose, uniform
from ope.evaluation.claims import Limits
from ope.evaluation.scored import Scored
from ope.findings import InputError
from ope.intervals import betting
from ope.intervals.likelihood import likelihood_interval
from ope.log import Records
from ope.sample import Weighted

NAMES = {
    "empirical_likelihood": "empirical likelihood of the weighted outcomes (asymptotic)",
    "betting": "betting bounds, which hold at any sample size",
    "sequence": "a betting confidence sequence, which holds under repeated looks",
}
# Stands for no limit, when only the taken action's propensity is known.
HUGE_WEIGHT = 1e6
# A steady log exceeds this by chance about 1% of the time.
SHIFT = 3.5


def _order_tells(records: Records) -> bool:
    turn = np.arange(len(records))
    columns = (column for column in (records.reward, records.action) if np.ptp(column) > 0)
    return any(abs(np.corrcoef(turn, column)[0, 1]) * np.sqrt(len(turn)) > 5 for column in columns)


def check_conditions(method: str, records: Records) -> None:
    """Before any model is fitted."""
    if method not in NAMES:
        return
    roles = records.roles
    faults = {
        "logged propensities, not estimated ones": records.propensity is None,
        "a bounded outcome: give reward_range": records.reward_range is None,
        "independent rows, but patients have several": len(records.patients) < len(records),
        "an outcome in every row": not records.observed.all(),
        "a logger that did not adapt": method == "empirical_likelihood" and roles.adaptive,
    }
    if method == "sequence" and records.time is None and not roles.adaptive and records.observed.all():
        faults["rows in the order of arrival, but these look sorted: give `time`"] = _order_tells(records)
    if unmet := [need for need, fault in faults.items() if fault]:
        raise InputError(f"The interval {method} needs {'; and '.join(unmet)}. Otherwise use interval='auto'.")


def _scaled(scored: Scored) -> np.ndarray:
    return (scored.sample.reward - scored.limits[0]) / scored.span


def _likelihood(scored: Scored, rows: Weighted, confidence: float, difference: bool = False) -> Limits:
    if rows.unsupported_mass.any():
        raise InputError(
            "The interval empirical_likelihood needs every recommended action to have had a chance of being "
            "logged. Use interval='auto' or 'betting', which bound what the log cannot show."
        )
    most = HUGE_WEIGHT if rows.sample.logging is None else float(rows.all_weights.max())
    ceiling = max(most, float(rows.weights.max()), 1.001)
    return likelihood_interval(rows.weights, _scaled(scored), ceiling, confidence, difference=difference)


def _by_likelihood(scored: Scored, rows: Weighted, others: Weighted | None, confidence: float) -> tuple[Limits, Limits]:
    value = _likelihood(scored, rows, confidence)
    if others is None:
        return value, _likelihood(scored, rows, confidence, difference=True)
    ours, theirs = (_likelihood(scored, each, (1 + confidence) / 2) for each in (rows, others))
    return value, (ours[0] - theirs[1], ours[1] - theirs[0])


def _by_betting(
    scored: Scored, rows: Weighted, others: Weighted | None, confidence: float, anytime: bool
) -> tuple[Limits, Limits]:
    """An upper bound is a lower bound for the outcome turned upside down."""
    rewards, alpha = _scaled(scored), (1 - confidence) / 2
    values, differences = [], []
    for outcome in (rewards, 1 - rewards):
        scores, depth = betting.scores(rows, outcome)
        values.append(betting.lower_bound(scores, depth, 0, alpha, anytime=anytime))
        if others is None and scored.records.roles.adaptive:  # Logged care has no one mean to bet against.
            care = outcome.mean() + betting.running_mean_radius(len(outcome), alpha / 2)
            differences.append(betting.lower_bound(scores, depth, 0, alpha / 2, anytime=anytime) - float(care))
            continue
        opposite, deeper = (1 - outcome, 0.0) if others is None else betting.scores(others, 1 - outcome)
        differences.append(betting.lower_bound(scores + opposite - 1, depth + deeper + 1, -1, alpha, anytime=anytime))
    return (values[0], 1 - values[1]), (differences[0], -differences[1])


def _order(records: Records, method: str, seed: int) -> Ints:
    """A table's own order could follow the outcome, so it is shuffled as far as the method allows."""
    if records.roles.adaptive:
        return records.chronology
    draws = uniform(records.row, seed, Purpose.ORDER)
    if method != "sequence":
        return np.argsort(draws)
    return records.chronology if records.time is None else np.lexsort((draws, records.time))


def _check_steady(scored: Scored, rows: Weighted, others: Weighted | None, method: str) -> None:
    """Bets made in order lock in the early rows' mean. Refusing can only make a miss rarer."""
    rewards = _scaled(scored)
    series = [betting.scores(rows, rewards)[0]]
    if others is not None or not scored.records.roles.adaptive:
        series.append(series[0] - (rewards if others is None else betting.scores(others, rewards)[0]))
    if max(map(betting.shift_in_mean, series)) > SHIFT:
        raise InputError(
            f"The interval {method} needs a value that stays the same along the log, but the early rows differ from "
            "the rest. If they are sorted by something else, give `time`. Otherwise use interval='auto'."
        )


def guaranteed(scored: Scored, policy: str, method: str, confidence: float, seed: int) -> tuple[Limits, Limits]:
    """Limits for the value and for the difference. They describe the policy, whichever estimator is beside them."""
    scored = scored.judging(policy)
    records = scored.records
    scored = scored.take(_order(records, method, seed))
    rows, others = scored.weighted(policy), None if scored.baseline is None else scored.weighted(scored.baseline)
    if method == "sequence" or records.roles.adaptive:
        _check_steady(scored, rows, others, method)
    if method == "empirical_likelihood":
        value, difference = _by_likelihood(scored, rows, others, confidence)
    else:
        value, difference = _by_betting(scored, rows, others, confidence, anytime=method == "sequence")
    low, span = scored.limits[0], scored.span
    scale = span * (policy != scored.baseline)
    return (low + span * value[0], low + span * value[1]), (scale * difference[0], scale * difference[1])
