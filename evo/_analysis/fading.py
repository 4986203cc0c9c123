"""Averaging over fading: (22), or with one ray of equal gains, (24).

The rate at any Eb/N0 is the height of each step of each ray's staircase, times the probability that ρ lies below it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from evo._analysis.ensemble import MAX_PRIOR_DB, MAX_RHO_DB, Ensemble, Outcome
from evo._analysis.staircase import ANYWHERE_DB, Fineness, Steps, find_steps
from evo._arrays import Floats, Ints, from_db, to_db
from evo._design.curves import solve
from evo._design.system import System

Scores: TypeAlias = Callable[[Outcome], Floats]
"""From an outcome to `(cases, columns)` of whatever is to be averaged."""

_PRIOR_STEP_DB = 4.0
_LOWEST_PRIOR_DB = -40.0
_HOP_RAYS = 256
_SLOPE_DB, _WIDEST_SLOPE_DB, _FALL_OF_A_STACK = 0.1, 3.0, 0.7
_SHARP_DB = 0.1  # Cells this fine blur no curve.
_RAREST_FADE, _RAREST_PEAK = 1e-9, 1e-3


class Average:
    """The mean of each score over the design's channel, at any Eb/N0.

    `roughness` multiplies the error that is allowed, and `guide` is a like average, which says where to look.
    """

    def __init__(
        self, ensemble: Ensemble, scores: Scores, roughness: float = 1.0, guide: "Average | None" = None
    ) -> None:
        self.ensemble, self._scores, self._roughness = ensemble, scores, roughness
        self._system, self._guides = ensemble.system, guide.steps if guide else {}
        # Priors lie on a grid of the mean SNR that is received, so that a channel's scale does not matter.
        self._gain_db = float(to_db(self._system.law.mean_gain))
        self._staircases: dict[float, _Staircase] = {}
        self._rates: dict[float, Floats] = {}
        self._required_db: dict[object, float] = {}
        self.last_db: float = guide.last_db if guide else 10.0

    def __call__(self, ebn0_db: float) -> Floats:
        if ebn0_db not in self._rates:
            self._rates[ebn0_db] = self._between_priors(*self._conditions(self._system.scale(ebn0_db)))
        return self._rates[ebn0_db]

    def required_ebn0_db(self, target: float | tuple[float, ...], columns: int | slice = 0) -> float:
        """The least at which each of these columns meets its target."""
        if (key := (target, str(columns))) not in self._required_db:
            self._required_db[key] = self._solve(target, columns)
        return self._required_db[key]

    def _solve(self, target: float | tuple[float, ...], columns: int | slice) -> float:
        def excess(rates: Floats) -> float:
            return float(np.max(rates[columns] / np.asarray(target)))

        if self._system.law.fixed_gains is None and excess(self.floor) > 1:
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

    def relative_error(self, ebn0_db: float, column: int) -> float:
        """The standard error of ln of a rate, were the rays drawn at random and not spread evenly."""
        scale, joining = self._conditions(self._system.scale(ebn0_db))
        parts = self._staircase(self._priors_db(scale)[0]).by_ray(scale, joining, column)
        return float(np.linalg.norm(parts / max(parts.sum(), 1e-300) - self.ensemble.rays.weights))

    def error_db(self, target: float, column: int) -> float:
        """The same for the Eb/N0 at which it meets `target`."""
        if math.isinf(ebn0_db := self.required_ebn0_db(target, column)):
            return math.inf
        return self.relative_error(ebn0_db, column) * self.db_per_neper(ebn0_db, column)

    @cached_property
    def floor(self) -> Floats:
        """What is left at any SNR."""
        if self._system.observation.is_estimated or self._system.law.fixed_gains is not None:
            return self.without_noise()
        return self._staircase(MAX_PRIOR_DB).mean(*self._conditions(from_db(2 * MAX_RHO_DB)))

    def without_noise(self) -> Floats:
        """The same by one look along each ray, which is quicker unless a staircase is wanted anyway."""
        joining = self._conditions(from_db(2 * MAX_RHO_DB))[1]
        rays, top = self.ensemble.rays, self._scores(self.ensemble.evolve_without_noise())
        return np.asarray(rays.weights * rays.mass_below(rays.kinds, np.full(len(top), 1e60), joining) @ top)

    @property
    def steps(self) -> dict[float, Steps | None]:
        """For each prior so far."""
        return self._guides | {prior_db: each.found_steps for prior_db, each in self._staircases.items()}

    def _between_priors(self, scale: float, joining: Floats | None) -> Floats:
        """An estimate from pilots leans on the mean SNR, but slowly, so a few staircases serve every Eb/N0."""
        low_db, share = self._priors_db(scale)
        low = self._staircase(low_db).mean(scale, joining)
        return low + share * (self._staircase(low_db + _PRIOR_STEP_DB).mean(scale, joining) - low) if share else low

    def _priors_db(self, scale: float) -> tuple[float, float]:
        """The prior next below this mean SNR, and the share of the way to the one above."""
        if not self._system.observation.is_estimated:
            return MAX_PRIOR_DB, 0.0
        place, share = divmod(
            min(max(to_db(scale) + self._gain_db, _LOWEST_PRIOR_DB), MAX_PRIOR_DB) / _PRIOR_STEP_DB, 1
        )
        return place * _PRIOR_STEP_DB, share

    def _conditions(self, scale: float) -> tuple[float, Floats | None]:
        """The mean P/σ², and the chance that each user's relays join."""
        lost = [hop._between_priors(scale * gain, None)[0] for hop, gain in self._hops]  # noqa: SLF001
        return scale, 1 - np.array(lost) if lost else None

    @cached_property
    def _hops(self) -> list[tuple["Average", float]]:
        def average(hop: System) -> Average:
            ensemble = Ensemble.sampled(hop, self.ensemble.decoders.for_system(hop), _HOP_RAYS)
            return Average(ensemble, lambda outcome: outcome.score("sfer")[:, None], self._roughness)

        return [(average(hop), gain) for hop, gain in self._system.hops]

    @cached_property
    def _kept(self) -> Ensemble:
        """A part keeps its directions, which every prior needs."""
        return self.ensemble.part(np.arange(len(self.ensemble)), self.ensemble.rays.weights)

    def _staircase(self, prior_db: float) -> "_Staircase":
        if prior_db not in self._staircases:
            ensemble = self.ensemble if prior_db == self.ensemble.prior_db else replace(self._kept, prior_db=prior_db)
            self._staircases[prior_db] = _Staircase(ensemble, self._scores, self._roughness, self._guides.get(prior_db))
        return self._staircases[prior_db]


