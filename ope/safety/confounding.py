"""Could something that the log lacks have made the result?"""

from typing import Any

import numpy as np

from ope.estimands import Scores
from ope.findings import quoted
from ope.safety.case import Case
from ope.safety.effects import RANDOMISE, Effect
from ope.safety.gate import Gate

SHOWN = 8


def measured_strengths(scored: Scores) -> list[dict[str, Any]]:
    """For the strongest context columns, the Λ that leaving each out would amount to for 95% of rows."""
    strongest = sorted(scored.measured_confounding().items(), key=lambda item: -item[1])[:SHOWN]
    return [{"column": name, "strength": strength} for name, strength in strongest]


def confounding_gate(effect: Effect, measured: list[dict[str, Any]]) -> tuple[Gate, dict[str, Any]]:
    """The gate, and the bounds over Λ."""
    assert effect.strength is not None
    case, tipping, name = effect.case, effect.tipping(), effect.case.scored.records.roles.reward
    survives = effect.bar.cleared(effect.limits_at(effect.strength, case.levels.passing))
    if tipping == 1:
        sentence = f"The result for {quoted(name)} does not meet its margin even with no hidden confounding."
    else:
        reach = f"beyond Λ = {effect.strengths[-1]:g}" if np.isinf(tipping) else f"up to Λ = {tipping:.2f}"
        sentence = (
            f"The result for {quoted(name)} survives hidden confounding {reach}; it must survive {effect.strength:g}."
        )
    if measured:
        sentence += (
            f" The strongest recorded factor, {quoted(measured[0]['column'])}, "
            f"amounts to {measured[0]['strength']:.2f}."
        )
    value = min(tipping, effect.strengths[-1])
    gate = Gate(
        "confounding",
        name,
        "pass" if survives else "inconclusive",
        sentence,
        "factor",
        value,
        "at least",
        effect.strength,
        settle=RANDOMISE,
    )
    curve = [
        dict(
            zip(
                ("strength", "least", "most", "low", "high"),
                (s, *effect.bounds_at(s), *effect.limits_at(s, case.levels.passing)),
                strict=True,
            )
        )
        for s in effect.strengths
    ]
    return gate, {
        "outcome": name,
        "unit": case.unit,
        "required": effect.strength,
        "tipping": tipping,
        "curve": curve,
    } | effect.bar.shown()


def negative_control_gate(case: Case) -> Gate:
    """An outcome that treatment cannot affect. A difference in it is bias, and so never counts against the policy."""
    name, (low, high) = case.scored.records.roles.reward, case.difference.limits(case.levels.passing)
    clear = low <= 0 <= high
    ending = "no bias shows, which does not prove that there is none" if clear else "so the comparison is biased"
    return Gate(
        "negative_control",
        name,
        "pass" if clear else "inconclusive",
        f"Treatment cannot affect {quoted(name)}, and its difference is {case.stated(case.difference)}: {ending}.",
        case.unit,
        rule="near",
        threshold=0.0,
        settle="Find what links that outcome to treatment, and add it to the context.",
        **case.numbers(case.difference),
    )
