"""Guided simulation: the link runs mostly on channels that are near failing, and each outcome is weighted back.

A batch draws its own pool and knows the chance with which it took each channel, so it is an unbiased estimate by
itself (Horvitz-Thompson), whatever the guide and the plan were. Saved batches therefore outlive a change of model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._design import METRICS, Metric, scheme_of
from evo._montecarlo.batch import Counts
from evo._montecarlo.intervals import Z95, Estimate, weighted_estimate
from evo._simd import LANES
from evo._simulation.goal import Goal
from evo._simulation.guide import CLASSES
from evo._simulation.links import link_of
from evo._simulation.pool import Pool, draw_pool, inclusion_chances, systematic_sample
from evo._simulation.sampler import LinkJob, Request, Sampler
from evo._simulation.steering import ClassCounts, Plan, steer
from evo._simulation.tally import SUPER_FRAME_ERRORS, SUPER_FRAMES, Tally, are_rows, row_width, rows_of, scores_of

_FIRST_ROUND = 256
# Early rounds are steered by few outcomes, so they count for less until this many frames are in.
_LEARNING_FRAMES = 1024
# A batch must fill every class, and still be quick.
_LEAST_BATCH, _MOST_BATCH = 64, 512
_LEAST_PLAIN_SHARE, _MOST_PLAIN_SHARE = 0.2, 0.7
_PLAIN_SHARE_FOR_HARQ = 0.5  # The guide knows only the last round, and the throughput rests on the others.
# An interval that covers floors is narrow enough once its plain frames would expect this many errors from one as large.
ERRORS_TO_RULE_OUT_A_FLOOR = 3.0
# Any other must still have looked for one, with plain frames that would expect this many. Where that would take too
# many, it makes do with these, over the precision.
_FLOOR_ERRORS, _AFFORDABLE_FRAMES, _MOST_PLAIN_FRAMES = 2.0, 150.0, 2000.0
_SIZES = 2, 3 * len(METRICS), (1 + 2 * len(METRICS)) * CLASSES  # Of the first three of `_Sums`.


class _Sums(NamedTuple):
    """A batch's counts, which are these arrays end to end. Saved counts depend on this order."""

    frames: Floats  # Two numbers: the frames times their weight, and the plain frames that they are worth anywhere.
    noise: Floats  # (METRICS, 3): the variance of the weighted sum, and the sums of its terms' squares and cubes.
    by_class: Floats  # (1 + 2 × METRICS, CLASSES), unweighted: frames, then scores, then their squares.
    rows: Floats  # (2, columns): the row of counts as it is, and weighted.

    @classmethod
    def split(cls, counts: Counts) -> "_Sums":
        frames, noise, by_class, rows = np.split(counts, np.cumsum(_SIZES))
        return cls(frames, noise.reshape(-1, 3), by_class.reshape(-1, CLASSES), rows.reshape(2, -1))


