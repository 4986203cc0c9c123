"""One profile for several designs: that whose worst loss, against each one's own optimum, is least.

The worst loss has a ridge wherever two designs lose alike, and the answer lies on one. So each design gets parabolas
of its own, and a step goes to where the highest of them is lowest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from evo._allocation.describe import as_assessed
from evo._allocation.objective import PENALTY, UNREACHABLE_DB, Objective
from evo._allocation.optimum import Optimum
from evo._allocation.profiles import Profile
from evo._allocation.search import THOROUGH, Search, Stage
from evo._arrays import Floats, to_db
from evo._errors import InputError
from evo._montecarlo.runner import RunOptions
from evo._prediction.prediction import Prediction
from evo._prediction.uncertainty import Uncertainty
from evo._progress import Progress

_STAGES = (replace(THOROUGH[0], rounds=4), THOROUGH[1], replace(THOROUGH[1], spacing_db=0.05))
_WIDENINGS = (1.0, 1.05, 1.12, 1.25)  # Of a start's steps. One design's best powers can stall another.
_LONGEST_MOVE = 2.5  # In spacings of the trials.
_STEEPEST_RISE_DB = 1.0  # A trial beyond a cliff fits no parabola.
_SHARES_OF_MOVE = (1, 0.5, 0.2)
_LEAST_GAIN_DB = 0.002

Powers = tuple[float, ...]


class Common(NamedTuple):
    powers: Powers
    losses_db: tuple[float, ...]
    warnings: list[str]  # For the designs after the first.


@dataclass(frozen=True)
class _Member:
    search: Search  # For the error rate of its own optimum.
    own_db: float  # The transmit Eb/N0 that this needs.

    @classmethod
    def of(cls, search: Search, optimum: Optimum) -> "_Member":
        goal = search.goal
        if goal.ebn0_db is not None:
            search = replace(search, goal=replace(goal, target=optimum.error_rate, ebn0_db=None))
        return cls(search, optimum.ebn0_db + search.design.replace(powers=optimum.design.powers).transmit_excess_db)

    def model(self, powers: Powers) -> Prediction:
        return Prediction(self.search.design.replace(powers=powers), self.search.decoders)

    def loss_db(self, prediction: Prediction) -> float:
        return self.search.goal.judge(prediction) - self.own_db

    def near(self, powers_db: Floats, stage: Stage) -> tuple[Objective, float]:
        """An objective, and what to take from it for the loss. Its sample's error cancels at these powers."""
        objective = self.search.objective(stage).guided_by(powers_db)
        if stage is not _STAGES[0] and objective.rests_on_rare_frames:
            objective = objective.on_rare_frames(powers_db)
        offset_db = objective(powers_db).needed_db - self.loss_db(self.model(self.search.tidied(powers_db)))
        return objective, offset_db if abs(offset_db) < UNREACHABLE_DB / 2 else self.own_db


def common_powers(searches: Sequence[Search], optima: Sequence[Optimum], options: RunOptions) -> Common:
    """Their worst loss is never more than that of any design's own optimum."""
    members = [_Member.of(search, optimum) for search, optimum in zip(searches, optima, strict=True)]
    own_powers = list(dict.fromkeys(optimum.design.powers for optimum in optima))
    with Progress("Searching the common powers", options.progress) as bar:
        found = [_searched(members, own_powers, bar)] if len(own_powers) > 1 else []

    @cache
    def assessed(number: int, powers: Powers) -> Prediction:
        return as_assessed(members[number].model(powers), members[number].search.goal, options)

    @cache
    def loss_db(number: int, powers: Powers) -> float:
        try:
            prediction = assessed(number, powers)
        except InputError:  # The link refutes the model, or path gains make the powers span too much.
            return math.inf
        return members[number].loss_db(prediction) if members[number].search.allows(prediction.design) else math.inf

    numbers = range(len(members))
    best = None
    least_db = math.inf
    for powers in found + own_powers:
        if all(loss_db(number, powers) < least_db for number in numbers):
            best = powers
            least_db = max(loss_db(number, powers) for number in numbers)
    if best is None:
        raise InputError("design: no one profile was found with which all of these reach the target; give fewer")

    warnings = []
    for number in numbers[1:]:
        goal = members[number].search.goal
        prediction = assessed(number, best)
        doubts = (
            Uncertainty.of_layers(prediction, goal.target)
            if isinstance(goal.target, tuple)
            else Uncertainty(prediction, goal.target)
        )
        warnings += [f"design {number + 1}: {each}" for each in doubts.warnings(goal.error_metric)]
    return Common(best, tuple(loss_db(number, best) for number in numbers), warnings)


