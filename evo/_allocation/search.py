"""The power search. The layers stand on a ladder, and Newton's method moves the steps in dB between its rungs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from evo._allocation.cost import Aim, Cost, Price
from evo._allocation.descent import descend
from evo._allocation.linear_program import programmed_levels_db
from evo._arrays import Floats, to_db
from evo._calibration.decoders import Decoders
from evo._design.idm import MAX_POWER_RATIO, Idm
from evo._progress import Progress

_WIDEST_STEP_DB = 20.0
_MANY_LAYERS = 8
_MOST_SEAMS = 3
_MOST_STARTS, _PROMISING_DB = 2, 1.0
_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 9
_BALANCING_ROUNDS = 12
_DISAGREEMENT_DB = 0.25


@dataclass(frozen=True)
class Stage:
    """The steps change by a sum of this many smooth shapes."""

    shapes: int
    effort: float
    reach_db: float
    rounds: int


THOROUGH = (Stage(3, 1 / 32, 0.15, 3), Stage(6, 1 / 8, 0.08, 3))
SCREENING = (Stage(3, 1 / 32, 0.15, 4),)


class Priced(NamedTuple):
    total_db: float
    steps: Floats


class Search:
    def __init__(self, idm: Idm, decoders: Decoders, aim: Aim, seed: int, progress: Progress) -> None:
        self._idm, self._decoders, self._aim, self._seed, self._progress = idm, decoders, aim, seed, progress
        self._widest_step = min(_WIDEST_STEP_DB, 0.99 * to_db(MAX_POWER_RATIO) / max(idm.layers - 1, 1))
        self._evaluations = self._expected = 0
        streams = idm.transmitter
        # At these levels all layers are equally far from their decoders' thresholds.
        thresholds_db = np.array([model.threshold_db for model in decoders.models])[streams.code]
        self._base_db = streams.as_listed(thresholds_db - to_db(streams.copies))
        # From the top rung down: those whose power is cheapest, and each user's layers spread over the ladder.
        rank = np.concatenate([(np.arange(len(layers)) + 0.5) / len(layers) for layers in idm.layers_of_users])
        self._ladder = np.lexsort((np.arange(idm.layers), rank, to_db(idm.path_gains) - self._base_db))[::-1]
        # Layers that are all alike lose nothing by staying in order.
        is_alike = (idm.antennas.users, len(streams.codes), np.size(aim.target)) == (1, 1, 1)
        self._least_step = 0.0 if is_alike else -self._widest_step

    def best_powers(self, stages: tuple[Stage, ...]) -> Floats:
        """The design's own powers are among the candidates."""
        if self._idm.layers == 1:
            return np.ones(1)
        cost = self._cost(stages[0].effort)
        starts = self._ranked(self._starts(cost), cost)[:_MOST_STARTS]
        kept = [each.steps for each in starts if each.total_db <= starts[0].total_db + _PROMISING_DB]
        self._expected = sum(stage.rounds * (2 * stage.shapes + 1) for stage in stages[:1] * len(kept) + stages[1:])
        found: list[Priced] = []
        for stage in stages:
            cost = self._cost(stage.effort)
            kept = [self._balance(self._polish(self._balance(steps, cost), stage, cost), cost) for steps in kept]
            found.append(best := self._ranked(kept, cost)[0])
            kept = [best.steps]
        # Where the stages' samples disagree, a rare frame may have led one of them astray. A full sample decides.
        if best.total_db - found[0].total_db > _DISAGREEMENT_DB:
            best = self._ranked([each.steps for each in found], cost := self._cost(1))[0]
        own_db = to_db(np.array(self._idm.powers) / max(self._idm.powers) * self._idm.path_gains)
        own_db = own_db if self._least_step else np.sort(own_db)
        return cost.powers(own_db if cost(own_db).total_db < best.total_db else self._levels_db(best.steps))

    def _ranked(self, candidates: Iterable[Floats], cost: Cost) -> list[Priced]:
        priced = (Priced(cost(self._levels_db(steps)).total_db, steps) for steps in candidates)
        return sorted(priced, key=lambda each: each.total_db)

    def _cost(self, effort: float) -> Cost:
        return Cost(self._idm, self._decoders, self._aim, effort, self._seed)

    def _levels_db(self, steps: Floats) -> Floats:
        levels_db = self._base_db.copy()
        levels_db[self._ladder] -= np.r_[0, np.cumsum(steps)]
        return np.asarray(levels_db)

    def _starts(self, cost: Cost) -> Iterator[Floats]:
        # A step must be wider, the more the layer below it carries.
        bits = np.array([code.info_bits for code in self._idm.layer_codes])[self._ladder[1:]]
        ones = bits / bits.max()

        # Golden section on the root of the step. Ties go to the wider, as narrow steps are the ones that stall.
        total_db = cache(lambda root: cost(self._levels_db(root**2 * ones)).total_db)
        low, inner, high = 0.0, (1 - _GOLDEN) * self._widest_step**0.5, self._widest_step**0.5
        for _ in range(_SECTIONS):
            other = low + high - inner
            left, right = sorted((inner, other))
            low, inner, high = (low, left, right) if total_db(left) < total_db(right) else (left, right, high)
        yield inner**2 * ones
        for size in range(
            2, min(len(ones), 4)
        ):  # A code that gains little from its own iterations does best in groups of equal power.
            yield 1.15 * inner**2 * size * (np.arange(len(ones)) % size == size - 1)
        if self._idm.path_gains_db:  # For users that only the noise limits, the least total splits the difference.
            yield -np.diff((to_db(self._idm.path_gains) / 2)[self._ladder])
        if self._idm.layers >= _MANY_LAYERS:
            for levels_db in programmed_levels_db(self._idm, self._decoders.models[0]):
                yield (steps := -np.diff(levels_db))
                yield np.convolve(np.pad(steps, 2, "symmetric"), np.array([1, 2, 2, 2, 1]) / 8, "valid")

    def _balance(self, steps: Floats, cost: Cost) -> Floats:
        """With a target for each layer: move power from those that meet theirs early to those that meet them late."""
        if not isinstance(self._aim.target, tuple):
            return steps
        best, pace = cost(self._levels_db(steps)).total_db, 1.0
        for _ in range(_BALANCING_ROUNDS):
            shortfalls_db = cost.shortfalls_db(self._levels_db(steps))
            while pace * abs(shortfalls_db).max() > 0.005:
                moved = steps - pace * np.diff(shortfalls_db[self._ladder])
                if (found := cost(self._levels_db(moved)).total_db) < best:
                    steps, best = moved, found
                    break
                pace /= 2
            else:
                break
        return steps

    def _polish(self, steps: Floats, stage: Stage, cost: Cost) -> Floats:
        # Cosines of a place that moves fastest at the ends, as the best steps do. The price is steep along the first.
        places = np.arcsin(np.sqrt((np.arange(len(steps)) + 0.5) / len(steps))) * 2
        shapes = np.cos(np.outer(places, np.arange(min(stage.shapes, len(steps)))))
        seams = np.flatnonzero(np.diff(self._base_db[self._ladder]))[:_MOST_SEAMS]  # Where one code meets another.
        directions = np.linalg.qr(np.c_[shapes, np.eye(len(steps))[:, seams]])[0].T

        def moved(change: Floats) -> Floats:
            return np.asarray((steps + change).clip(self._least_step, None))

        def counted(change: Floats, spare_db: float | None) -> Price:
            self._evaluations += 1
            self._progress.update(self._evaluations / self._expected, f"{self._evaluations} profiles")
            return cost(self._levels_db(moved(change)), spare_db)

        # Users that fade apart have a broad optimum, and the steps of a long, flat ladder are all small.
        is_broad = self._idm.antennas.users > 1 and self._idm.law.fixed_gains is None
        reach_db = stage.reach_db * (5 if is_broad else 1) * min(max(abs(steps).mean(), 3 / len(steps)), 1)
        return moved(descend(counted, 0 * steps, reach_db * len(steps) ** 0.5 * directions, stage.rounds))
