"""Error rate against Eb/N0: what predicted and measured curves have in common."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from evo._arguments import MAX_DECIBELS
from evo._arrays import Floats, to_db
from evo._design.results import StoredDesign
from evo._design.scheme import Scheme
from evo._version import PROVENANCE
from evo.channels import Measured

if TYPE_CHECKING:
    import pandas as pd

FLOOR_DB = 600.0  # An Eb/N0 at which only a floor is left, however weak the channel.
_SEARCH_RANGE_DB = (-MAX_DECIBELS, MAX_DECIBELS)
_TINY = 1e-300
_TOLERANCE_DB, _STEP_DB = 1e-4, 5e-6
_MOST_EXACT_POINTS, _STRAIGHT = 200, 1e-3


def as_curve(table: "pd.DataFrame", scheme: Scheme, seed: int | None = None) -> "pd.DataFrame":
    """Mark a table with its design, from which plots take their legend and outage, and with how it came about."""
    table.attrs["design"] = StoredDesign(**scheme.__keywords__())
    table.attrs |= PROVENANCE | scaling_of(scheme) | ({} if seed is None else {"seed": seed})
    return table


def scaling_of(scheme: Scheme) -> dict[str, Any]:
    """For measured gains: their mean as given, and whether that was taken out."""
    if not isinstance(channel := scheme.channel, Measured):
        return {}
    return {"channel_mean_gain_db": channel.mean_gain_db, "channel_normalized": channel.normalize}


def scaling_lines(scaling: Mapping[Any, Any]) -> list[str]:
    if "channel_normalized" not in scaling:
        return []
    state = "were scaled to a mean of 0 dB" if scaling["channel_normalized"] else "are used as given"
    return [f"The measured gains have a mean of {scaling['channel_mean_gain_db']:.2f} dB, and {state}"]


def layer_columns(scheme: Scheme, rates: Floats, per_layer: bool) -> dict[str, Any]:
    """Each user's FER if there are several, and each layer's if asked for. The layers are the last axis of `rates`."""
    users = scheme.layers_of_users if scheme.antennas.users > 1 else ()
    columns = {f"fer_user{user}": rates[..., layers].mean(axis=-1) for user, layers in enumerate(users, 1)}
    return columns | {f"fer_layer{layer}": column for layer, column in enumerate(rates.T, 1) if per_layer}


def solve(error_rate: Callable[[float], float], target: float, near_db: float = 10.0) -> float:
    """The least Eb/N0 in dB at which a falling curve is at most `target`; infinite if it never is."""
    from scipy.optimize import brentq

    @cache
    def excess(ebn0_db: float) -> float:
        """Curves are nearly straight on a log plot."""
        return math.log(max(error_rate(ebn0_db), _TINY) / target) or -_TINY

    lowest, highest = _SEARCH_RANGE_DB
    point, step = near_db, 0.5 if excess(near_db) > 0 else -0.5
    while (excess(point) > 0) == (step > 0):
        if point in (lowest, highest):
            return math.inf if step > 0 else lowest
        previous, point, step = point, min(max(point + step, lowest), highest), 3 * step
    # A rate of zero marks a step, as outage is without fading, whose far side is wanted exactly.
    if excess(max(previous, point)) <= math.log(_TINY / target):
        return float(brentq(excess, previous, point, xtol=_STEP_DB)) + _STEP_DB
    return float(brentq(excess, previous, point, xtol=_TOLERANCE_DB))


def crossing(ebn0_db: ArrayLike, rates: ArrayLike, target: float, otherwise: float) -> float:
    """Where sorted points last fall through `target`, by straight lines on a log plot."""
    x, y = np.asarray(ebn0_db, float), np.log(np.maximum(np.asarray(rates, float), _TINY))
    above = np.flatnonzero(y > math.log(target))
    if not above.size or above[-1] == len(x) - 1:
        return otherwise
    i = above[-1]
    # A rate of zero has no place on the plot; the next point is then the safe answer.
    share = 1.0 if y[i + 1] <= math.log(_TINY) else (y[i] - math.log(target)) / (y[i] - y[i + 1])
    return float(x[i] + share * (x[i + 1] - x[i]))


def outage_ebn0_db(scheme: Scheme, target: float, is_short: bool = False) -> float:
    return solve(lambda ebn0_db: scheme.outage(ebn0_db, is_short), target)


def yardstick_db(scheme: Scheme, target: float, metric: str) -> float:
    """Outage is a rate of frames, so BER has no distance from it."""
    return math.nan if metric == "ber" else outage_ebn0_db(scheme, target)


def round_range(low_db: float, high_db: float, points: int) -> Floats:
    """At most about `points` round values that cover the range."""
    step = next((s for s in (0.05, 0.1, 0.25, 0.5, 1, 2, 5) if s * points >= high_db - low_db), 10)
    return np.round(step * np.arange(math.floor(low_db / step), math.ceil(high_db / step) + 1.0), 2)


def default_range(scheme: Scheme) -> Floats:
    """A range in which a good code's error rate falls from near 1 to about 1e-3."""
    low, high = (outage_ebn0_db(scheme, target) for target in (0.3, 3e-3))
    if not math.isfinite(low):
        return round_range(0, 30, 10)
    return round_range(low, min(high, low + 30) + 3, 10)


