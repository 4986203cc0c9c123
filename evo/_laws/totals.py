"""The distribution of a sum of squared Gaussian gains, in closed form."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import chndtr, gammainc

from evo._arrays import Floats


@lru_cache(maxsize=16)
def total_gain_cdf(powers: tuple[float, ...], los_power: float) -> Callable[[Floats], Floats]:
    """For scatter of these mean `powers`. With a line of sight, of total `los_power`, they must be equal."""
    powers = tuple(power for power in powers if power > 1e-9 * max(powers))
    size = len(powers)
    power = powers[0]
    if los_power:
        # Far above the mean the answer is 1, and the series behind chndtr is slow.
        return lambda gain: chndtr(2 * np.minimum(gain, 60 * size) / power, 2 * size, 2 * los_power / power)
    if np.ptp(powers) < 1e-12 * power:
        return lambda gain: gammainc(size, gain / power)
    return _sum_of_exponentials(powers)


def _sum_of_exponentials(means: tuple[float, ...]) -> Callable[[Floats], Floats]:
    """Its distribution function, as the time to pass through a chain of states.

    Unlike partial fractions, this stays accurate when means coincide, and far into the lower tail.
    """
    from scipy.interpolate import CubicSpline
    from scipy.linalg import expm

    rates = 1 / np.array(means)
    per_octave = 16
    generator = np.diag(np.r_[-rates, 0]) + np.diag(rates, 1)
    start = 1e-3 * min(means)
    transition = expm(start * 2 ** (np.arange(per_octave) / per_octave)[:, None, None] * generator)
    passed = []
    for _ in range(int(np.log2(60 * sum(means) / start)) + 1):
        passed.extend(transition[:, 0, -1])
        transition = transition @ transition
    cdf = np.clip(passed, 1e-300, 1)
    log_gain = np.log(start) + np.log(2) * np.arange(len(cdf)) / per_octave
    spline = CubicSpline(log_gain[cdf > 1e-60], np.log(cdf[cdf > 1e-60]))

    def distribution(gain: Floats) -> Floats:
        position = np.log(np.maximum(gain, 1e-300))
        below_table = len(means) * np.minimum(position - spline.x[0], 0)
        return np.exp(np.minimum(spline(position.clip(*spline.x[[0, -1]])), 0) + below_table)

    return distribution
