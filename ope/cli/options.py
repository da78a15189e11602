"""Flags that several commands share, and their translation into study keys."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ope.findings import InputError, quoted
from ope.utils.specs import settings_of


def flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


LogFile = Annotated[
    str | None,
    typer.Argument(metavar="[LOG]", help="The table of past decisions; - is standard input.", show_default=False),
]
StudyFile = Annotated[Path | None, flag("FILE", "A TOML file with these flags as keys. Flags override it.", "--study")]
Action = Annotated[str | None, flag("COL", "The action taken.")]
Reward = Annotated[str | None, flag("COL", "The outcome.")]
Context = Annotated[list[str] | None, flag("A,B,...", "Columns known before the decision.")]
Propensity = Annotated[
    list[str] | None,
    flag(
        "COL|ACTION=P",
        "The chance of the action taken; or, repeated, each action's column or number. Estimated if absent.",
    ),
]
Patient = Annotated[list[str] | None, flag("COL[,COL]", "What identifies a patient.")]
Goal = Annotated[str | None, flag("max|min", "Whether a higher or a lower outcome is better.")]
Available = Annotated[list[str] | None, flag("ACTION=COL", "Whether the action was an option. Repeatable.")]
Time = Annotated[str | None, flag("COL", "What orders the rows.")]
Adaptive = Annotated[bool | None, typer.Option("--adaptive/--no-adaptive", help="A learning agent collected the log.")]
RewardRange = Annotated[str | None, flag("LOW,HIGH", "The outcome's possible limits.")]
Actions = Annotated[list[str] | None, flag("A,B,...", "Actions that exist although nobody received them.")]
Event = Annotated[str | None, flag("LABEL", "Which of the outcome's two labels counts as 1.")]
Derive = Annotated[list[str] | None, flag("NAME=EXPR", "Add a column. Repeatable.")]
Where = Annotated[list[str] | None, flag("EXPR", "Keep only these rows. Repeatable: a row must meet them all.")]
Policies = Annotated[
    list[str] | None,
    flag(
        "NAME=SPEC",
        "always:A, uniform, column:COL, probs:A=COL,B=COL, rule:EXPR, learn:tree, table:FILE, "
        "model:FILE or python:module:name. Repeatable.",
        "--policy",
    ),
]
Estimators = Annotated[
    list[str] | None, flag("A,B,...", "Default: is, wis, regression, dr, sndr, dr_shrink, switch, switch_dr, replay.")
]
RewardModel = Annotated[
    str | None,
    flag("NAME", "auto (default), linear, trees, forest, glm, cell_mean, mean; or predictions, as A=COL,B=COL."),
]
Interval = Annotated[
    str | None, flag("NAME", "auto (default), studentised, percentile, bca, empirical_likelihood, betting or sequence.")
]
Confidence = Annotated[float | None, flag("LEVEL", "Default: 0.95.")]
MinCount = Annotated[int | None, flag("N", "Withhold counts below this from the report and JSON. Default: 11.")]
Seed = Annotated[int | None, flag("N", "Default: 0.")]
Jobs = Annotated[int | None, flag("N", "Workers. Default: every core.")]
Scheduler = Annotated[str | None, flag("ADDRESS", "A Dask scheduler to spread the work over.")]
Out = Annotated[str | None, flag("FILE", "Write the HTML report here.")]
Json = Annotated[str | None, flag("FILE|-", "Write the result as JSON here, or to standard output.", "--json")]
AllowCode = Annotated[bool, typer.Option("--allow-code", help="Let the study file run Python code or load a pickle.")]
Trust = Annotated[list[str] | None, flag("TYPE", "A type that a .skops model may hold. Repeatable.")]
Sheet = Annotated[str | None, flag("NAME", "The sheet, or the file in a zip.")]
Separator = Annotated[str | None, flag("CHAR|tab|space", "Between cells. Found by default.")]
Encoding = Annotated[str | None, flag("NAME", "Such as cp1252. Found by default.")]
Decimal = Annotated[str | None, flag("point|comma", "The decimal mark, where the file does not show it.")]
DateOrder = Annotated[str | None, flag("dmy|mdy", "For dates such as 03/04/2024.")]
NaValues = Annotated[
    list[str] | None, flag("A,B|COL=A,B", "Codes for a missing value, in all columns or one. Repeatable.")
]
SkipRows = Annotated[int | None, flag("N", "Lines above the column names. Found by default.")]
ValueLabels = Annotated[
    bool | None,
    typer.Option("--value-labels/--no-value-labels", help="Read Stata and SPSS codes as their labels (default)."),
]
Floor = Annotated[float, flag("P", "The least chance that the agent gives each action. Default: 0.")]
Batch = Annotated[int, flag("N", "Rounds between the agent's updates. Default: 1.")]
ENVIRONMENTS = (
    "bernoulli, gaussian, adversarial, linear, sparse_linear, cohort (default), mobile_health, warfarin, table "
    "and others; with settings as in cohort:visits=5,risk=0.1."
)
AGENT = "An agent such as ucb, thompson_beta, linucb or epsilon_greedy:epsilon=0.2."


def split(items: list[str] | None) -> list[str]:
    return [part.strip() for item in items or () for part in item.split(",") if part.strip()]


def files_in(specs: Iterable[str]) -> list[str]:
    """The files that environments read."""
    return [
        str(settings_of(spec).get("file", "warfarin.csv")) for spec in specs if spec.startswith(("table", "warfarin"))
    ]


def pairs(items: list[str], name: str, form: str, *, any_case: bool = False) -> dict[str, str]:
    """With `any_case`, the names are those of actions or columns, which match whatever their case."""
    found: dict[str, str] = {}
    for item in items:
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not value:
            raise InputError(f"--{name} {quoted(item)} is malformed. Write --{name} {form}.")
        if key in found or (any_case and key.casefold() in map(str.casefold, found)):
            raise InputError(f"--{name} names {quoted(key)} twice. Remove or rename one.")
        found[key] = value
    return found


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _by_action(items: list[str], name: str, form: str) -> dict[str, str]:
    """Pairs, which may also come several to a flag with commas between."""
    split = [part for item in items for part in (item.split(",") if item.count("=") > 1 else [item])]
    return pairs(split, name, form, any_case=True)


def _propensity(items: list[str]) -> Any:
    if len(items) == 1 and "=" not in items[0]:
        return items[0]
    if not any("=" in item for item in items):
        raise InputError("--propensity is given several columns. Give one, or ACTION=COLUMN for each action.")
    mapping = _by_action(items, "propensity", "ACTION=COLUMN_OR_NUMBER")
    return {action: number_or_text(source) for action, source in mapping.items()}


def _model(text: str) -> Any:
    return _by_action([text], "reward-model", "A=COL,B=COL") if "=" in text else text


def _codes(items: list[str]) -> Any:
    if not any("=" in item for item in items):
        return split(items)
    return {
        column: split([codes]) for column, codes in pairs(items, "na-values", "COLUMN=CODE,CODE", any_case=True).items()
    }


def named_specs(items: list[str]) -> dict[str, str]:
    """A spec with no name is its own name."""
    kinds = ("always:", "column:", "probs:", "rule:", "table:", "model:", "python:", "learn:")
    bare = [item for item in items if item == "uniform" or item.startswith(kinds)]
    return pairs([item for item in items if item not in bare], "policy", "NAME=SPEC") | {item: item for item in bare}


_CONVERTERS: dict[str, Any] = {
    "context": ",".join,
    "patient": ",".join,
    "estimators": ",".join,
    "actions": ",".join,
    "propensity": _propensity,
    "available": lambda items: _by_action(items, "available", "ACTION=COLUMN"),
    "derive": lambda items: pairs(items, "derive", "NAME=EXPRESSION"),
    "reward_range": lambda text: [number_or_text(part) for part in text.split(",")],
    "na_values": _codes,
    "reward_model": _model,
    "propensity_model": _model,
    "policies": named_specs,
}


def study_keys(arguments: Mapping[str, Any], *ignored: str) -> dict[str, Any]:
    """A command's arguments as the keys of a study file."""
    skipped = ("study", "allow_code", "trust", *ignored)
    given = {name: value for name, value in arguments.items() if name not in skipped and value not in (None, [])}
    return {name: _CONVERTERS[name](value) if name in _CONVERTERS else value for name, value in given.items()}
