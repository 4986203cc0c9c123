"""Averaging over fading: (22), or with one ray of equal gains, (24).

The rate at any Eb/N0 is the height of each step of each ray's staircase, times the probability that ρ lies below it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from evo._arrays import TINY, Floats, Ints, from_db, to_db
from evo._curves import FLOOR_DB, solve
from evo._evolution.decoders import Decoders
from evo._fading.ensemble import MAX_RHO_DB, Ensemble, Outcome
from evo._fading.ladder import find_ladders_steps
from evo._fading.staircase import LOWEST_DB, Fineness, Steps, find_steps
from evo._laws.rays import Thresholds
from evo._system.system import System

Scores: TypeAlias = Callable[[Outcome], Floats]
"""From an outcome to `(cases, columns)` of whatever is to be averaged."""

_HOP_RAYS = 256  # A hop has one antenna at each end, so its rays differ little.
_PREVIEW_RAYS = 16  # One group of lanes shows where the others' steps lie.
_MANY_LAYERS = 8
_SLOPE_DB = 0.1  # A curve is straight over this.
_SHARP_DB = 0.1  # Cells this fine blur no curve.
_NEGLIGIBLE_SHARE = 0.003  # Of a rate.
_SURVEY_DB = np.arange(-30.0, 80.0)  # Every curve falls somewhere in these.
_QUARTILES_APART = 1.35  # In a normal law's standard deviations.
_FALL_OVER_DRAWS = 0.7  # In ln of a rate: a halving, which takes many draws.
_LEAST_SHARE = 1e-6  # Less is rounding.
_WIDEST_SLOPE_DB = 3.0  # A curve that has not halved in this is flat.


@dataclass(eq=False)
class Average:
    """The mean of each score over a law whose total gain has a density, at any Eb/N0. `average_over` makes one."""

    ensemble: Ensemble
    scores: Scores
    roughness: float = 1.0  # A factor on the error that is allowed.
    guide: "Average | None" = None  # A like average, which says where the steps lie.
    least_cell_db: float = 0.0
    lowest_db: float = LOWEST_DB  # Steps below this are left out.
    loss_db: float = 0.0  # Taken from every γ.
    floor_of: Callable[[Floats], Floats] | None = None  # From the model's floors, to those that take their place.
    _twin: "Average | None" = field(default=None, init=False)  # One with the very same steps.
    _rates: dict[float, Floats] = field(default_factory=dict, init=False)
    _required_db: dict[object, float] = field(default_factory=dict, init=False)
    _hops: dict[System, "Average"] = field(default_factory=dict, init=False)

    has_cells = True  # So wider ones save work.
    smoothing_db = np.zeros(1)  # The offsets in Eb/N0 over which its curve is smooth on average.
    _most_coarseness = 2.5

    def __post_init__(self) -> None:
        self.last_db: float = self.guide.last_db if self.guide else 10.0  # Where the next search starts.

    def __call__(self, ebn0_db: float) -> Floats:
        if ebn0_db not in self._rates:
            rates = self.at_scale(self._scale(ebn0_db))
            self._rates[ebn0_db] = _on_another_floor(rates, *self._both_floors) if self.floor_of else rates
        return self._rates[ebn0_db]

    def of(self, scores: Scores, floor_of: Callable[[Floats], Floats] | None = None) -> Self:
        """Other scores, on the same rays and cells."""
        return replace(self, scores=scores, guide=self, floor_of=floor_of)

    def with_loss(self, loss_db: float, widening: float = 1.0) -> Self:
        """With `widening`, frames also vary by that many times as much."""
        ensemble = replace(self.ensemble, normal=widening * self.ensemble.normal)
        return replace(self, ensemble=ensemble, guide=self, loss_db=loss_db)

    def with_floors(self, floor_of: Callable[[Floats], Floats]) -> Self:
        other = replace(self, floor_of=floor_of)
        other._twin = self  # noqa: SLF001
        return other

    def with_decoders(self, decoders: Decoders) -> Self:
        """That differ only in their excess. That of noise moves no step."""
        other = replace(self, ensemble=replace(self.ensemble, decoders=decoders))
        if decoders.excess.interference_db == self.ensemble.decoders.excess.interference_db:
            other._twin = self  # noqa: SLF001
        return other

    def at_scale(self, scale: float) -> Floats:
        """At this mean P/σ²."""
        activity = self._activity(scale)
        cell_db = self._fineness.cell_db
        if cell_db <= _SHARP_DB or not self.has_cells:
            return self._thresholds.above(np.array(scale), activity).clip(0, 1)
        before, blurred, after = self._thresholds.above(scale * from_db(np.array([-cell_db, 0, cell_db])), activity)
        return _sharpened(before, blurred, after).clip(0, 1)

    def by_ray(self, ebn0_db: float, column: int) -> Floats:
        """What each ray adds to a rate."""
        return np.bincount(self.steps.ray, self._by_step(ebn0_db, column)).astype(float)

    def required_ebn0_db(self, target: float | tuple[float, ...], columns: int | slice = 0) -> float:
        """The least at which each of these columns meets its target."""

        def excess(rates: Floats) -> float:
            return float(np.max(rates[columns] / np.asarray(target)))

        key = target, str(columns)
        if key not in self._required_db:
            is_out_of_reach = self.ensemble.system.law.fades and excess(self.floor) > 1
            found = math.inf if is_out_of_reach else solve(lambda ebn0_db: excess(self(ebn0_db)), 1, self.last_db)
            self._required_db[key] = found
            self.last_db = found if math.isfinite(found) else self.last_db
        return self._required_db[key]

    def db_per_neper(self, ebn0_db: float, column: int) -> float:
        """The change in Eb/N0 that moves a rate by a factor of e, at its slope here."""
        return _SLOPE_DB / self._fall(ebn0_db, column, _SLOPE_DB)

    def widths_db(self) -> Floats:
        """Roughly how wide each column's fall is, as the standard deviation of a normal law with the same quartiles."""
        steps = self.steps
        thresholds = Thresholds(self.ensemble.rays, steps.ray, steps.rho_db, steps.drop, merged_db=0.5)
        rates = thresholds.above(from_db(_SURVEY_DB) / self.ensemble.system.law.mean_gain, None)
        fallen = np.maximum.accumulate(rates[0] - rates).T
        quartiles = np.array([np.interp([each[-1] / 4, 3 * each[-1] / 4], each, _SURVEY_DB) for each in fallen])
        return np.ptp(quartiles, axis=1) / _QUARTILES_APART

    def lowest_that_counts_db(self, ebn0_db: float, column: int) -> float:
        """The ρ below which steps add next to nothing to a rate."""
        places = self.steps.rho_db.clip(LOWEST_DB, MAX_RHO_DB) - LOWEST_DB
        added = np.bincount(places.astype(int), abs(self._by_step(ebn0_db, column))).cumsum()
        return LOWEST_DB + int(np.searchsorted(added, _NEGLIGIBLE_SHARE * added[-1])) - self._fineness.cell_db

    def relative_error(self, ebn0_db: float, column: int) -> float:
        """The standard error of ln of a rate."""
        parts = self.by_ray(ebn0_db, column)
        return self.ensemble.rays.scatter(parts / max(parts.sum(), TINY))

    def error_db(self, target: float, column: int) -> float:
        """The same for the Eb/N0 at which it meets `target`."""
        ebn0_db = self.required_ebn0_db(target, column)
        if math.isinf(ebn0_db):
            return math.inf
        return self.relative_error(ebn0_db, column) * self.db_per_neper(ebn0_db, column)

    @cached_property
    def floor(self) -> Floats:
        """What is left at any SNR."""
        return self(FLOOR_DB)

    def without_noise(self) -> Floats:
        """The same by one evolution on each ray, which is quicker unless a staircase is wanted anyway."""
        rays = self.ensemble.rays
        scale = self._scale(FLOOR_DB)
        weights = rays.weights * rays.mass_below(rays.kinds, np.full(len(rays.kinds), scale), self._activity(scale))
        return weights @ self.scores(self.ensemble.evolve_without_noise(self.loss_db))

    @property
    def guiding_steps(self) -> Steps:
        """A ladder's own have too few of the lower ones."""
        return self.guide.guiding_steps if self.guide and self.is_a_ladder else self.steps

    @property
    def is_a_ladder(self) -> bool:
        return self.ensemble.system.is_decided_by_total_gain and self.ensemble.layers >= _MANY_LAYERS

    @cached_property
    def steps(self) -> Steps:
        if self._twin:
            return self._twin.steps
        count = len(self.ensemble)
        guide = self.guide.guiding_steps if self.guide else None
        if guide is None and count > 4 * _PREVIEW_RAYS:
            preview = np.arange(_PREVIEW_RAYS) * (count // _PREVIEW_RAYS)
            rough = self._fineness._replace(cell_db=1.0)
            guide = find_steps(lambda ray, rho_db: self._scores_at(preview[ray], rho_db), _PREVIEW_RAYS, rough)
        if self.guide and guide and self.is_a_ladder:
            return find_ladders_steps(self._scores_at, self.ensemble.rays.weights, self._fineness, guide)
        return find_steps(self._scores_at, count, self._fineness, guide)

    @cached_property
    def _both_floors(self) -> tuple[Floats, Floats]:
        assert self.floor_of
        modelled = self.at_scale(self._scale(FLOOR_DB))
        return modelled, self.floor_of(modelled)

    def _scale(self, ebn0_db: float) -> float:
        return self.ensemble.system.scale(ebn0_db - self.ensemble.decoders.excess.noise_db_at(ebn0_db))

    def _scores_at(self, ray: Ints, rho_db: Floats) -> Floats:
        return self.scores(self.ensemble.evolve(ray, rho_db, self.loss_db))

    def _fall(self, ebn0_db: float, column: int, span_db: float) -> float:
        """In ln of a rate, over the span below this point. It is never quite zero."""
        return max(math.log(max(self(ebn0_db - span_db)[column], TINY) / max(self(ebn0_db)[column], TINY)), 1e-6)

    def _by_step(self, ebn0_db: float, column: int) -> Floats:
        scale = self._scale(ebn0_db)
        heights = self.ensemble.rays.weights[self.steps.ray] * self.steps.drop[column]
        return heights * self._thresholds.each_above(scale, self._activity(scale))

    def _activity(self, scale: float) -> Floats | None:
        def sfer(hop: System, scale: float) -> float:
            if hop not in self._hops:
                ensemble = Ensemble.sampled(hop, self.ensemble.decoders.for_system(hop), _HOP_RAYS)
                self._hops[hop] = Average(ensemble, lambda outcome: outcome.score("sfer")[:, None], self.roughness)
            return self._hops[hop].at_scale(scale)[0]

        return self.ensemble.system.relays.activity(scale, sfer)

    @cached_property
    def _thresholds(self) -> Thresholds:
        return Thresholds(self.ensemble.rays, self.steps.ray, self.steps.rho_db, self.steps.drop, merged_db=1 / 1024)

    @cached_property
    def _fineness(self) -> Fineness:
        """The steeper a curve can be, the finer its cells. Many rays average out the rounding of coarser ones."""
        system = self.ensemble.system
        diversity = min(max(system.law.diversity, 4), 20)
        coarseness = min(math.sqrt(len(self.ensemble) * self.roughness) / 10, self._most_coarseness)
        return Fineness(
            cell_db=max(0.7 / math.sqrt(diversity) * coarseness, 1 / 32, self.least_cell_db),
            tolerance=0.02 * self.roughness,
            decades_per_db=0.1 * diversity + 0.1,
            lowest_db=self.lowest_db,
            may_rise=system.observation.is_estimated,
        )


class _OverDraws(Average):
    """The curve of a stack of channels falls in steps, one for each draw, so its slope must be taken over many."""

    has_cells = False
    smoothing_db = np.linspace(-1, 1, 41)
    _most_coarseness = 1.0

    def db_per_neper(self, ebn0_db: float, column: int) -> float:
        span_db = _SLOPE_DB
        while self._fall(ebn0_db, column, span_db) <= _FALL_OVER_DRAWS and span_db <= _WIDEST_SLOPE_DB:
            span_db *= 2
        return span_db / self._fall(ebn0_db, column, span_db)


class _Unfaded(Average):
    """There is only one ρ for each Eb/N0, so the evolution is simply run there."""

    has_cells = False

    def at_scale(self, scale: float) -> Floats:
        return self.ensemble.rays.weights @ self._each_at(scale)

    def by_ray(self, ebn0_db: float, column: int) -> Floats:
        return self.ensemble.rays.weights * self._each_at(self._scale(ebn0_db))[:, column]

    def _each_at(self, scale: float) -> Floats:
        gain = self.ensemble.system.law.steady_gain
        return self._scores_at(np.arange(len(self.ensemble)), to_db(scale * gain + TINY))


def average_over(
    ensemble: Ensemble, scores: Scores, roughness: float = 1.0, guide: Average | None = None, **others: Any
) -> Average:
    """Of the kind that suits the law."""
    law = ensemble.system.law
    kind = _OverDraws if law.draws else Average if law.fades else _Unfaded
    return kind(ensemble, scores, roughness, guide, **others)


def _on_another_floor(rates: Floats, old: Floats, new: Floats) -> Floats:
    """Of the frames that do not stall, the same share is lost to noise. With pilots, a curve can dip under a floor."""
    lost_to_noise = (rates - old) / np.maximum(1 - old, _LEAST_SHARE)
    return np.maximum(new + (1 - new) * lost_to_noise, rates * np.minimum(new / (old + TINY), 1)).clip(0, 1)


def _sharpened(before: Floats, blurred: Floats, after: Floats) -> Floats:
    """Rounding steps to their cells averages a curve over one cell. This undoes that, from its values a cell apart.

    The average adds 1/24 of the second difference, and less where the curve is steep: 2.7 makes that right to fourth
    order for an exponential. No value moves more than half way to a neighbour, so that the curve cannot ring.
    """
    rise = np.maximum(before - blurred, 0)
    fall = np.maximum(blurred - after, 0)
    added = (rise - fall) / (24 + 2.7 * np.maximum(rise - fall, 0) / np.maximum(blurred, TINY))
    return blurred - added.clip(-rise / 2, fall / 2)
