"""Empirical likelihood for importance-weighted means (Karampatziakis, Langford and Mineiro 2020)."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import fdtri

from ope.utils.arrays import Floats

# The corners of the possible (weight, outcome) box enter as observations this light, which keeps the search
# inside them and moves the log likelihood by about as much.
BARRIER = 1e-5


def _dual(scores: Floats, counts: Floats, ceiling: float = np.inf) -> float:
    """The largest Σ count × log(1 + β·score), by Newton's method; it stops early once past the ceiling."""
    margins, height = np.ones(len(scores)), 0.0
    for _ in range(300):
        scaled = scores / margins[:, None]
        root = np.sqrt(counts)
        step = scores @ np.linalg.lstsq(scaled * root[:, None], root, rcond=None)[0]
        if counts @ (step / margins) < 1e-9 or height > ceiling:
            break
        size = min(1.0, 0.9 / max(float(np.max(-step / margins)), 1e-300))
        while (trial := float(counts @ np.log(margins + size * step))) < height and size > 1e-12:
            size /= 2
        margins, height = margins + size * step, max(trial, height)
    return height


def likelihood_interval(
    weights: Floats, rewards: Floats, max_weight: float, confidence: float, *, difference: bool = False
) -> tuple[float, float]:
    """For E[w r], or with `difference` E[(w − 1) r], given E[w] = 1, w ≤ `max_weight` and r in [0, 1]."""
    pairs, counts = np.unique(weights + 1j * rewards, return_counts=True)
    w = np.append(pairs.real, [0, 0, max_weight, max_weight])
    terms = (w - difference) * np.append(pairs.imag, [0, 1, 0, 1])
    mass = np.append(counts.astype(np.float64), [BARRIER] * 4)
    ceiling = _dual((w - 1)[:, None], mass) + float(fdtri(1, len(weights) - 1, confidence)) / 2

    def excess(value: float) -> float:
        return min(_dual(np.column_stack([w - 1, terms - value]), mass, ceiling + 1) - ceiling, 1.0)

    centre, ends = _centre(w, terms, mass), (-1.0 if difference else 0.0, 1.0)
    low, high = (end if excess(end) <= 0 else brentq(excess, centre, end, xtol=1e-7) for end in ends)
    return float(low), float(high)


def _centre(w: Floats, terms: Floats, mass: Floats) -> float:
    """The value of greatest likelihood."""
    edge = 1 - 1e-13
    slope = brentq(
        lambda b: mass @ ((w - 1) / (1 + b * (w - 1))), -edge / (w.max() - 1), edge, xtol=1e-300, maxiter=500
    )
    chances = mass / (1 + slope * (w - 1))
    return float(chances @ terms / chances.sum())
