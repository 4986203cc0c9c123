"""95% intervals for the mean of trials that each score from 0 to 1, in one stratum or many."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from evo._arrays import Floats

_TAIL = 0.025
Z95 = 1.96
# A rate whose upper limit is over this many times as high says less than its range does.
_RESOLVED_RATIO = 3.0


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def relative_width(self) -> float:
        """Half of the interval's width, over the value."""
        return (self.high - self.low) / (2 * self.value) if self.value else np.inf


def is_resolved(value: Any, high: Any) -> Any:
    """For numbers or for columns."""
    return high <= _RESOLVED_RATIO * value


def estimate(weights: Floats, trials: Floats, total: Floats, total_squares: Floats, worst: float = 1.0) -> Estimate:
    """The weighted mean over strata, from each one's count of trials and sums of scores and squared scores.

    Each limit adds one trial, of score 0 or `worst`, to the stratum where that matters most, and takes a quantile of
    the beta distribution with the resulting mean and variance. With one stratum and scores of 0 or 1,
    this is the Clopper-Pearson interval. Scores in between carry their own variance, so errors that come
    together within a trial widen it. Strata with no errors still leave room for a floor.
    """
    mean = total / trials

    def limit(extra_score: float, quantile: float) -> float:
        added = np.arange(len(trials)) == np.argmax(weights * abs(extra_score - mean) / (trials + 1))
        count = trials + added
        first, second = (total + added * extra_score) / count, (total_squares + added * extra_score**2) / count
        centre = float(weights @ first)
        variance = float(weights**2 @ ((second - first**2) / (count + 1)))
        return _beta_quantile(centre, variance, quantile)

    value = min(float(weights @ mean), 1.0)
    return Estimate(value, min(limit(0, _TAIL), value), min(max(limit(worst, 1 - _TAIL), value), 1.0))


def weighted_estimate(value: float, variance: float, step: float) -> Estimate:
    """The same for a sum of weighted scores with this variance, which one more trial could move by `step`."""

    def limit(extra_score: int, quantile: float) -> float:
        centre = (value + extra_score * step) / (1 + step)
        return _beta_quantile(centre, (variance + (step * (extra_score - centre)) ** 2) / (1 + step) ** 2, quantile)

    return Estimate(value, min(limit(0, _TAIL), value), min(max(limit(1, 1 - _TAIL), value), 1.0))


def _beta_quantile(mean: float, variance: float, quantile: float) -> float:
    if variance <= 0 or not 0 < mean < 1:
        return mean
    size = mean * (1 - mean) / variance - 1
    return float(betaincinv(mean * size, (1 - mean) * size, quantile) if size > 0 else round(quantile))
