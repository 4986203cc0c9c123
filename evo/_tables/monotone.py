"""Falling curves through noisy rows: isotonic regression, and PCHIP.

SciPy's PCHIP is in `scipy.interpolate`, from which `evo assess` needs nothing else, and whose import it would wait for.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from evo._arrays import Floats


def nearest_falling(values: Floats, weights: Floats) -> Floats:
    return np.asarray(isotonic_regression(values, weights=weights, increasing=False).x)


def smooth_falling(known: Floats, columns: Floats, at: Floats) -> Floats:
    """Cubic pieces that keep each column falling (Fritsch and Butland, 1984). `at` lies within the rows."""
    widths = np.diff(known)[:, None]
    chords = np.minimum(np.diff(columns, axis=0) / widths, -1e-200)
    before = 2 * widths[1:] + widths[:-1]
    after = widths[1:] + 2 * widths[:-1]
    ends = [
        np.minimum(chords[end] + (chords[end] - chords[inner]) * widths[end] / (widths[end] + widths[inner]), 0)
        for end, inner in ((0, 1), (-1, -2))
    ]
    slopes = np.vstack([ends[0], (before + after) / (before / chords[:-1] + after / chords[1:]), ends[1]])
    row = np.searchsorted(known[1:-1], at, side="right")
    t = (at - known[row])[..., None] / widths[row]
    bend = (1 - t) * (slopes[row] - chords[row]) - t * (slopes[row + 1] - chords[row])
    return (1 - t) * columns[row] + t * columns[row + 1] + widths[row] * t * (1 - t) * bend