class _Staircase:
    """Without fading there is only one ρ for each Eb/N0, so the evolution is simply run there."""

    def __init__(self, ensemble: Ensemble, scores: Scores, roughness: float, guide: Steps | None) -> None:
        self._ensemble, self._scores, rays = ensemble, scores, ensemble.rays
        self.found_steps: Steps | None = None
        if ensemble.system.law.fixed_gains is not None:
            return
        fineness = _fineness(ensemble, roughness)
        self.found_steps = steps = find_steps(self._at, len(ensemble), fineness, guide)
        self._cell = (
            from_db(fineness.cell_db) if fineness.cell_db > _SHARP_DB and not ensemble.system.law.draws else None
        )
        # What is left at any SNR is a step at infinity.
        ray, drops = np.r_[steps.ray, : len(ensemble)], np.concatenate([steps.drop, steps.top])
        drops *= rays.weights[ray, None]
        rho_db = np.r_[steps.rho_db, np.full(len(ensemble), 8 * MAX_RHO_DB)]
        # Steps at one place on rays of one kind count together.
        keys = rays.kinds[ray] << 32 | (1024 * (rho_db + 1024)).astype(int)
        self._ray, self._drops = ray, drops
        _, first, self._group = np.unique(keys, return_index=True, return_inverse=True)
        self._kinds, self._rho = rays.kinds[ray[first]], from_db(rho_db[first])
        self._heights = np.array([np.bincount(self._group, drop) for drop in drops.T])

    def mean(self, scale: float, joining: Floats | None) -> Floats:
        if self.found_steps is None:
            return np.asarray(self._ensemble.rays.weights @ self._unfaded(scale))
        blurred = self._heights @ self._below(scale, joining)
        if self._cell is None:
            return np.asarray(blurred.clip(0, 1))
        # Rounding steps to their cells adds 1/24 of the curve's second difference over a cell, so that is taken off.
        # One factor serves all columns, so that FER stays the mean of the layers'.
        around = self._heights @ (self._below(scale * self._cell, joining) + self._below(scale / self._cell, joining))
        factor = 24 / (22 + around.sum() / max(blurred.sum(), 1e-300))
        return np.asarray(blurred * np.clip(factor, 0.5, 1)).clip(0, 1)

    def by_ray(self, scale: float, joining: Floats | None, column: int) -> Floats:
        """What each ray adds to the mean."""
        if self.found_steps is None:
            return np.asarray(self._ensemble.rays.weights * self._unfaded(scale)[:, column])
        parts = self._drops[:, column] * self._below(scale, joining)[self._group]
        return np.asarray(np.bincount(self._ray, parts), float)

    def _below(self, scale: float, joining: Floats | None) -> Floats:
        return self._ensemble.rays.mass_below(self._kinds, self._rho / scale, joining)

    def _unfaded(self, scale: float) -> Floats:
        gain = (abs(self._ensemble.system.law.fixed_gains) ** 2).sum()  # type: ignore[arg-type]
        return self._at(np.arange(len(self._ensemble)), to_db(scale * gain + 1e-300))

    def _at(self, ray: Ints, rho_db: Floats) -> Floats:
        return self._scores(self._ensemble.evolve(ray, rho_db))


def _fineness(ensemble: Ensemble, roughness: float) -> Fineness:
    """The steeper a curve can be, the finer its cells. Many rays average out the rounding of coarser ones."""
    law, (response, _, line_of_sight) = ensemble.system.law, ensemble.system.law.prior
    powers = np.outer((abs(response) ** 2).mean(axis=0), law.prior.spatial_modes()[0])
    # A mode adds to the slope of the deep fades that matter only if it is stronger than they are.
    diversity = (
        law.blocks * (powers / (powers + powers.sum() * law.blocks / 20 + 1e-300)).sum() * (1 + 4 * line_of_sight)
    )
    diversity = min(max(diversity, 4), 20) if law.draws is None and line_of_sight**2 < 0.9 else 20
    coarseness = min(math.sqrt(len(ensemble) * roughness) / 10, 2.5 if law.draws is None else 1)
    cell_db = max(0.7 / math.sqrt(diversity) * coarseness, 1 / 32)
    return Fineness(cell_db, 0.02 * roughness, 0.1 * diversity + 0.1, _span_db(ensemble))


def _span_db(ensemble: Ensemble) -> tuple[float, float]:
    """With pilots, only the ρ that its prior leads to. Far above, an estimate is misweighted, and stairs rise again."""
    if not ensemble.system.observation.is_estimated:
        return ANYWHERE_DB
    some = np.arange(0, len(ensemble), -(-len(ensemble) // 16))
    low, high = (ensemble.rho_db_of(some, np.full(len(some), level)) for level in (_RAREST_FADE, 1 - _RAREST_PEAK))
    return max(low.min() - _PRIOR_STEP_DB, ANYWHERE_DB[0]), high.max() + _PRIOR_STEP_DB
