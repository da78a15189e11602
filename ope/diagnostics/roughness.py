"""Whether a mean jumps about from each level of a number to the next, as it does when the numbers are names."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import fdtrc

from ope.utils.arrays import Floats, Ints

# With fewer levels, a curve through them leaves nothing to test.
MIN_LEVELS = 5
# A measurement may act through a curve, and through a few cut-offs or special values: one for so many levels.
MAX_DEGREE, MAX_BREAKS, LEVELS_PER_BREAK = 3, 4, 10
# The mean of fewer rows is too far from normal for an F test.
MIN_ROWS = 3


class Roughness(NamedTuple):
    p_value: float = 1.0  # of so much variation between levels beyond the trend
    spread: float = 0.0  # its standard deviation, in those of the rows
    share: float = 0.0  # its share of all the variance between levels
    non_monotone_share: float = 0.0  # the share of that variance that no rising or falling curve explains
    autocorrelation: float = 0.0  # between neighbouring levels; high if the trend has merely been missed


def _beyond_trend(means: Floats, sizes: Floats, n_breaks: int) -> tuple[Floats, int]:
    """Each level's residual times the root of its size, and their degrees of freedom."""
    n_levels, root = len(means), np.sqrt(sizes)
    position = np.arange(n_levels)
    design = np.vander(np.linspace(-1, 1, n_levels), min(MAX_DEGREE, n_levels // 4 + 1) + 1)

    def residuals(columns: Floats) -> Floats:
        weighted = columns * root[:, None]
        return np.asarray(means * root - weighted @ np.linalg.lstsq(weighted, means * root, rcond=None)[0])

    for _ in range(n_breaks):
        left = residuals(design)
        step = position > np.abs(np.diff(left / root) / np.sqrt(1 / sizes[1:] + 1 / sizes[:-1])).argmax()
        shift = position > np.abs(np.cumsum(left * root)).argmax()
        spike = position == np.abs(left).argmax()
        extended = (np.column_stack([design, each]) for each in (step, shift, spike))
        design = min(extended, key=lambda columns: float(np.linalg.norm(residuals(columns))))
    return residuals(design), n_levels - design.shape[1]


def _beyond_monotone(means: Floats, sizes: Floats) -> float:
    """The sum of squares left by the best curve that only rises or only falls, however abruptly."""
    fits = (isotonic_regression(means, weights=sizes, increasing=rising).x for rising in (True, False))
    return min(float(sizes @ (means - fit) ** 2) for fit in fits)


def roughness(level: Ints, values: Floats, min_rows: float = MIN_ROWS) -> Roughness:
    """A lack-of-fit F test of a trend in the `values` over the levels 0, 1, 2 and so on."""
    all_sizes = np.bincount(level)
    all_means = np.bincount(level, values) / np.maximum(all_sizes, 1)
    used = all_sizes >= max(min_rows, MIN_ROWS)
    if used.sum() < MIN_LEVELS or not np.ptp(values):
        return Roughness()
    sizes, means = all_sizes[used].astype(np.float64), all_means[used]
    deviations = (values - all_means[level])[used[level]]
    within_df = len(deviations) - len(sizes)
    noise = max(float(deviations @ deviations) / within_df, 1e-9 * float(values.var()))
    between = float(sizes @ (means - np.average(means, weights=sizes)) ** 2) / (len(sizes) - 1)
    if between <= noise:
        return Roughness()
    residuals, residual_df = _beyond_trend(means, sizes, min(len(sizes) // LEVELS_PER_BREAK, MAX_BREAKS))
    rough = float(residuals @ residuals) / residual_df
    if rough <= noise:
        return Roughness()
    off_curve, _ = _beyond_trend(means, sizes, n_breaks=0)  # Breaks would chop up a wave that the curve missed.
    return Roughness(
        p_value=float(fdtrc(residual_df, within_df, rough / noise)),
        spread=float(np.sqrt((rough - noise) / sizes.mean() / values.var())),
        share=(rough - noise) / (between - noise),
        non_monotone_share=_beyond_monotone(means, sizes) / (len(sizes) - 1) / between,
        autocorrelation=float(off_curve[1:] @ off_curve[:-1] / (off_curve @ off_curve)),
    )
