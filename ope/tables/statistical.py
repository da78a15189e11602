"""SAS, Stata and SPSS files."""

import io
from collections.abc import Callable

import pandas as pd

from ope.findings import quoted
from ope.tables.columns import widened
from ope.tables.inference import declared_missing
from ope.tables.reading import Reading


def statistical(function: str) -> Callable[[bytes, Reading], pd.DataFrame]:
    """SAS, Stata and SPSS. Their declared missing values arrive as missing."""

    def read(content: bytes, reading: Reading) -> pd.DataFrame:
        import pyreadstat

        table, meta = getattr(pyreadstat, function)(io.BytesIO(content), encoding=reading.encoding)
        for name, kind in meta.readstat_variable_types.items():
            if kind == "float" and table[name].dtype == float:
                table[name] = widened(table[name])
        labelled = meta.variable_value_labels if reading.value_labels else {}
        used = {name: table[name].dropna().unique() for name in labelled}
        table = declared_missing(table, reading)  # While codes are still codes.
        for name, meanings in labelled.items():
            texts = [meanings.get(code) for code in sorted(used[name])]
            # Labels on a few values, such as the ends of a scale, do not make a category.
            if texts and None not in texts and len(set(texts)) == len(texts):
                table[name] = pd.Categorical(table[name].map(meanings), texts)
                message = f"In column {quoted(name)}, codes were read as their value labels."
                reading.note("value_labels", "info", message, "For the codes, give --no-value-labels.", name)
        return table

    return read
