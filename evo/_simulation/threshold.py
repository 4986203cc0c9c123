"""Finding, by simulation, the Eb/N0 at which a design reaches a target error rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from evo._curves import SHARE, AnyMetric, crossing, falling
from evo._design import Design, scheme_of
from evo._design.curves import as_curve, outage_ebn0_db
from evo._montecarlo.intervals import Estimate
from evo._montecarlo.runner import Halt, RunOptions
from evo._simulation.goal import DEFAULT_MAX_FRAMES, DEFAULT_PRECISION, Goal, default_precision
from evo._simulation.measured import measured_curve
from evo._simulation.methods import Method
from evo._simulation.sampler import Sampler
from evo._simulation.simulate import sampling
from evo._simulation.tally import Tally

# Points lie on this grid, so that a repeated or resumed search meets the same ones.
_GRID_DB = 1 / 32
_SEARCH_DB = 40
# Between two points whose error rates are no further apart than this, the curve is straight enough.
_MAX_RATIO = 3.0
_MAX_RATIO_OF_SHARES = 1.4  # Of what they lack.
_NOISE_DB = 0.05
_GUIDED_FRAMES_FOR_NOISE = 8192  # At the default precision. Where the guide is poor, noise is not cheap.
_FER_OVER_BER = 10


@dataclass(frozen=True)
class Threshold:
    """`ebn0_db` has a 95% interval. It is infinite if the target is never reached, and NaN if it was not found."""

    ebn0_db: Estimate
    curve: pd.DataFrame
    stop: str
    unseen_floor: float | None = None  # Of a guided run, at the point nearest to the crossing.

    @property
    def halted(self) -> bool:
        return self.stop in get_args(Halt)


def find_threshold(
    design: Design,
    target: float,
    metric: AnyMetric,
    options: RunOptions,
    *,
    guess_db: float | None = None,
    precision: float | None = None,
    max_errors: int | None = None,
    max_frames: int | None = None,
    method: Method = "auto",
    also_db: Sequence[float] = (),
) -> Threshold:
    """The curve has the points that the search visited, and `also_db`, measured only roughly."""
    if guess_db is None or not math.isfinite(guess_db):
        guess_db = outage_ebn0_db(scheme_of(design), falling(metric, target)) + 3
    guess_db = _GRID_DB * round(guess_db / _GRID_DB) if math.isfinite(guess_db) else 10.0
    if precision is None and max_errors is None:
        precision = default_precision(metric)
    goal = Goal.checked(DEFAULT_MAX_FRAMES if max_frames is None else max_frames, precision, max_errors, metric)
    expected = min(_FER_OVER_BER * target, 1) if metric == "ber" else target
    with sampling(design, [guess_db], goal, method, options, expected) as sampler:
        points = sorted(_search(sampler, guess_db, target, goal))
        curve = measured_curve(sampler, points, replace(goal, clear_of=target))
        ends = ("", "_high", "_low") if metric == SHARE else ("", "_low", "_high")
        found = [
            _crossing(curve["ebn0_db"], falling(metric, curve[metric + end]), falling(metric, target), guess_db)
            for end in ends
        ]
        nearest = points[int(np.argmin(abs(np.array(points) - found[0])))] if math.isfinite(found[0]) else points[-1]
        stop = sampler.runner.halted or sampler.reason_to_stop(nearest, goal) or "decided"
        floor = float(curve["unseen_floor"][points.index(nearest)]) if "unseen_floor" in curve else None
        if extra := [point for point in also_db if point not in points]:
            spent = sampler.runner.trials.total()
            allowed = spent + spent // 4 if sampler.method == "stratified" else spent // 8
            rough = Goal(min(max(allowed, 256), goal.max_frames), 2 * DEFAULT_PRECISION)
            sampler.measure(extra, rough)
            curve = pd.concat([curve, measured_curve(sampler, extra, rough)]).sort_values("ebn0_db")
            curve = as_curve(curve, scheme_of(design), options.seed)
        return Threshold(Estimate(*found), curve.reset_index(drop=True), sampler.runner.halted or stop, floor)


def _crossing(ebn0_db: pd.Series, rates: pd.Series, target: float, guess_db: float) -> float:
    never = ebn0_db.iloc[-1] >= guess_db + _SEARCH_DB and rates.iloc[-1] > target
    return crossing(ebn0_db, rates, target, math.inf if never else math.nan)


def _falling(goal: Goal, tally: Tally) -> Estimate:
    value, low, high = found = goal.result_of(tally)
    return Estimate(1 - value, 1 - high, 1 - low) if goal.is_for_the_share else found


def _search(sampler: Sampler, guess_db: float, target: float, goal: Goal) -> set[float]:
    """Bracket the crossing cheaply, narrow the bracket, and only then measure its ends well."""
    rough = replace(goal, precision=max(goal.relative_width, 0.025 if goal.is_for_the_share else 0.25), clear_of=target)
    target = 1 - target if goal.is_for_the_share else target
    points = set[float]()
    wanted = [guess_db]
    step = 0.25
    while wanted and not sampler.runner.halted:
        points.update(wanted)
        sampler.measure(wanted, rough)
        rates = {point: _falling(goal, tally) for point in points if (tally := sampler.tally(point))}
        if len(rates) < len(points):
            break
        # The interval of the crossing needs a point that is clearly on each side of the target.
        if rates[min(points)].low <= target and min(points) > guess_db - _SEARCH_DB:
            step *= 2
            wanted = [min(points) - step]
        elif _may_fall_clear(rates[max(points)], target) and max(points) < guess_db + _SEARCH_DB:
            step *= 2
            wanted = [max(points) + step]
        else:
            wanted = _refine(sampler, rates, target, goal)
    return points


def _may_fall_clear(rate: Estimate, target: float) -> bool:
    """If its interval reaches the target only by allowing for a floor, more SNR would not help."""
    return rate.high >= target and rate.value > target / _MAX_RATIO**2


def _refine(sampler: Sampler, rates: dict[float, Estimate], target: float, goal: Goal) -> list[float]:
    """The points to look at next: none, once the two around the crossing are close and well measured."""
    left = max((point for point, rate in rates.items() if rate.value > target), default=math.inf)
    right = min((point for point in rates if point > left), default=None)
    if right is None:
        return []
    if (
        rates[left].value > (_MAX_RATIO_OF_SHARES if goal.is_for_the_share else _MAX_RATIO) * rates[right].value
        and right - left > _GRID_DB
    ):
        return [_GRID_DB * round((left + right) / 2 / _GRID_DB)]
    is_wall = rates[right].value < target / 10  # Measuring its foot would take long, and add nothing.
    ends = [left] if is_wall else [left, right]
    if sampler.method != "plain" and not is_wall and all(sampler.reason_to_stop(end, goal) for end in ends):
        # Here noise is cheap to remove, so go on to hold it to a fixed number of dB, however shallow the curve.
        slope = math.log(rates[left].value / rates[right].value) / (right - left)
        looseness = goal.relative_width / DEFAULT_PRECISION
        most = int(_GUIDED_FRAMES_FOR_NOISE / looseness**2) if sampler.method == "guided" else goal.max_frames
        goal = replace(goal, noise=slope * _NOISE_DB * looseness, max_frames=min(goal.max_frames, most))
    unfinished = [end for end in ends if not sampler.reason_to_stop(end, goal)]
    sampler.measure(unfinished, goal)
    return unfinished
