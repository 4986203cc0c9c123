"""Stratified simulation: measure the error rate against the instantaneous SNR ρ, once, for every Eb/N0.

Where the channel's direction is independent of its total gain, an Eb/N0 only decides how likely each ρ
is. A batch covers a band of ρ, 1 dB wide, and counts its cells apart. Cells are the strata.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from evo._arrays import Floats, Ints, from_db, to_db
from evo._design import Design, scheme_of
from evo._laws.law import directions_of
from evo._montecarlo.batch import Counts
from evo._montecarlo.intervals import Z95
from evo._montecarlo.runner import Runner
from evo._simd import LANES
from evo._simulation.cells import Cells
from evo._simulation.goal import Goal
from evo._simulation.links import link_of
from evo._simulation.sampler import CountingJob, LinkJob, Request, Sampler
from evo._simulation.tally import Tally, rows_of

# What a point's bands leave out at first. Its interval allows for that, and they reach further if that is in its way.
_TOP_SHARE = 0.01
_SHARE_OF_OUTAGE = 0.01
_LOWEST_QUANTILE = 1e-9
_FURTHEST_REACH = 5

# An interval's upper limit lies this many super-frames' weight above a stratum that saw no errors.
_UNSEEN_ERRORS = 3.7
_GROWTH = 0.5
_MOST_LEADING = 64


def _cells_per_band(design: Design) -> int:
    """The density of ρ must be nearly flat within a cell, and more antennas make it sharper."""
    fades = scheme_of(design).law.blocks * math.prod(scheme_of(design).antennas)
    return 4 if fades <= 8 else 8 if fades <= 32 else 16


def _strata(design: Design, ebn0_db: float, reach: int = 0) -> tuple[Ints, Cells]:
    """The bands that matter at this Eb/N0, and their cells. Each step of `reach` leaves out a tenth as much."""
    law, scale = scheme_of(design).law, scheme_of(design).rho_per_gain(ebn0_db)
    lowest = max(_SHARE_OF_OUTAGE * min(scheme_of(design).outage(ebn0_db), 0.1), _LOWEST_QUANTILE)
    low, high = (to_db(scale) + law.gain_quantile_db(p) for p in (lowest / 10**reach, 1 - _TOP_SHARE / 10**reach))
    bands = np.arange(math.floor(low), math.floor(high) + 1)
    edges = np.linspace(bands[0], bands[-1] + 1, len(bands) * _cells_per_band(design) + 1)
    return bands, Cells(law.gain_cdf(from_db(edges) / scale))


def first_round_frames(design: Design, ebn0_db: Sequence[float]) -> int:
    """The fewest super-frames that give these points an estimate."""
    return LANES * len({band for point in _leading(ebn0_db) for band in _strata(design, point)[0]})


def _leading(ebn0_db: Sequence[float]) -> list[float]:
    """Of very many points, the first in each dB, and the last."""
    points = sorted(set(ebn0_db))
    if len(points) <= _MOST_LEADING:
        return points
    return sorted({*{math.floor(point): point for point in reversed(points)}.values(), points[-1]})


class StratifiedJob(CountingJob):
    """A point is the lower edge of a band of ρ, in dB."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (_cells_per_band(self.design),)

    @property
    def identity(self) -> dict[str, Any]:
        return super().identity | {"method": "stratified", "cells": _cells_per_band(self.design)}

    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts:
        design, cells = self.design, _cells_per_band(self.design)
        cell = np.arange(size) * cells // size  # Slow frames first, so that lanes finish together.
        rho = from_db(point + (cell + rng.random(size)) / cells)
        directions = directions_of(scheme_of(design).law.draw(rng, size))
        rows = rows_of(link_of(design).bit_errors(directions * np.sqrt(rho)[:, None, None, None], rng))
        return np.stack([rows[cell == each].sum(axis=0) for each in range(cells)])


