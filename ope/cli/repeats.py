"""A flag that takes one value may be given once. Typer would keep the last without a word."""

from collections import Counter
from typing import Any

import typer

from ope.cli.panels import PanelledCommand
from ope.cli.terminal import BAD_INPUT, say


class Command(PanelledCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, occurrences = self.make_parser(ctx).parse_args(args=list(args))
        for parameter, times in Counter(occurrences).items():
            # An eager flag is --help.
            if times > 1 and not (parameter.multiple or parameter.is_eager):
                name = " or ".join((*parameter.opts, *parameter.secondary_opts))
                say(f"Error: {name} is given {times} times, and takes one value. Give it once.", err=True)
                raise typer.Exit(BAD_INPUT)
        return super().parse_args(ctx, args)
