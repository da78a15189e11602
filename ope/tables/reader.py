"""Opening a file as a table."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from ope.files import PathLike
from ope.findings import InputError


def _read_text(path: Path) -> pd.DataFrame:
    with path.open(encoding="utf-8-sig") as file:
        header = file.readline()
    separator = max(",\t;", key=header.count)
    table = pd.read_csv(
        path,
        sep=separator if separator in header else " ",
        dtype="str",
        keep_default_na=False,
        index_col=False,
    )
    for name in table:
        text = table[name].str.strip()
        present = text.mask(text.isin(["", "NA"]))
        if present.dropna().str.fullmatch(r"[+-]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][+-]?\d+)?").all():
            table[name] = present.astype("float64")
        else:
            table[name] = text.mask(text == "")
    return table


def read_table(path: PathLike) -> pd.DataFrame:
    """Read a CSV or Parquet file."""
    file = Path(path)
    try:
        return pd.read_parquet(file) if file.suffix == ".parquet" else _read_text(file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except (ValueError, pa.ArrowException) as error:
        raise InputError(f"Cannot read {path} as a table: {error}. Save it as UTF-8 CSV or Parquet.") from error
