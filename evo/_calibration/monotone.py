"""Falling curves through noisy rows: isotonic regression, and PCHIP.

SciPy's are in `scipy.optimize` and `scipy.interpolate`. Importing those adds 0.26 s of CPU to the 1.4 s of a whole
`evo assess` (SciPy 1.17.1), which needs nothing else from them.
"""

import numpy as np

from evo._arrays import Floats


def nearest_falling(values: Floats, weights: Floats) -> Floats:
    """Isotonic regression: neighbours that rise are pooled, until none does."""
    pools: list[tuple[float, float, int]] = []
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        count = 1
        while pools and pools[-1][0] < mean:
            last, last_weight, last_count = pools.pop()
            mean = (last * last_weight + mean * weight) / (last_weight + weight)
            weight, count = weight + last_weight, count + last_count
        pools.append((mean, weight, count))
    means, _, counts = zip(*pools, strict=True)
    return np.repeat(means, counts)


def smooth_falling(known: Floats, columns: Floats, at: Floats) -> Floats:
    """Cubic pieces that keep each column falling (Fritsch and Butland, 1984). `at` lies within the rows."""
    widths = np.diff(known)[:, None]
    chords = np.minimum(np.diff(columns, axis=0) / widths, -1e-200)
    before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    ends = [
        np.minimum(chords[end] + (chords[end] - chords[inner]) * widths[end] / (widths[end] + widths[inner]), 0)
        for end, inner in ((0, 1), (-1, -2))
    ]
    slopes = np.vstack([ends[0], (before + after) / (before / chords[:-1] + after / chords[1:]), ends[1]])
    row = np.searchsorted(known[1:-1], at, side="right")
    t = (at - known[row])[..., None] / widths[row]
    bend = (1 - t) * (slopes[row] - chords[row]) - t * (slopes[row + 1] - chords[row])
    return np.asarray((1 - t) * columns[row] + t * columns[row + 1] + widths[row] * t * (1 - t) * bend)
