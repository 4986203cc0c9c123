"""The power search: the best of some starting profiles, improved by Newton's method on ever better samples."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from evo._allocation.descent import descend
from evo._allocation.objective import Cost, Goal, Objective
from evo._allocation.profiles import Profile, on_levels, starting_profiles
from evo._arrays import Floats, from_db
from evo._design.idm import Idm
from evo._evolution.decoders import Decoders
from evo._progress import Progress

_MOST_STARTS = 2  # Each costs as much as the first stage.
_PROMISING_DB = 1.0  # Newton's method seldom gains more than this on a start.
_MOST_SEAMS = 3  # Each costs two trials a round.
_BALANCING_ROUNDS = 12  # Should the layers never balance.
_BALANCED_DB = 0.005  # Under a prediction's sampling error.
# Along the cliff each round moves only a little, so there are more, as far as the layers' cost allows.
_RARE_ROUNDS = (2, 6)
_RARE_LAYER_ROUNDS = 36
_BROAD_SPACING = 5  # Times wider, for users that fade apart: their optimum is that much broader.
_STEEP_SPACING = 0.4  # Times narrower, for all steps together: that way leads straight to the cliff.
_LEAST_SPAN_DB = 3.0  # The trials on a long, flat ladder are spaced as if it had this span.


@dataclass(frozen=True)
class Stage:
    shapes: int  # The steps change by a sum of this many smooth shapes.
    effort: float  # The share of a prediction's rays.
    spacing_db: float  # Of the first trials, in each step.
    rounds: int


THOROUGH = (Stage(3, 1 / 32, 0.15, 3), Stage(6, 1 / 8, 0.08, 3))  # Coarse on a small sample, and then fine.
SCREENING = (Stage(3, 1 / 32, 0.15, 4),)  # It ranks designs to about 0.1 dB.


@dataclass(frozen=True)
class Search:
    design: Idm
    decoders: Decoders
    goal: Goal
    seed: int = 0
    levels: int | None = None  # The most distinct powers.

    def best_powers(self, stages: tuple[Stage, ...], progress: Progress) -> tuple[float, ...]:
        """The design's own powers play no part."""
        if 1 in (self.design.layers, self.levels):
            return self.tidied(np.zeros(self.design.layers))
        first, *later = stages
        trials = count(1)
        expected = sum(stage.rounds * (2 * stage.shapes + 1) for stage in stages)

        def improved(profile: Profile, stage: Stage, objective: Objective) -> Profile:
            def cost(change_db: Floats, headroom_db: float | None) -> Cost:
                done = next(trials)
                progress.update(done / max(expected, done + 2 * stage.shapes), f"{done} profiles")
                return objective(profile.moved(change_db).powers_db, headroom_db)

            profile = _balanced(profile, objective)
            change_db = descend(cost, 0 * profile.steps_db, self.directions(profile, stage), stage.rounds)
            return _balanced(profile.moved(change_db), objective)

        objective = self.objective(first)
        starts = _promising(starting_profiles(objective), objective)
        best = _promising([improved(each, first, objective.guided_by(each.powers_db)) for each in starts], objective)[0]
        if self.levels and self.levels < self.design.layers:
            best = on_levels(best, self.levels, objective)
            best = improved(best, first, objective.guided_by(best.powers_db))
        for stage in later:
            objective = self.objective(stage).guided_by(best.powers_db)
            if objective.rests_on_rare_frames:
                rounds = int(np.clip(_RARE_LAYER_ROUNDS // self.design.layers, *_RARE_ROUNDS))
                # Which frames matter depends on the powers, so they are picked again once those are nearly right.
                best = improved(best, replace(first, rounds=rounds // 2), objective.on_rare_frames(best.powers_db))
                best = improved(best, replace(stage, rounds=rounds), objective.on_rare_frames(best.powers_db))
            else:
                best = improved(best, stage, objective)
        if later and isinstance(self.goal.target, tuple) and objective.has_hard_directions:
            # Any error in one layer's rate upsets the balance at first order, so that is set on the whole sample.
            best = _balanced(best, objective.on_all_frames(best.powers_db))
        return self.tidied(best.powers_db)

    def tidied(self, powers_db: Floats) -> tuple[float, ...]:
        """As sent, summing to 1, and to four digits."""
        powers = self.goal.limited(self.design, from_db(powers_db - powers_db.max()))
        return tuple(float(f"{power:.4g}") for power in powers / powers.sum())

    def allows(self, idm: Idm) -> bool:
        """Do its powers keep to the limits?"""
        powers = np.array(idm.powers)
        is_within = np.allclose(self.goal.limited(idm, powers), powers, rtol=1e-3, atol=0)
        return is_within and len(set(powers)) <= (self.levels or idm.layers)

    def objective(self, stage: Stage) -> Objective:
        return Objective.sampled(self.design, self.decoders, self.goal, stage.effort, self.seed)

    def directions(self, profile: Profile, stage: Stage) -> Floats:
        """Cosines, which vary fastest at the ends of the ladder as the best steps do, and each seam's step alone."""
        steps = len(profile.steps_db)
        angles = 2 * np.arcsin(np.sqrt((np.arange(steps) + 0.5) / steps))
        shapes = np.cos(np.outer(angles, np.arange(min(stage.shapes, steps))))
        directions = np.linalg.qr(np.c_[shapes, np.eye(steps)[:, list(profile.seams[:_MOST_SEAMS])]])[0].T
        spacing_db = stage.spacing_db * min(max(abs(profile.steps_db).mean(), _LEAST_SPAN_DB / steps), 1)
        is_broad = self.design.law.users_fade_apart
        directions[0] *= 1 if is_broad else _STEEP_SPACING
        return spacing_db * (_BROAD_SPACING if is_broad else 1) * steps**0.5 * directions


def _promising(profiles: Iterable[Profile], objective: Objective) -> list[Profile]:
    """The best first."""
    distinct = list({(each.powers_db - each.powers_db[0]).round(6).tobytes(): each for each in profiles}.values())
    if len(distinct) == 1:
        return distinct
    totals_db = np.array([objective(each.powers_db).total_db for each in distinct])
    ranks = np.argsort(totals_db, kind="stable")[:_MOST_STARTS]
    return [distinct[rank] for rank in ranks if totals_db[rank] <= totals_db.min() + _PROMISING_DB]


def _balanced(profile: Profile, objective: Objective) -> Profile:
    """With a target for each layer: move power from those that meet theirs early to those that meet them late."""
    if not isinstance(objective.goal.target, tuple):
        return profile
    best_db = objective(profile.powers_db).total_db
    pace = 1.0
    for _ in range(_BALANCING_ROUNDS):
        shortfalls_db = np.zeros(len(profile.steps_db) + 1)
        np.maximum.at(shortfalls_db, profile.rung, objective.shortfalls_db(profile.powers_db))
        while pace * np.ptp(shortfalls_db) > 2 * _BALANCED_DB:
            moved = profile.moved(-pace * np.diff(shortfalls_db))
            found_db = objective(moved.powers_db).total_db
            if found_db < best_db:
                profile = moved
                best_db = found_db
                break
            pace /= 2
        else:
            break
    return profile
