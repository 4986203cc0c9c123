"""Plain Monte Carlo: each Eb/N0 has its own super-frames, each with a channel drawn from the law."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evo._design import scheme_of
from evo._montecarlo.batch import Counts
from evo._montecarlo.intervals import Z95
from evo._simd import LANES
from evo._simulation.goal import Goal
from evo._simulation.links import link_of
from evo._simulation.sampler import CountingJob, Request, Sampler
from evo._simulation.tally import Tally, rows_of

_FIRST_ROUND = 4 * LANES


class PlainJob(CountingJob):
    """A point is an Eb/N0 in dB."""

    @property
    def identity(self) -> dict[str, Any]:
        return super().identity | {"method": "plain"}

    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts:
        design = self.design
        gains = scheme_of(design).law.draw(rng, size) * np.sqrt(scheme_of(design).rho_per_gain(point))
        return np.asarray(rows_of(link_of(design, point).bit_errors(gains, rng)).sum(axis=0))


class PlainSampler(Sampler):
    method = "plain"

    def tally(self, ebn0_db: float) -> Tally | None:
        counts = self.runner.totals.get(ebn0_db)
        return None if counts is None else Tally(scheme_of(self.design), counts[None])

    def _plan(self, unfinished: Sequence[float], goal: Goal) -> tuple[list[Request], float]:
        requests: list[Request] = []
        to_come = 0.0
        for point in unfinished:
            spent = self._frames_spent(point)
            missing = min(self._frames_needed(point, goal), goal.max_frames) - spent
            step = LANES * int(max(min(missing, spent), spent / 16, _FIRST_ROUND) / LANES)
            requests += self.batches(point, min(step, goal.max_frames - spent), parts=4)
            to_come += max(missing, step)
        return requests, to_come

    def _frames_needed(self, ebn0_db: float, goal: Goal) -> float:
        if (tally := self.tally(ebn0_db)) is None:
            return np.inf
        if goal.is_for_the_share:
            return float(tally.trials[0] * (goal.result_of(tally).relative_width / goal.relative_width) ** 2)
        total, squares = (float(each[0]) for each in tally.scores(goal.metric))
        trials = int(tally.trials[0])
        return (Z95 / goal.relative_width) ** 2 * (trials * squares / total**2 - 1) if total else np.inf
