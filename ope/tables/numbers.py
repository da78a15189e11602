"""Text as numbers, however they were written."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from ope.utils.arrays import Bools, Floats


def _pattern(mark: str, group: str) -> str:
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:{each}[0-9]{{3}})+" for each in (group, " ", "'"))
    return rf"[+-]?(?:(?:[0-9]+|{grouped})(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


@dataclass(frozen=True)
class Spelt:
    """Distinct cells, with the signs around their digits taken off."""

    digits: pd.Series
    censored: Bools  # such as <0.01
    percent: Bools

    @classmethod
    def of(cls, cells: pd.Series) -> "Spelt":
        text = cells.str.replace("[−–]", "-", regex=True).str.replace("’", "'")
        digits = text.str.replace(r"^[<>≤≥]=? *| *[%€]$", "", regex=True).str.replace(
            r"^(-?)[$€£] ?", r"\1", regex=True
        )
        return cls(digits, text.str.match("[<>≤≥]").to_numpy(), text.str.endswith("%").to_numpy())

    def fits(self, mark: str) -> Bools:
        fits: Bools = self.digits.str.fullmatch(_PATTERNS[mark]).to_numpy()
        return fits

    @property
    def marks(self) -> list[str]:
        """The decimal marks under which every cell is a number."""
        return [mark for mark in _PATTERNS if self.fits(mark).all()]

    @property
    def is_identifier(self) -> bool:
        """Whole numbers whose leading zeros or length would be lost as measurements."""
        return bool(
            self.digits.str.fullmatch("[0-9]+").all() and self.digits.str.fullmatch("(?:0[0-9]+|[0-9]{16,})").any()
        )

    def values(self, mark: str) -> Floats:
        plain = self.digits.str.replace("[ ',]" if mark == "." else "[ '.]", "", regex=True).str.replace(",", ".")
        values: Floats = np.array(plain.tolist(), np.float64)
        # Dividing floats would put 0.9% just above 0.009, on the wrong side of a rule's threshold.
        values[self.percent] = [float(Decimal(cell) / 100) for cell in plain[self.percent]]
        return values
