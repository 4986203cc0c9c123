"""An error rate against Eb/N0, whatever it comes from."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, Final, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from evo._arguments import MAX_DECIBELS
from evo._arrays import TINY, Floats

Metric = Literal["fer", "sfer", "ber"]
METRICS: tuple[Metric, ...] = get_args(Metric)
FRAME_METRICS = METRICS[:2]
# Throughput over its value with no errors. It rises with the SNR, where an error rate falls.
SHARE: Final = "throughput_share"
AnyMetric = Metric | Literal["throughput_share"]
ANY_METRICS: tuple[AnyMetric, ...] = (*METRICS, SHARE)

FLOOR_DB = 600.0  # An Eb/N0 at which only a floor is left, however weak the channel.

_TOLERANCE_DB = 1e-4  # Well under the last digit that is printed.
_STEP_DB = 5e-6  # The same at a step, whose far side is wanted.
_MOST_EXACT_POINTS = 200  # More than a plot can show apart.
_STRAIGHT = 1e-3  # In ln of a rate.


def falling(metric: str, value: Any) -> Any:
    """An error rate as it is, or what a share lacks."""
    return 1 - value if metric == SHARE else value


def solve(error_rate: Callable[[float], float], target: float, near_db: float = 10.0) -> float:
    """The least Eb/N0 in dB at which a falling curve is at most `target`; infinite if it never is."""
    from scipy.optimize import brentq

    @cache
    def excess(ebn0_db: float) -> float:
        """Curves are nearly straight on a log plot."""
        return math.log(max(error_rate(ebn0_db), TINY) / target) or -TINY

    lowest = -MAX_DECIBELS
    highest = MAX_DECIBELS
    point = near_db
    step = 0.5 if excess(near_db) > 0 else -0.5
    while (excess(point) > 0) == (step > 0):
        if point in (lowest, highest):
            return math.inf if step > 0 else lowest
        previous = point
        point = min(max(point + step, lowest), highest)
        step = 3 * step
    # A rate of zero marks a step, as outage is without fading, whose far side is wanted exactly.
    if excess(max(previous, point)) <= math.log(TINY / target):
        return float(brentq(excess, previous, point, xtol=_STEP_DB)) + _STEP_DB
    return float(brentq(excess, previous, point, xtol=_TOLERANCE_DB))


def crossing(ebn0_db: ArrayLike, rates: ArrayLike, target: float, otherwise: float) -> float:
    """Where sorted points last fall through `target`, by straight lines on a log plot."""
    x = np.asarray(ebn0_db, float)
    y = np.log(np.maximum(np.asarray(rates, float), TINY))
    above = np.flatnonzero(y > math.log(target))
    if not above.size or above[-1] == len(x) - 1:
        return otherwise
    i = above[-1]
    # A rate of zero has no place on the plot; the next point is then the safe answer.
    share = 1.0 if y[i + 1] <= math.log(TINY) else (y[i] - math.log(target)) / (y[i] - y[i + 1])
    return float(x[i] + share * (x[i + 1] - x[i]))


def round_range(low_db: float, high_db: float, points: int) -> Floats:
    """At most about `points` round values that cover the range."""
    step = next((s for s in (0.05, 0.1, 0.25, 0.5, 1, 2, 5) if s * points >= high_db - low_db), 10)
    return np.round(step * np.arange(math.floor(low_db / step), math.ceil(high_db / step) + 1.0), 2)


def along(function: Callable[[float], Any], points: Floats) -> Floats:
    """A row of rates at each point. Of very many, those that lie on a straight line on a log plot are interpolated."""
    places = np.unique(points)
    if len(places) <= _MOST_EXACT_POINTS:
        return np.array([np.atleast_1d(function(point)) for point in points])
    knots = np.linspace(0, len(places) - 1, _MOST_EXACT_POINTS // 2).astype(int).tolist()
    logs = {knot: np.log(np.maximum(function(places[knot]), TINY)) for knot in knots}
    spans = list(pairwise(knots))
    while spans:
        low, high = spans.pop()
        middle = (low + high) // 2
        if middle > low:
            logs[middle] = np.log(np.maximum(function(places[middle]), TINY))
            share = (places[middle] - places[low]) / (places[high] - places[low])
            line = logs[low] + share * (logs[high] - logs[low])
            has_gap = np.isnan([line, logs[middle]]).any()
            if has_gap or abs(line - logs[middle]).max() > _STRAIGHT:
                spans += [(low, middle), (middle, high)]
    columns = np.array([logs[knot] for knot in sorted(logs)]).reshape(len(logs), -1).T
    return np.exp(np.column_stack([np.interp(points, places[sorted(logs)], column) for column in columns]))
