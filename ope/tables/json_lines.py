"""JSON Lines."""

import json

import pandas as pd

from ope.findings import InputError
from ope.tables.parsing import parsing
from ope.tables.reading import check_width


def json_lines(text: str) -> pd.DataFrame:
    """One object a line, or one array of objects."""
    records = []
    for number, line in enumerate([text] if text.lstrip().startswith("[") else text.split("\n"), 1):
        try:
            found = json.loads(line) if line.strip() else []
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"line {number} is not JSON, or is nested too deeply. Give one flat object a line"
            ) from error
        records += found if isinstance(found, list) else [found]
    if not all(isinstance(record, dict) for record in records):
        raise InputError("its JSON is not objects. Give one object a line, with a key for each column")
    check_width(len({key for record in records for key in record}))
    # As objects first, so that a long whole number beside a gap keeps its digits.
    table = pd.DataFrame(records, dtype=object)
    with parsing("JSON Lines"):
        whole = [name for name, column in table.items() if pd.api.types.infer_dtype(column) == "integer"]
        exact = {
            name: pd.array(table[name].tolist(), "Int64") for name in whole if table[name].dropna().abs().max() < 2**63
        }
        return table.assign(**exact).infer_objects()