class StratifiedSampler(Sampler):
    method = "stratified"

    def __init__(self, job: LinkJob, runner: Runner) -> None:
        super().__init__(job, runner)
        self._reach, self._strata = Counter[float](), cache(partial(_strata, self.design))
        self._in_use = set[int]()  # Saved bands that no point needs do not count against the limit on frames.

    def measure(self, ebn0_db: Sequence[float], goal: Goal) -> None:
        """Neighbours share their frames, so a few points do most of the planning for very many."""
        points = sorted(set(ebn0_db))
        leading = _leading(points)
        self._in_use.update(band for point in leading for band in self._bands(point).tolist())
        if len(leading) < len(points):
            for point in points:  # The result needs these, so they must not wait until the time is up.
                self._bands(point)
            super().measure(leading, goal)
        super().measure(ebn0_db, goal)

    @property
    def _spent(self) -> int:
        return sum(self.runner.trials[band] for band in self._in_use)

    def tally(self, ebn0_db: float) -> Tally | None:
        for reach in range(self._reach[ebn0_db], -1, -1):  # The run may have halted before it reached further.
            bands, cells = self._strata(ebn0_db, reach)
            if all(band in self.runner.totals for band in bands):
                return Tally(scheme_of(self.design), np.concatenate([self.runner.totals[b] for b in bands]), cells)
        return None

    def _bands(self, ebn0_db: float) -> Ints:
        return self._strata(ebn0_db, self._reach[ebn0_db])[0]

    def _reach_further_if_needed(self, ebn0_db: float, goal: Goal, frames_left: int) -> None:
        """Only once the noise is small enough, since a further band is seldom worth its frames."""
        tally, reach = self.tally(ebn0_db), self._reach[ebn0_db]
        if tally and tally.cells and reach < _FURTHEST_REACH:
            rate, width = tally.sampled_rate(goal.metric), min(goal.relative_width, goal.noise)
            left_out = sum(tally.cells.beyond(tally.means(goal.metric)))
            is_needed = rate.relative_width <= goal.relative_width and left_out > 0.2 * width * rate.value
            if is_needed and LANES * len(self._strata(ebn0_db, reach + 1)[0]) <= frames_left:
                self._reach[ebn0_db] += 1

    def _frames_spent(self, ebn0_db: float) -> int:
        # What is left of the limit is too little for a batch, so it counts as spent.
        return self._spent + LANES - 1

    def _plan(self, unfinished: Sequence[float], goal: Goal) -> tuple[list[Request], float]:
        spent = self._spent
        for point in unfinished:
            self._reach_further_if_needed(point, goal, (goal.max_frames - spent) // len(unfinished))
        bands = {int(band) for point in unfinished for band in self._bands(point)}
        self._in_use |= bands
        if unseen := sorted(bands - self.runner.totals.keys()):
            return [(band, LANES) for band in unseen], goal.max_frames - spent

        # The cheapest point goes first, so that one that is out of reach cannot starve the others.
        shortfalls = [self._shortfall(point, goal) for point in unfinished]
        costs = [sum(shortfall.values()) for shortfall in shortfalls]
        cheapest, left = shortfalls[np.argmin(costs)], goal.max_frames - spent
        step = np.clip(min(costs), spent / 16, _GROWTH * spent)
        budget = min(max(int(step), 4 * LANES), left)
        shares = np.array(list(cheapest.values())) / min(costs)
        groups = np.diff(np.rint(np.r_[0, shares.cumsum()] * (budget // LANES))).astype(int)
        requests = [r for band, n in zip(cheapest, groups, strict=True) for r in self.batches(band, int(n) * LANES, 1)]
        return sorted(requests, key=lambda request: -request[1]), min(max(costs), left)

    def _shortfall(self, ebn0_db: float, goal: Goal) -> dict[int, float]:
        """The super-frames that each band lacks for this point's goal."""
        tally, (bands, strata) = self.tally(ebn0_db), self._strata(ebn0_db, self._reach[ebn0_db])
        assert tally is not None

        def by_band(values: Any) -> Floats:
            return np.asarray(values.reshape(len(bands), -1).sum(axis=1))

        total, squares = tally.scores(goal.metric)
        mean, trials, weight = total / tally.trials, by_band(tally.trials), by_band(strata.probabilities)
        # A cell's own few trials would starve it just when they were lucky, so its neighbours have a say.
        score, square = (np.convolve(np.pad(s, 2, "edge"), np.ones(5), "valid") for s in (total, squares))
        count = np.convolve(np.pad(tally.trials, 2, "edge"), np.ones(5), "valid")
        variance = np.maximum(square / count - (score / count) ** 2, 0)
        spread = np.sqrt(weight * by_band(strata.probabilities * variance))

        rate = max(float(strata.probabilities @ mean), 1e-12)
        allowed, allowed_noise = goal.relative_width * rate, min(0.7 * goal.relative_width, goal.noise) * rate
        against_noise = spread * spread.sum() * (Z95 / allowed_noise) ** 2  # Neyman's allocation.
        cells = len(mean) / len(bands)
        heaviest_cell = strata.probabilities.reshape(len(bands), -1).max(axis=1)
        against_surprise = _UNSEEN_ERRORS * cells * heaviest_cell / (1.6 * allowed)
        wanted = np.maximum(against_noise, against_surprise)
        if tally.scheme.round_count > 1:  # The goal is the last round's, and the throughput rests on the others.
            wanted += weight * wanted.sum()
        # Scale to a nearby total, so that the bands furthest behind are served first. The goal is not met,
        # so something is lacking even where this rough model says that nothing is.
        level = np.sort(trials / np.maximum(wanted, 1e-300))[min(2, len(bands) - 1)]
        lacking = np.maximum(wanted * max(1.0, 1.1 * level) - trials, 0)
        return dict(zip(bands.tolist(), lacking.tolist(), strict=True))
