"""A stored gate, as text."""

from dataclasses import dataclass

from ope.report.formatting import MISSING, Json, decimals, fixed, percent, tally

NAMES = {
    "data": "Data quality",
    "overlap": "Overlap",
    "patients": "Patients",
    "events": "Events",
    "support": "Untried actions",
    "missing": "Missing outcomes",
    "benefit": "Main outcome",  # With a margin, it can pass with no benefit at all.
    "harm": "Harm",
    "contraindications": "Contraindications",
    "budget": "Budget",
    "subgroup": "Subgroups",
    "outcome_gap": "Outcome gap",
    "treatment_gap": "Treatment gap",
    "sites": "Sites",
    "drift": "Latest period",
    "corruption": "Wrong outcomes",
    "influence": "Influential patients",
    "confounding": "Confounding",
    "negative_control": "Negative control",
}
_DIFFERENCES = frozenset({"benefit", "harm", "subgroup", "sites", "drift", "negative_control"})


@dataclass(frozen=True)
class Scale:
    """Numbers in one of the gates' units, to the three digits that their sentences use."""

    unit: str
    signed: bool = False

    @property
    def factor(self) -> int:
        return {"rate": 1000, "share": 100}.get(self.unit, 1)

    @property
    def per(self) -> str:
        return " per\u00a01,000" if self.unit == "rate" else ""

    def bare(self, value: float | str | None) -> str:
        if isinstance(value, str) or value is None or self.unit == "count":
            return tally(value)
        if self.unit == "share":
            return "−" * (value < -1e-12) + (percent(abs(value)) if abs(value) > 1e-12 else "0%")
        scaled = float(f"{value * self.factor:.3g}")
        text = fixed(scaled, decimals(scaled, 3), signed=self.signed)
        return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text

    def amount(self, value: float | str | None) -> str:
        return MISSING if value is None else self.bare(value) + self.per

    def limits(self, row: Json) -> str:
        """Empty for a number that has no interval."""
        low, high = row["low"], row["high"]
        if low is None and high is None:
            return "no limits" if row["value"] is not None and self.unit in ("rate", "amount") else ""
        return f"{'−∞' if low is None else self.bare(low)} to {'∞' if high is None else self.bare(high)}"


@dataclass(frozen=True)
class GateView:
    stored: Json
    past_grid: bool = False  # the result outlasts the strongest confounding that was tried

    @property
    def name(self) -> str:
        name, subject = NAMES.get(self.stored["gate"], self.stored["gate"]), self.stored["subject"]
        return str(name) if subject is None else f"{name}: {subject}"

    @property
    def scale(self) -> Scale:
        return Scale(self.stored["unit"], self.stored["gate"] in _DIFFERENCES)

    @property
    def number(self) -> str:
        code, value = self.stored["gate"], self.stored["value"]
        if value is None and code in ("support", "missing", "corruption"):
            return "withheld"
        if value == 0 and code in ("corruption", "influence"):  # There was no conclusion to overturn.
            return MISSING
        symbol = f"Λ {'>' if self.past_grid else '='} " if self.stored["unit"] == "factor" else ""
        return symbol + self.scale.amount(value)

    @property
    def interval(self) -> str:
        return self.scale.limits(self.stored)

    @property
    def threshold(self) -> str:
        rule = "includes" if self.stored["rule"] == "near" else self.stored["rule"]
        return f"{rule} {self.scale.bare(self.stored['threshold'])}"
