"""Messages, tables and progress. Users' text is printed as text, never as markup or control codes."""

import io
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from typing import Any

import typer

from ope.findings import InputError

BAD_INPUT = 2
# Without a terminal, stages are printed only once the work has proved long.
PATIENCE = 3.0


def _safe(text: object) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text))


def say(text: str = "", *, err: bool = False, indent: str = "") -> None:
    stream = sys.stderr if err else sys.stdout
    lines = _safe(text).split("\n")
    if stream.isatty():
        width = shutil.get_terminal_size().columns
        lines = [textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False) for line in lines]
    print("\n".join(lines), file=stream)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> None:
    """Never wrapped or cut: a number that has lost digits is a wrong number."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        grid.add_column(Text(_safe(name)), justify="left" if index < text_columns else "right")
    for row in rows:
        grid.add_row(*(Text(_safe(cell)) for cell in row))
    Console(width=1000).print(grid)


@contextmanager
def progress() -> Iterator[Callable[[str], object]]:
    """Give a function that announces a stage. Meanwhile whatever users' code prints goes to standard error."""
    with redirect_stdout(sys.stderr):
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            with Console(stderr=True).status("Starting") as status:
                yield lambda stage: status.update(Text(_safe(stage)))
        else:
            start = time.monotonic()
            yield lambda stage: say(f"{stage} ...", err=True) if time.monotonic() - start > PATIENCE else None


def friendly(command: Callable[..., None]) -> Callable[..., None]:
    """Turn bad input into a message and exit code 2."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        try:
            command(**arguments)
        except InputError as error:
            say(f"Error: {error}", err=True)
            if study := arguments.get("study"):
                from ope.study import pasted

                if cause := pasted.behind(str(error), study):
                    say(cause, err=True)
            raise typer.Exit(BAD_INPUT) from None

    return run
