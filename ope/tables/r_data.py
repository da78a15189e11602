"""R data files."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ope.findings import InputError
from ope.tables.parsing import pick
from ope.tables.reading import Reading


def r_data(content: bytes, reading: Reading) -> pd.DataFrame:
    try:
        import rdata
    except ImportError as error:
        raise InputError("R data needs the package rdata. Install it: pip install rdata") from error

    def times(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(values, unit=unit)

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": times("D"), "POSIXct": times("s")}
    found = rdata.conversion.convert(rdata.parser.parse_data(content), classes)
    objects = {"table": found} if isinstance(found, pd.DataFrame) else {str(name): each for name, each in found.items()}
    frames = [name for name, each in objects.items() if isinstance(each, pd.DataFrame)]
    return objects[pick("data frame", frames, lambda _: True, reading)].reset_index(drop=True).rename(columns=str)
