"""The length r of a white complex Gaussian vector of `size` entries, given its direction.

Its density is r^(2·size − 1)·exp(−r² + 2br), where b is the part of the vector's mean along that direction.
"""

from collections.abc import Callable

import numpy as np

from evo._arrays import Floats, Ints

# ln r, in standard deviations from its mode. Below these, the distribution is a power law.
_DEVIATIONS = np.linspace(-20, 8, 225)
_STEP = _DEVIATIONS[1] - _DEVIATIONS[0]


def log_normaliser(size: int, b: Floats) -> Floats:
    """ln of that density's integral."""
    grid = np.linspace(b.min(), b.max() + 1e-9, 2049)
    _, deviation, log_density = _profile(size, grid)
    peak = log_density.max(axis=1)
    return np.interp(b, grid, peak + np.log(deviation * np.exp(log_density - peak[:, None]).sum(axis=1)))


def radial_cdf(size: int, b: Floats) -> Callable[[Ints, Floats], Floats]:
    """P(r² ≤ gain), for each of the directions that an index picks."""
    centre, deviation, log_density = _profile(size, b)
    mass = np.exp(log_density - log_density.max(axis=1, keepdims=True)).cumsum(axis=1) + 1e-300
    table = np.log(mass / mass[:, -1:])

    def below(ray: Ints, gain: Floats) -> Floats:
        deviations = (np.log(np.maximum(gain, 1e-300)) / 2 - centre[ray]) / deviation[ray]
        place = (deviations - _DEVIATIONS[0]) / _STEP - 0.5  # A running sum reaches half a step past its last point.
        left = place.clip(16, len(_DEVIATIONS) - 2).astype(int)
        low = table[ray, left]
        high = table[ray, left + 1]
        return np.exp(np.minimum(low + (place - left) * (high - low), 0))

    return below


def _profile(size: int, b: Floats) -> tuple[Floats, Floats, Floats]:
    """The mode and the standard deviation of ln r, and ln of its density at `_DEVIATIONS`."""
    mode = (b + np.sqrt(b**2 + 4 * size)) / 2
    deviation = 1 / np.sqrt(2 * (mode**2 + size))
    log_r = np.log(mode)[:, None] + deviation[:, None] * _DEVIATIONS
    r = np.exp(log_r)
    return np.log(mode), deviation, 2 * size * log_r - r * (r - 2 * b[:, None])