class _Losses:
    """From powers in dB to each design's loss and headroom, as `(designs, 2)`."""

    def __init__(self, objectives: Sequence[tuple[Objective, float]]) -> None:
        self._objectives = objectives

    def __call__(self, powers_db: Floats) -> Floats:
        return np.array([np.subtract(each(powers_db), (offset_db, 0)) for each, offset_db in self._objectives])

    @staticmethod
    def total_db(costs: Floats) -> float:
        return float(costs[:, 0].max() + PENALTY * max(-costs[:, 1].min(), 0))


def _searched(members: list[_Member], own_powers: list[Powers], bar: Progress) -> Powers:
    first = members[0].search
    starts_db = [to_db(np.array(powers)) for powers in own_powers]
    starts_db += [] if first.levels else [np.mean(starts_db, axis=0)]
    ladders = [_ladder(powers_db, is_on_levels=bool(first.levels)) for powers_db in starts_db]
    starts = [replace(ladder, steps_db=factor * ladder.steps_db) for ladder in ladders for factor in _WIDENINGS]
    rough = _Losses([(each.search.objective(_STAGES[0]), each.own_db) for each in members])
    best = min(starts, key=lambda start: _Losses.total_db(rough(start.powers_db)))
    for done, stage in enumerate(_STAGES if len(best.steps_db) else ()):
        bar.update(done / len(_STAGES), f"stage {done + 1} of {len(_STAGES)}")
        losses = _Losses([each.near(best.powers_db, stage) for each in members])
        best = _descended(losses, best, first.directions(best, stage), stage.rounds)
    return first.tidied(best.powers_db)


def _ladder(powers_db: Floats, is_on_levels: bool) -> Profile:
    """On levels, layers of one power stay together."""
    depth_db = powers_db.max() - powers_db
    if is_on_levels:
        rungs_db, rung = np.unique(depth_db, return_inverse=True)
    else:
        rungs_db = np.sort(depth_db)
        rung = np.argsort(np.argsort(depth_db, kind="stable"))
    return Profile(np.diff(rungs_db), rung, np.zeros(len(powers_db)))


def _descended(losses: _Losses, profile: Profile, directions: Floats, rounds: int) -> Profile:
    here = losses(profile.powers_db)
    for _ in range(rounds):
        trials = [profile.moved(way * each) for each in directions for way in (-1, 1)]
        costs = [losses(trial.powers_db) for trial in trials]
        rises = (np.reshape(costs, (len(directions), 2, *here.shape)) - here).clip(
            -_STEEPEST_RISE_DB, _STEEPEST_RISE_DB
        )
        move = _lowest_move(here, slopes=(rises[:, 1] - rises[:, 0]) / 2, curvatures=rises.sum(axis=1))
        moved = [profile.moved(share * move @ directions) for share in _SHARES_OF_MOVE]
        trials += moved
        costs += [losses(trial.powers_db) for trial in moved]
        best = int(np.argmin([_Losses.total_db(each) for each in costs]))
        if _Losses.total_db(costs[best]) > _Losses.total_db(here) - _LEAST_GAIN_DB:
            directions = directions / 2
        else:
            profile = trials[best]
            here = costs[best]
    return profile


def _lowest_move(here: Floats, slopes: Floats, curvatures: Floats) -> Floats:
    """The unknowns are the move along each direction, the worst loss, and the headroom that is lacking."""
    from scipy.optimize import minimize

    # A loss is taken as convex and a headroom as concave, so that the sample's noise leads nowhere.
    curvatures = curvatures.clip([0, -np.inf], [np.inf, 0])

    def spare(unknowns: Floats) -> Floats:
        move = unknowns[:-2]
        worst_db, lacking_db = unknowns[-2:]
        loss_db, headroom_db = (here + np.tensordot(move, slopes, 1) + np.tensordot(move**2 / 2, curvatures, 1)).T
        return np.r_[worst_db - loss_db, np.minimum(headroom_db, 1) + lacking_db]

    start = np.r_[np.zeros(len(slopes)), here[:, 0].max(), max(-here[:, 1].min(), 0)]
    bounds = [(-_LONGEST_MOVE, _LONGEST_MOVE)] * len(slopes) + [(None, None), (0, None)]
    found = minimize(
        lambda x: x[-2] + PENALTY * x[-1], start, bounds=bounds, constraints={"type": "ineq", "fun": spare}
    )
    return np.asarray(found.x[:-2])
