"""Differences against the margin that they must stay within."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ope.report.figures.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RIGHT,
    WIDTH,
    padded,
    panel,
    row_panel,
    shorten,
    ticks,
)
from ope.report.figures.forest import PITCH, TOP
from ope.report.formatting import Json

ROW_LEFT, CURVE_LEFT = 112, 62
_MARKS = {"pass": ("o", BLUE), "inconclusive": ("^", GREY), "fail": ("X", ORANGE), None: ("s", INK)}


def margins(rows: Sequence[Json], bar: Json, factor: float, label: str) -> Figure:
    """Rows have a `name`, `value`, `low` and `high`, and may have a `status` or an `unpooled` value."""
    figure, axes = row_panel([shorten(row["name"], ROW_LEFT - 10) for row in rows], PITCH, ROW_LEFT, TOP)
    margin, upper = bar["threshold"] * factor, bar["rule"] == "at most"
    known = [
        row[key] * factor for row in rows for key in ("low", "value", "high", "unpooled") if row.get(key) is not None
    ]
    left, right = padded([0, margin, *known], 0.1)
    axes.axvspan(margin, right if upper else left, color=ORANGE, alpha=0.09, linewidth=0)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.axvline(margin, color=ORANGE, linewidth=1.3, linestyle="--")
    place = min(max((margin - left) / (right - left), 0.05), 0.95)
    axes.text(place, 1, "margin", transform=axes.transAxes, ha="center", va="bottom", color=GREY)
    for y, row in enumerate(rows):
        if row["value"] is None:
            continue
        marker, colour = _MARKS[row.get("status")]
        ends = [edge if row[key] is None else row[key] * factor for key, edge in (("low", left), ("high", right))]
        axes.plot(ends, [y, y], color=colour, linewidth=1.6)
        for key, edge, arrow in (("low", left, "<"), ("high", right, ">")):
            if row[key] is None:
                axes.plot(edge, y, marker=arrow, markersize=5, color=colour, clip_on=False)
        if row.get("unpooled") is not None:
            axes.plot(row["unpooled"] * factor, y, "o", color=GREY, markerfacecolor="white", markersize=6)
        axes.plot(row["value"] * factor, y, marker=marker, color=colour, markersize=6 if marker == "s" else 8)
    axes.set_xticks(*ticks(left, right, WIDTH - ROW_LEFT - RIGHT))
    axes.set(xlim=(left, right), xlabel=label)
    return figure


def bounds(stored: Json, factor: float, label: str) -> Figure:
    """What the difference could be at each Λ, as far as a little past the strengths that matter."""
    required, tipping, grid = stored["required"], stored["tipping"], stored["curve"]
    needed = 1.1 * max(required, tipping or np.inf)
    last = next((index for index, point in enumerate(grid) if point["strength"] >= needed), len(grid))
    x = [point["strength"] for point in grid[: last + 1]]
    least, most, low, high = (
        factor * np.array([point[key] for point in grid[: last + 1]], float) for key in ("least", "most", "low", "high")
    )
    margin, values = stored["threshold"] * factor, np.concatenate([least, most, low, high])
    bottom, top = padded([0, margin, *values[np.isfinite(values)]], 0.1)
    figure, axes = panel(170, CURVE_LEFT, top=22)
    axes.axhspan(margin, top if stored["rule"] == "at most" else bottom, color=ORANGE, alpha=0.09, linewidth=0)
    axes.fill_between(x, np.nan_to_num(low, nan=bottom), np.nan_to_num(high, nan=top), color=BLUE, alpha=0.16, lw=0)
    axes.fill_between(x, least, most, color=BLUE, alpha=0.4, linewidth=0)
    axes.axhline(margin, color=ORANGE, linewidth=1.3, linestyle="--")
    axes.axvline(required, color=INK, linewidth=1, linestyle=":")
    place = min(max((required - 1) / (x[-1] - 1), 0.1), 0.9)
    axes.text(place, 1, "required", transform=axes.transAxes, ha="center", va="bottom", color=GREY)
    if tipping is not None and tipping > 1:
        axes.plot(tipping, margin, "D", color=INK, markersize=6)
    axes.set_xticks(*ticks(1, x[-1], WIDTH - CURVE_LEFT - RIGHT))
    axes.set_yticks(*ticks(bottom, top, 400))
    axes.set(xlim=(1, x[-1]), ylim=(bottom, top), xlabel="Strength of hidden confounding, Λ", ylabel=label)
    return figure