@dataclass(frozen=True)
class GuidedJob(LinkJob):
    """A point is an Eb/N0 in dB."""

    plan: Plan | None = None
    covers_floors: bool = False  # Its intervals allow for errors on channels that look safe, and were hardly tried.

    @property
    def identity(self) -> dict[str, Any]:
        return super().identity | {"method": "guided", "classes": CLASSES}

    def restored(self, counts: Counts, size: int) -> Counts | None:
        scheme = scheme_of(self.design)
        if counts.shape != (sum(_SIZES) + 2 * row_width(scheme),) or counts.min() < 0:
            return None
        return counts if are_rows(scheme, _Sums.split(counts).rows[0], size) else None

    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts:
        plan = self.plan
        assert plan
        mixture = np.array(plan.mixture) / sum(plan.mixture)
        pool = draw_pool(self.design, point, mixture, size * plan.pool_per_frame, rng)
        weights = 1 / (len(pool.classes) * (pool.ratios @ mixture))
        chances = inclusion_chances(weights * np.array(plan.density)[pool.classes], size)
        order = np.lexsort((rng.random(len(chances)), -pool.expected_loss.round(2), pool.classes))
        chosen = order[systematic_sample(chances[order], rng)]

        rows = rows_of(self._bit_errors(point, pool, chosen, rng))
        scores = np.array([scores_of(scheme_of(self.design), rows, metric)[0] for metric in METRICS])
        worth = plan.weight * size
        factors = worth * weights[chosen] / chances[chosen]
        terms, members = scores * factors, np.eye(CLASSES)[pool.classes[chosen]]
        sums = _Sums(
            np.array([worth, (chances / weights).min()]),
            np.c_[_variance(terms, chances[chosen], len(chances)), (terms**2).sum(axis=1), (terms**3).sum(axis=1)],
            np.vstack([np.ones(len(chosen)), scores, scores**2]) @ members,
            np.array([rows.sum(axis=0), factors @ rows]),
        )
        return np.concatenate([each.ravel() for each in sums])

    def _bit_errors(self, ebn0_db: float, pool: Pool, chosen: Ints, rng: np.random.Generator) -> Ints:
        link: Any = link_of(self.design, ebn0_db)
        errors = []
        for start in range(0, len(chosen), link.batch_limit):
            gains, noise = pool.channels(chosen[start : start + link.batch_limit])
            errors.append(link.bit_errors(gains, rng) if noise is None else link.bit_errors(gains, rng, noise))
        return np.concatenate(errors)


def _variance(terms: Floats, chances: Floats, candidates: int) -> Floats:
    """Of each row's sum: what the pool adds, and what the choice from it adds, by the differences of neighbours."""
    of_pool = terms**2 @ chances - terms.sum(axis=1) ** 2 / candidates
    left = np.flatnonzero(chances < 1)
    if len(left) < 2:
        return np.asarray(of_pool.clip(min=0) + terms**2 @ (1 - chances))
    # Each end has one neighbour, so its difference counts twice.
    share = (1 - np.minimum(chances[left][1:], chances[left][:-1])) / 2
    share[[0, -1]] *= 1.5
    return np.asarray(of_pool.clip(min=0) + np.diff(terms[:, left]) ** 2 @ share)


@dataclass(frozen=True, kw_only=True)
class GuidedTally(Tally):
    sums: _Sums
    covers_floors: bool

    @property
    def plain_frames(self) -> float:
        return float(self.sums.frames[1])

    def sampled_rate(self, metric: Metric) -> Estimate:
        return self._estimate(metric, 0.0)

    def rate(self, metric: Metric) -> Estimate:
        sampled = self.sampled_rate(metric)
        if not self.covers_floors:
            return sampled
        with_floor = self._estimate(metric, self.worst_score(metric) / self.plain_frames)
        return sampled._replace(high=with_floor.high)

    def _estimate(self, metric: Metric, least_step: float) -> Estimate:
        worth, (variance, squares, cubes) = self.sums.frames[0], self.sums.noise[METRICS.index(metric)]
        value = float(scores_of(self.scheme, self.mean(slice(None)), metric)[0])
        # With no error yet, the next one could be in the class that is sampled least.
        step = cubes / squares / worth if squares else 1 / self.plain_frames
        return weighted_estimate(value, variance / worth**2, max(step, least_step))

    def mean(self, column: int | slice) -> Floats:
        # Weights add up to 1 only on average. Dividing by their sum as far as frames fail keeps a rate within 1.
        weighted = self.sums.rows[1]
        failing = weighted[SUPER_FRAME_ERRORS] / weighted[SUPER_FRAMES]
        return np.asarray(weighted[column] / (weighted[SUPER_FRAME_ERRORS] + (1 - failing) * self.sums.frames[0]))

    @property
    def errors_worth(self) -> float:
        return min(float(self.counts[0, SUPER_FRAME_ERRORS]), (Z95 / self.rate("sfer").relative_width) ** 2)