def headline(metric: str, target: float, ebn0_db: float, outage_db: float, rate: float | None = None) -> str:
    """Such as "FER 1e-2 at 9.89 dB, 1.26 dB from outage". With the `rate`, the SNR follows."""
    name = _target_name(metric, target)
    if not math.isfinite(ebn0_db):
        return f"{name} is never reached" if math.isinf(ebn0_db) else f"{name} was not found"
    snr = f" (Eb/N0; the SNR is {ebn0_db + to_db(rate):.2f} dB)" if rate else ""
    return f"{name} at {ebn0_db:.2f} dB" + f", {ebn0_db - outage_db:.2f} dB from outage" * (metric != "ber") + snr


def open_headline(metric: str, target: float, low_db: float) -> str:
    """For a simulation that has not ruled out a floor above the target."""
    least = f"needs at least {low_db:.2f} dB" if math.isfinite(low_db) else "was not resolved"
    return f"{_target_name(metric, target)} {least}; the frames were too few to rule out a floor above it"


def _target_name(metric: str, target: float) -> str:
    return f"{metric.upper()} {np.format_float_scientific(target, 1, trim='-', exp_digits=1).replace('.e', 'e')}"


def along(function: Callable[[float], Any], points: Floats) -> Floats:
    """A row of rates at each point. Of very many, those that lie on a straight line on a log plot are interpolated."""
    if len(places := np.unique(points)) <= _MOST_EXACT_POINTS:
        return np.array([np.atleast_1d(function(point)) for point in points])
    knots = np.linspace(0, len(places) - 1, _MOST_EXACT_POINTS // 2).astype(int).tolist()
    logs, spans = {knot: np.log(np.maximum(function(places[knot]), _TINY)) for knot in knots}, list(pairwise(knots))
    while spans:
        low, high = spans.pop()
        if (middle := (low + high) // 2) > low:
            logs[middle] = np.log(np.maximum(function(places[middle]), _TINY))
            share = (places[middle] - places[low]) / (places[high] - places[low])
            line = logs[low] + share * (logs[high] - logs[low])
            has_gap = np.isnan([line, logs[middle]]).any()
            if has_gap or abs(line - logs[middle]).max() > _STRAIGHT:
                spans += [(low, middle), (middle, high)]
    columns = np.array([logs[knot] for knot in sorted(logs)]).reshape(len(logs), -1).T
    return np.exp(np.column_stack([np.interp(points, places[sorted(logs)], column) for column in columns]))
