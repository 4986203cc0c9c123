"""Averaging over fading: (22), or with one ray of equal gains, (24).

The rate at any Eb/N0 is the height of each step of each ray's staircase, times the probability that ρ lies below it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from evo._analysis.ensemble import MAX_RHO_DB, Ensemble, Outcome
from evo._analysis.staircase import LOWEST_DB, Fineness, Steps, find_steps
from evo._arrays import Floats, Ints, from_db, to_db
from evo._design.curves import FLOOR_DB, solve
from evo._design.system import System
from evo.channels._rays import Thresholds

Scores: TypeAlias = Callable[[Outcome], Floats]
"""From an outcome to `(cases, columns)` of whatever is to be averaged."""

_HOP_RAYS = 256
_SCOUTS = 16
_SLOPE_DB, _WIDEST_SLOPE_DB, _FALL_OF_A_STACK = 0.1, 3.0, 0.7
_SHARP_DB = 0.1  # Cells this fine blur no curve.
_NEGLIGIBLE_SHARE = 0.003
_SURVEY_DB = np.arange(-30.0, 80.0)


class Average:
    """The mean of each score over the design's channel, at any Eb/N0.

    `roughness` multiplies the error that is allowed, and `guide` is a like average, which says where to look. Cells
    are at least `cell_db` wide, steps below `lowest_db` are left out, and `loss_db` is taken from every γ.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        scores: Scores,
        roughness: float = 1.0,
        guide: "Average | None" = None,
        *,
        cell_db: float = 0.0,
        lowest_db: float = LOWEST_DB,
        loss_db: float = 0.0,
    ) -> None:
        self._lowest_db, self._loss_db = lowest_db, loss_db
        self.ensemble, self._scores, self._roughness, self._cell_db = ensemble, scores, roughness, cell_db
        self._system, self._is_faded = ensemble.system, ensemble.system.law.fixed_gains is None
        self.guide = guide
        self._rates: dict[float, Floats] = {}
        self._required_db: dict[object, float] = {}
        self.last_db: float = guide.last_db if guide else 10.0

    def __call__(self, ebn0_db: float) -> Floats:
        if ebn0_db not in self._rates:
            self._rates[ebn0_db] = self._mean(self._system.scale(ebn0_db))
        return self._rates[ebn0_db]

    def of(self, scores: Scores) -> "Average":
        """Other scores, on the same rays and cells."""
        return Average(self.ensemble, scores, self._roughness, self, cell_db=self._cell_db, loss_db=self._loss_db)

    def with_loss(self, loss_db: float, widening: float = 1.0) -> "Average":
        """With `widening`, frames also vary by that many times as much."""
        ensemble = replace(self.ensemble, normal=widening * self.ensemble.normal)
        return Average(ensemble, self._scores, self._roughness, self, cell_db=self._cell_db, loss_db=loss_db)

    def required_ebn0_db(self, target: float | tuple[float, ...], columns: int | slice = 0) -> float:
        """The least at which each of these columns meets its target."""
        if (key := (target, str(columns))) not in self._required_db:
            self._required_db[key] = self._solve(target, columns)
        return self._required_db[key]

    def _solve(self, target: float | tuple[float, ...], columns: int | slice) -> float:
        def excess(rates: Floats) -> float:
            return float(np.max(rates[columns] / np.asarray(target)))

        if self._is_faded and excess(self.floor) > 1:
            return math.inf
        found = solve(lambda ebn0_db: excess(self(ebn0_db)), 1, self.last_db)
        self.last_db = found if math.isfinite(found) else self.last_db
        return found

    def db_per_neper(self, ebn0_db: float, column: int) -> float:
        """The change in Eb/N0 that moves a rate by a factor of e, at its slope here."""
        span_db = _SLOPE_DB
        while True:
            fall = math.log(max(self(ebn0_db - span_db)[column], 1e-300) / max(self(ebn0_db)[column], 1e-300))
            # The curve of a stack falls in steps, one for each draw, so its slope must be taken over many.
            if fall > _FALL_OF_A_STACK or span_db > _WIDEST_SLOPE_DB or not self._system.law.draws:
                return span_db / max(fall, 1e-6)
            span_db *= 2

    def widths_db(self) -> Floats:
        """Roughly how wide each column's fall is, as the standard deviation of a normal law with the same quartiles."""
        steps, scales = self.steps, from_db(_SURVEY_DB) / self._system.law.mean_gain
        rough = Thresholds(self.ensemble.rays, steps.ray, steps.rho_db, steps.drop, merged_db=0.5).above(scales, None)
        fallen = np.maximum.accumulate(rough[0] - rough).T
        quartiles = np.array([np.interp([each[-1] / 4, 3 * each[-1] / 4], each, _SURVEY_DB) for each in fallen])
        return np.asarray(np.ptp(quartiles, axis=1) / 1.35)

    def by_ray(self, ebn0_db: float, column: int) -> Floats:
        """What each ray adds to a rate."""
        if self._is_faded:
            return np.asarray(np.bincount(self.steps.ray, self._by_step(ebn0_db, column)), float)
        return np.asarray(self.ensemble.rays.weights * self._unfaded(self._system.scale(ebn0_db))[:, column])

    def lowest_that_counts_db(self, ebn0_db: float, column: int) -> float:
        """The ρ below which steps add next to nothing to a rate."""
        places = self.steps.rho_db.clip(LOWEST_DB, MAX_RHO_DB) - LOWEST_DB
        added = np.bincount(places.astype(int), abs(self._by_step(ebn0_db, column))).cumsum()
        return LOWEST_DB + int(np.searchsorted(added, _NEGLIGIBLE_SHARE * added[-1])) - self._fineness.cell_db

    def relative_error(self, ebn0_db: float, column: int) -> float:
        """The standard error of ln of a rate."""
        parts = self.by_ray(ebn0_db, column)
        return self.ensemble.rays.scatter(parts / max(parts.sum(), 1e-300))

    def error_db(self, target: float, column: int) -> float:
        """The same for the Eb/N0 at which it meets `target`."""
        if math.isinf(ebn0_db := self.required_ebn0_db(target, column)):
            return math.inf
        return self.relative_error(ebn0_db, column) * self.db_per_neper(ebn0_db, column)

    @cached_property
    def floor(self) -> Floats:
        """What is left at any SNR."""
        return self(FLOOR_DB)

    def without_noise(self) -> Floats:
        """The same by one look along each ray, which is quicker unless a staircase is wanted anyway."""
        joining = self._joining(self._system.scale(FLOOR_DB))
        rays, top = self.ensemble.rays, self._scores(self.ensemble.evolve_without_noise(self._loss_db))
        return np.asarray(rays.weights * rays.mass_below(rays.kinds, np.full(len(top), 1e60), joining) @ top)

    @cached_property
    def steps(self) -> Steps:
        guide, count = self.guide.steps if self.guide else None, len(self.ensemble)
        if guide is None and count > 4 * _SCOUTS:
            scouts, rough = np.arange(_SCOUTS) * (count // _SCOUTS), self._fineness._replace(cell_db=1.0)
            guide = find_steps(lambda ray, rho_db: self._at(scouts[ray], rho_db), _SCOUTS, rough)
        return find_steps(self._at, count, self._fineness, guide)

    def _by_step(self, ebn0_db: float, column: int) -> Floats:
        steps, scale = self.steps, self._system.scale(ebn0_db)
        heights = self.ensemble.rays.weights[steps.ray] * steps.drop[column]
        return np.asarray(heights * self._thresholds.each_above(scale, self._joining(scale)))

    def _mean(self, scale: float) -> Floats:
        if not self._is_faded:
            return np.asarray(self.ensemble.rays.weights @ self._unfaded(scale))
        joining, cell_db = self._joining(scale), self._fineness.cell_db
        if cell_db <= _SHARP_DB or self._system.law.draws:
            return self._thresholds.above(np.array(scale), joining).clip(0, 1)
        before, blurred, after = self._thresholds.above(scale * from_db(np.array([-cell_db, 0, cell_db])), joining)
        return _sharpened(before, blurred, after).clip(0, 1)

    def _joining(self, scale: float) -> Floats | None:
        """The chance that each user's relays join."""
        lost = [hop._mean(scale * gain)[0] for hop, gain in self._hops]  # noqa: SLF001
        return 1 - np.array(lost) if lost else None

    @cached_property
    def _hops(self) -> list[tuple["Average", float]]:
        def average(hop: System) -> Average:
            ensemble = Ensemble.sampled(hop, self.ensemble.decoders.for_system(hop), _HOP_RAYS)
            return Average(ensemble, lambda outcome: outcome.score("sfer")[:, None], self._roughness)

        return [(average(hop), gain) for hop, gain in self._system.hops]

    @cached_property
    def _thresholds(self) -> Thresholds:
        steps = self.steps
        return Thresholds(self.ensemble.rays, steps.ray, steps.rho_db, steps.drop, merged_db=1 / 1024)

    def _unfaded(self, scale: float) -> Floats:
        """Without fading there is only one ρ for each Eb/N0, so the evolution is simply run there."""
        gain = (abs(self._system.law.fixed_gains) ** 2).sum()  # type: ignore[arg-type]
        return self._at(np.arange(len(self.ensemble)), to_db(scale * gain + 1e-300))

    def _at(self, ray: Ints, rho_db: Floats) -> Floats:
        return self._scores(self.ensemble.evolve(ray, rho_db, self._loss_db))

    @cached_property
    def _fineness(self) -> Fineness:
        """The steeper a curve can be, the finer its cells. Many rays average out the rounding of coarser ones."""
        law = self._system.law
        diversity = min(max(law.diversity, 4), 20)
        coarseness = min(math.sqrt(len(self.ensemble) * self._roughness) / 10, 1 if law.draws else 2.5)
        cell_db = max(0.7 / math.sqrt(diversity) * coarseness, 1 / 32, self._cell_db)
        may_rise = self._system.observation.is_estimated
        return Fineness(cell_db, 0.02 * self._roughness, 0.1 * diversity + 0.1, self._lowest_db, may_rise)


def _sharpened(before: Floats, blurred: Floats, after: Floats) -> Floats:
    """Rounding steps to their cells averages a curve over one cell. This undoes that, from its values a cell apart.

    The average adds 1/24 of the second difference, and less where the curve is steep: 2.7 makes that right to fourth
    order for an exponential. No value moves more than half way to a neighbour, so that the curve cannot ring.
    """
    rise, fall = np.maximum(before - blurred, 0), np.maximum(blurred - after, 0)
    added = (rise - fall) / (24 + 2.7 * np.maximum(rise - fall, 0) / np.maximum(blurred, 1e-200))
    return np.asarray(blurred - added.clip(-rise / 2, fall / 2))