class GuidedSampler(Sampler):
    method = "guided"
    job: GuidedJob

    def tally(self, ebn0_db: float) -> GuidedTally | None:
        if (counts := self.runner.totals.get(ebn0_db)) is None:
            return None
        sums = _Sums.split(counts)
        raw = np.rint(sums.rows[:1]).astype(np.int64)
        return GuidedTally(scheme_of(self.design), raw, sums=sums, covers_floors=self.job.covers_floors)

    def reason_to_stop(self, ebn0_db: float, goal: Goal) -> str | None:
        if (tally := self.tally(ebn0_db)) and _plain_frames_lacking(tally, goal):
            goal = replace(goal, precision=None, max_errors=None)
        return super().reason_to_stop(ebn0_db, goal)

    def _plan(self, unfinished: Sequence[float], goal: Goal) -> tuple[list[Request], float]:
        requests: list[Request] = []
        to_come = 0.0
        for point in unfinished:
            spent = self._frames_spent(point)
            missing = min(sum(self._lacking(point, goal)), goal.max_frames - spent)
            step = min(LANES * int(max(min(missing, spent), spent / 8, _FIRST_ROUND) / LANES), goal.max_frames - spent)
            parts = -(-step // self._batch_frames)
            sizes = np.diff(np.r_[0, np.arange(1, parts) * step // parts // LANES * LANES, step])
            requests += [(point, int(size)) for size in sizes]
            to_come += max(missing, step)
        return requests, to_come

    def _job_at(self, point: float, goal: Goal) -> LinkJob:
        tally, place = self.tally(point), 1 + METRICS.index(goal.metric)
        by_class = tally.sums.by_class if tally else np.zeros((1 + 2 * len(METRICS), CLASSES))
        seen = ClassCounts(*by_class[[0, 1 + METRICS.index("sfer"), place, place + len(METRICS)]])
        guided, plain = self._lacking(point, goal)
        least = _LEAST_PLAIN_SHARE if scheme_of(self.design).round_count == 1 else _PLAIN_SHARE_FOR_HARQ
        share = float(np.clip(plain / (guided + plain + 1), least, _MOST_PLAIN_SHARE))
        weight = min((self._frames_spent(point) + _FIRST_ROUND) / _LEARNING_FRAMES, 1)
        return GuidedJob(self.design, plan=steer(self.design, point, seen, share, weight, self._batch_frames))

    @property
    def _batch_frames(self) -> int:
        return min(max(4 * link_of(self.design).batch_limit, _LEAST_BATCH), _MOST_BATCH)

    def _lacking(self, ebn0_db: float, goal: Goal) -> tuple[float, float]:
        """The frames that the goal's precision still needs, and the plain ones that the search for a floor does."""
        if (tally := self.tally(ebn0_db)) is None:
            return goal.max_frames, 0.0
        spent = int(tally.counts[0, SUPER_FRAMES])
        rate = tally.sampled_rate(goal.metric)
        excess = (rate.relative_width / min(goal.relative_width, goal.noise)) ** 2 - 1
        plain = _plain_frames_lacking(tally, goal)
        if tally.covers_floors:
            allowed = goal.relative_width * rate.value / tally.worst_score(goal.metric)
            needed = ERRORS_TO_RULE_OUT_A_FLOOR / max(allowed, ERRORS_TO_RULE_OUT_A_FLOOR / goal.max_frames)
            plain = max(plain, needed - tally.plain_frames)
        return float(np.clip(spent * excess, 0, goal.max_frames - spent)), plain


def _plain_frames_lacking(tally: GuidedTally, goal: Goal) -> float:
    rate = tally.rate("sfer").value if tally.scheme.round_count == 1 else 0.0
    frames = min(_FLOOR_ERRORS / max(rate, 1e-300), _AFFORDABLE_FRAMES) / goal.relative_width
    return max(min(frames, _MOST_PLAIN_FRAMES) - tally.plain_frames, 0.0)
