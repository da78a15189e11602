"""Context columns as numbers. No outcome is seen here, so one encoding serves every fold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ope.findings import Finding, InputError, count, quoted
from ope.log import Records
from ope.log.hygiene import without_final_stop
from ope.tables import columns
from ope.tables.reading import fold
from ope.utils.arrays import Floats, Index, Ints
from ope.utils.lazy import Lazy

MAX_LEVELS = 60
MAX_CONTEXT = 2000


@dataclass(frozen=True)
class Features:
    frame: pd.DataFrame  # the context as it came, but for stray full stops
    matrix: Floats  # the context encoded
    names: tuple[str, ...]  # of the matrix's columns
    sources: tuple[str, ...]  # the context column behind each of them
    indicator: tuple[bool, ...]  # whether each is a 0/1 flag that the encoding made
    rows: Ints | None = None  # which rows of `frame` the matrix holds, if not all

    def __len__(self) -> int:
        return len(self.matrix)

    def take(self, rows: Index) -> "Features":
        # Most models never look at the frame, so cutting it is put off until one does.
        kept = (np.arange(len(self)) if self.rows is None else self.rows)[rows]
        return Features(self.frame, self.matrix[rows], self.names, self.sources, self.indicator, kept)

    @Lazy
    def raw(self) -> pd.DataFrame:
        return self.frame if self.rows is None else self.frame.iloc[self.rows]


@dataclass(frozen=True)
class _Quantity:
    column: str
    median: float
    flagged: bool

    @property
    def names(self) -> list[str]:
        return [self.column, f"{self.column} missing"][: 1 + self.flagged]

    def encode(self, column: pd.Series, rows: Ints) -> list[Floats]:
        values = columns.as_quantity(column)
        if np.isfinite(values).all():
            return [values, np.zeros(len(values))] if self.flagged else [values]
        if (bad := np.isinf(values)).any():
            columns.refuse_rows(column, bad, rows, "context must be finite. Correct it, or leave the cell empty.")
        missing = np.isnan(values)
        return [np.where(missing, self.median, values), missing.astype(np.float64)][: 1 + self.flagged]


def _levels(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Each row's level, and the levels. Labels that differ by case, spaces or a final full stop are one level."""
    codes, values = columns.factorize(column)
    texts = columns.as_text(pd.Series([*values, None], dtype=object)).fillna("(missing)").map(fold)
    merged, bare = pd.factorize(texts.map(without_final_stop))
    # A stop stays in the name only if the label never comes without it.
    written, as_written = set(texts), dict(zip(merged, texts, strict=True))
    return merged[codes], pd.Index([level if level in written else as_written[k] for k, level in enumerate(bare)])


def _unstopped_spellings(column: pd.Series) -> dict[str, Any]:
    return {label: value for value in columns.factorize(column)[1] if not (label := fold(value)).endswith(".")}


@dataclass(frozen=True)
class _Category:
    column: str
    levels: tuple[str, ...]
    spellings: dict[str, Any]  # of the training rows' labels that have no final stop

    @property
    def names(self) -> list[str]:
        return [f"{self.column}={level}" for level in self.levels]

    def encode(self, column: pd.Series, rows: Ints) -> list[Floats]:
        codes, levels = _levels(column)
        positions = levels.map(without_final_stop).get_indexer([without_final_stop(level) for level in self.levels])
        return [(codes == code).astype(np.float64) for code in positions]

    def respelt(self, column: pd.Series) -> pd.Series:
        """The column without its stray stops, for models that read it unencoded."""
        codes, values = columns.factorize(column)
        stopped = [k for k, value in enumerate(values) if isinstance(value, str) and value.rstrip().endswith(".")]
        if not stopped:
            return column
        cells = np.array([*values, None], object)
        cells[stopped] = [self.spellings.get(without_final_stop(fold(values[k])), values[k]) for k in stopped]
        kind = "category" if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
        return pd.Series(cells[codes], column.index, name=column.name).astype(kind)


@dataclass(frozen=True)
class Encoder:
    """A missing measurement becomes the median and a flag; a category becomes one flag a level."""

    parts: tuple[_Quantity | _Category, ...]
    findings: tuple[Finding, ...]

    @classmethod
    def learn(cls, records: Records) -> "Encoder":
        if len(records.roles.context) > MAX_CONTEXT:
            raise InputError(f"There are over {MAX_CONTEXT:,} context columns. List those that guide the decision.")
        parts: list[_Quantity | _Category] = []
        findings, n_missing = [], {}
        for name in sorted(records.roles.context):  # The order that they are listed in must not matter.
            column = records.table[name]
            if columns.is_quantity(column):
                values = columns.as_quantity(column)
                present = values[np.isfinite(values)]
                n_missing[name] = len(values) - len(present)
                parts.append(_Quantity(name, float(np.median(present)) if len(present) else 0.0, n_missing[name] > 0))
                continue
            codes, levels = _levels(column)
            sizes = dict(zip(levels, np.bincount(codes, minlength=len(levels)), strict=True))
            n_missing[name] = sizes["(missing)"]
            seen = sorted((level for level in levels if sizes[level]), key=lambda level: (-sizes[level], level))
            flagged = seen[1:] if len(seen) == 2 else seen[:MAX_LEVELS]
            parts.append(_Category(name, tuple(flagged), _unstopped_spellings(column)))
            if len(seen) > MAX_LEVELS:
                message = (
                    f"Context column {quoted(name)} is text with {len(seen):,} different values. The models tell "
                    f"apart only the {MAX_LEVELS} commonest."
                )
                remedy = "If it is a measurement, make every cell a number. Otherwise group its values with `derive`."
                findings.append(Finding("many_levels", "warning", message, remedy))
        if any(n_missing.values()):
            which = ", ".join(f"{quoted(name)} in {count(n)} rows" for name, n in n_missing.items() if n)
            message = (
                f"Context is missing: {which}. The rows are kept. The models see a missing category as a level "
                "of its own, and a missing number as the median with a flag."
            )
            findings.append(Finding("missing_context", "info", message))
        return cls(tuple(parts), tuple(findings))

    def stand_in(self, column: str) -> float | None:
        """What a missing value of this measurement is read as, if it has any."""
        flagged = (part for part in self.parts if isinstance(part, _Quantity) and part.flagged)
        return next((part.median for part in flagged if part.column == column), None)

    def encode(self, records: Records) -> Features:
        table = records.table
        blocks = [block for part in self.parts for block in part.encode(table[part.column], records.row)]
        described = [
            (name, part.column, isinstance(part, _Category) or name != part.column)
            for part in self.parts
            for name in part.names
        ]
        names, sources, indicator = zip(*described, strict=True) if described else ((), (), ())
        matrix = np.array(blocks).T if blocks else np.empty((len(records), 0))
        frame = table[list(records.roles.context)].copy(deep=False)
        for part in self.parts:
            if isinstance(part, _Category) and (respelt := part.respelt(cells := table[part.column])) is not cells:
                frame[part.column] = respelt.array
        return Features(frame, matrix, names, sources, indicator)
