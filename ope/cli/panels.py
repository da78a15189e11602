"""A command's --help, in panels. They are plain text, so that help need not wait for Rich to be imported."""

from typing import Any

from typer.core import TyperCommand

FIRST = "Start here"
OTHER = "Options"
ROLES = "More about the log"
MODELS = "Estimators, models and intervals"
READING = "Reading the file"
OUTPUT = "Output"
RUNNING = "Running"
_ORDER = ("Arguments", FIRST, OTHER, ROLES, MODELS, READING, OUTPUT, RUNNING)

_FIRST_ROLES = ("--action", "--reward", "--context", "--propensity", "--patient")
# What a first run of each long command needs. The commands that are not here are short enough for one panel.
FIRST_FLAGS = {
    "check": ("--write-study", *_FIRST_ROLES),
    "evaluate": (*_FIRST_ROLES, "--policy"),
    "review": (*_FIRST_ROLES, "--goal", "--policy", "--margin"),
    "replay": ("--agent", *_FIRST_ROLES),
    "compare": ("--study", "--environment", "--policy", "--sizes", "--repeats"),
}


def _panel_of(parameter: Any, first_flags: tuple[str, ...]) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    if parameter.opts[0] in first_flags:
        return FIRST
    return getattr(parameter, "rich_help_panel", None) or RUNNING  # --help itself names no panel.


class PanelledCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        if self.name not in FIRST_FLAGS:
            super().format_options(ctx, formatter)
            return
        panels: dict[str, list[tuple[str, str]]] = {title: [] for title in _ORDER}
        for parameter in self.get_params(ctx):
            if entry := parameter.get_help_record(ctx):
                panels[_panel_of(parameter, FIRST_FLAGS[self.name])].append(entry)
        for title, entries in panels.items():
            if entries:
                with formatter.section(title):
                    formatter.write_dl(entries)
