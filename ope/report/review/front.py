"""How much fits on the first printed page. With no script to measure it, heights are estimated from the text."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

from ope.report.review.gates import GateView

# In CSS pixels, inside the margins: A4 is the narrower sheet and Letter the shorter.
WIDTH, HEIGHT = 688, 935
# The zooms, columns and lines are as in the style sheets.
ZOOMS = {"large": 0.92, "roomy": 0.8, "dense": 0.7}
NAME, NUMBERS, LINE, LETTER = 128, 452, 16, 6.3
OPENING, TABLE_HEAD, SUMMARY_ROW = 215, 62, 23


@dataclass(frozen=True)
class Front:
    size: str  # a key of ZOOMS
    full: bool  # whether the full tables fit, or only a summary of them
    rows: int  # the most gates in one column of the summary


def _lines(text: str, room: float, letter: float = LETTER) -> int:
    return ceil(sum(1 if ord(each) < 0x2E80 else 2 for each in text) * letter / room)


def _row(gate: GateView, width: float) -> float:
    room, settle = width - NUMBERS - 12, gate.stored["settle"]
    words = _lines(gate.stored["sentence"], room) + (_lines(f"To settle it: {settle}", room) if settle else 0)
    return 5 + LINE * max(words, _lines(gate.name, NAME - 12, 7), 2 if gate.interval else 1)


def front(title: str, opening: str, notices: int, candidates: Sequence[Sequence[GateView]]) -> Front:
    """`opening` is the text above the gates whose length varies, and `notices` are further lines there."""

    def room(zoom: float) -> float:
        width = WIDTH / zoom
        return HEIGHT / zoom - OPENING - 35 * _lines(title, width, 16) - 22 * (notices + _lines(opening, width, 7.5))

    for size, zoom in ZOOMS.items():
        if sum(TABLE_HEAD + sum(_row(gate, WIDTH / zoom) for gate in gates) for gates in candidates) <= room(zoom):
            return Front(size, True, 0)
    count = len(candidates[0])
    if TABLE_HEAD + 1.2 * SUMMARY_ROW * count <= room(ZOOMS["roomy"]):
        return Front("roomy", False, count)
    fits = TABLE_HEAD + 1.1 * SUMMARY_ROW * count <= room(ZOOMS["dense"])
    return Front("dense", False, count if fits else ceil(count / 2))
