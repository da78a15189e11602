"""The nuisance models' summaries, joined by their coefficient tables and calibration lines when first asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ope.findings.disclosure import disclose
from ope.utils.lazy import Lazy
from ope.utils.workers import single_threaded

COEFFICIENT_COLUMNS = ["term", "estimate", "se", "low", "high", "note"]
CALIBRATION_COLUMNS = [
    *("label", "gap", "points"),
    *(name + suffix for name in ("intercept", "slope") for suffix in ("", "_se", "_low", "_high")),
    "note",
]


def _shown(row: dict[str, Any], min_count: int) -> dict[str, Any]:
    shown = {key: value for key, value in row.items() if key != "patients"}
    if row["patients"] < min_count:
        return dict.fromkeys(shown, np.nan) | {"note": "withheld, since it describes too few patients"}
    return shown | {"note": disclose(row["note"], min_count)}


@dataclass(frozen=True)
class ModelTables:
    summaries: dict[str, Any]
    fit: Callable[[], dict[str, Any]]  # holds rows of the log
    min_count: int

    @Lazy
    def _fitted(self) -> dict[str, Any]:
        with single_threaded():
            return self.fit()

    def exact(self) -> dict[str, Any]:
        return {name: self._model(name, 0) for name in self.summaries}

    def disclosed(self) -> dict[str, Any]:
        """Without what describes few patients. Such a term's name goes too, since it may be a rare category's."""
        return {name: self._model(name, self.min_count) for name in self.summaries}

    def _model(self, name: str, min_count: int) -> dict[str, Any]:
        summary: dict[str, Any] = self.summaries[name]
        lines, terms = self._fitted[name]["calibration"], self._fitted[name]["coefficients"]
        curves = zip(summary["calibration"], lines, strict=True)
        coefficients = [_shown(term, min_count) for term in terms if term["patients"] >= min_count]
        return summary | {
            "calibration": [curve | _shown(line, min_count) for curve, line in curves],
            "coefficients": coefficients,
            "terms_withheld": len(terms) - len(coefficients),
        }


def as_frames(models: dict[str, Any]) -> dict[str, dict[str, Any]]:
    def frame(rows: list[dict[str, Any]] | None, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=columns)

    tables = {"coefficients": COEFFICIENT_COLUMNS, "calibration": CALIBRATION_COLUMNS}
    return {
        name: model | {key: frame(model.get(key), columns) for key, columns in tables.items()}
        for name, model in models.items()
    }
