"""`ope fetch`."""

from pathlib import Path
from typing import Annotated

import typer

from ope.cli import options as o
from ope.cli.terminal import progress, say


def fetch(
    name: Annotated[str, typer.Argument(help="ist, rhc, nhefs, heartsteps, actg175 or warfarin.", show_default=False)],
    to: Annotated[Path | None, o.flag("FOLDER", "Default: datasets/ if there is one here, or else here.")] = None,
    mirror: Annotated[str | None, o.flag("URL", "A folder that holds the same source files.")] = None,
) -> None:
    """Download a public data set by its pinned address and checksum."""
    from ope import datasets

    data = datasets.find_data_set(name)
    say(f"Terms: {data.terms}\nCite: {data.citation}")
    with progress() as announce:
        announce(f"Fetching {name}")
        file = datasets.fetch(data, to or Path("datasets" if Path("datasets").is_dir() else "."), mirror)
    say(f"Wrote {file}")
