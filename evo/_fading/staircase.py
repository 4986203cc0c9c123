"""Along a ray, the error rate is a falling staircase in ρ. Bisection finds its steps.

Each ray has a grid of ρ with an offset of its own, so that rounding to the grid averages out over the rays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evo._arrays import GOLDEN, Floats, Ints
from evo._fading.ensemble import MAX_RHO_DB

LOWEST_DB = -80.0  # Here all rays are alike.
_NEGLIGIBLE = 1e-14  # A drop that is lost in rounding.
_OFFSETS = 8  # With few, steps of like rays coincide, and are merged.
_TAIL_REACH_DB = 10.0  # What is small already falls at least as fast as g does, and is gone within this.
_FEWEST_EVALUATIONS = 48  # A round has a fixed cost, so one with fewer cuts each interval in more than two...
_MOST_CUTS = 15  # ...up to this many times.
_TYPICAL_RAYS = 64  # Enough to count the steps that a ray has as a rule.
_LARGE_STEP = 0.02  # Less than one layer in fifty.
_SCANNED_PARTS = 24  # Of a ray whose staircase may rise.
_GUIDE_STEP_DB = 0.25  # Finer than rays differ.
_GUIDE_DB = np.arange(LOWEST_DB, MAX_RHO_DB + 10, _GUIDE_STEP_DB)
_BLUR = 1 / (0.25 + np.arange(-16, 16.1, _GUIDE_STEP_DB) ** 2)  # With long tails, for rays unlike the guide's.


class Fineness(NamedTuple):
    cell_db: float
    tolerance: float  # A drop of this size may be placed at the middle of a narrow interval...
    decades_per_db: float  # ...and less in a wide one, as the law of ρ may be this steep.
    lowest_db: float  # Steps below this are not sought.
    may_rise: bool = False  # With estimated gains, a ray that stalls may pass where noise tempers its LLRs.
    highest_db: float = MAX_RHO_DB  # Any other is a whole number of cells above the lowest.


@dataclass(frozen=True, eq=False)
class Steps:
    """What is left at any SNR is a step at infinity."""

    ray: Ints
    rho_db: Floats
    drop: Floats  # (columns, steps)
    rays: int

    @cached_property
    def likelihood(self) -> Floats:
        """At each of `_GUIDE_DB`: it rises by the chance of a step there, on rays like these."""
        places = ((self.rho_db - LOWEST_DB) / _GUIDE_STEP_DB + 1).clip(0, len(_GUIDE_DB) - 1).astype(int)
        seen = np.bincount(places, np.sqrt(np.sqrt(self._finite_sizes)), len(_GUIDE_DB))
        return np.cumsum(np.convolve(seen, _BLUR, "same") + 1e-4 * (seen.sum() + 1e-9))

    @cached_property
    def span_db(self) -> tuple[float, float]:
        """From the first large step, to the last of a usual ray."""
        is_large = self._finite_sizes > _LARGE_STEP
        last_db = np.full(self.rays, LOWEST_DB)
        np.maximum.at(last_db, self.ray[is_large], self.rho_db[is_large])
        return float(self.rho_db[is_large].min(initial=MAX_RHO_DB)), float(np.median(last_db))

    def cells_on_a_ray(self, fineness: Fineness) -> int:
        """How many such cells hold a large step, as a rule."""
        stride = max(self.rays // _TYPICAL_RAYS, 1)
        is_within = (self.rho_db > fineness.lowest_db) & (self.rho_db < fineness.highest_db)
        counts = (self._finite_sizes > _LARGE_STEP) & is_within & (self.ray % stride == 0)
        cells = zip(self.ray[counts].tolist(), (self.rho_db[counts] // fineness.cell_db).tolist(), strict=True)
        return len(set(cells)) * stride // self.rays

    @cached_property
    def _finite_sizes(self) -> Floats:
        return abs(self.drop).max(axis=0) * np.isfinite(self.rho_db)


class _Intervals(NamedTuple):
    """Along rays, in cells. `left` and `right` number the evaluations at their ends."""

    ray: Ints
    start: Ints
    end: Ints
    left: Ints
    right: Ints


def find_steps(
    scores_at: Callable[[Ints, Floats], Floats], count: int, fineness: Fineness, guide: Steps | None = None
) -> Steps:
    """Along so many rays. `guide` has the steps of rays like these, which saves half of the evaluations."""
    cell_db = fineness.cell_db
    rays = np.arange(count)
    top = round((fineness.highest_db - fineness.lowest_db) / cell_db) + 2 * (fineness.highest_db == MAX_RHO_DB)
    edges_db = fineness.lowest_db + cell_db * np.arange(-1, top)
    offset_db = edges_db[0] + (rays * GOLDEN % 1 * _OFFSETS).astype(int) * (cell_db / _OFFSETS)
    likely = edges_db if guide is None else np.interp(edges_db + cell_db / 2, _GUIDE_DB, guide.likelihood)
    # For an interval of each number of cells: the drop that it may have, and how far into it that is placed.
    widths_db = np.minimum(cell_db * np.arange(top + 1), _TAIL_REACH_DB)
    allowed = np.maximum(fineness.tolerance * 10 ** (-fineness.decades_per_db * widths_db), _NEGLIGIBLE)
    allowed[:2] = np.inf
    inside = widths_db / (2 * cell_db)
    evaluations = _Evaluations(lambda ray, place: scores_at(ray, offset_db[ray] + cell_db * place))

    zeros = np.zeros_like(rays)
    bottoms = rays if fineness.lowest_db > LOWEST_DB else rays[:1]
    ends = evaluations.add(np.append(rays, bottoms), np.append(zeros + top, 0 * bottoms))
    now = _Intervals(rays, zeros, zeros + top, np.broadcast_to(ends[count:], count), ends[:count])
    found: list[tuple[Ints, Floats, Ints, Ints]] = [(rays, np.full(count, np.inf), now.right, zeros)]
    is_stalled = evaluations.sums[now.right] > _LARGE_STEP
    parts = 2 if guide is None else 2 + guide.cells_on_a_ray(fineness)
    while True:
        drop = abs(evaluations.sums[now.left] - evaluations.sums[now.right])
        width = now.end - now.start
        is_cut = drop > allowed[width]
        if fineness.may_rise:  # Equal ends then prove nothing.
            is_wide = _SCANNED_PARTS * (likely[now.end] - likely[now.start]) > np.ptp(likely)
            is_cut |= is_stalled[now.ray] & (width > 1) & is_wide
        kept = np.flatnonzero(~is_cut & (drop > _NEGLIGIBLE))
        found.append((now.ray[kept], now.start[kept] + inside[width[kept]], now.left[kept], now.right[kept]))
        chosen = np.flatnonzero(is_cut)
        if not len(chosen):
            break
        now = _cut(_Intervals._make(each[chosen] for each in now), parts, likely, evaluations)
        parts = 2
    ray, place, left, right = map(np.concatenate, zip(*found, strict=True))
    return Steps(ray, offset_db[ray] + cell_db * place, evaluations.drops(left, right), count)


def _cut(whole: _Intervals, least_parts: int, likely: Floats, evaluations: "_Evaluations") -> _Intervals:
    """Each into parts that are equally `likely` to hold a step."""
    parts = max(least_parts, 1 + min(_FEWEST_EVALUATIONS // len(whole.ray), _MOST_CUTS))
    shares = np.arange(1, parts)[:, None] / parts
    wanted = likely[whole.start] + shares * (likely[whole.end] - likely[whole.start])
    cuts = np.minimum(np.maximum(np.searchsorted(likely, wanted), whole.start + 1), whole.end - 1).ravel()
    ray = np.concatenate([whole.ray] * parts)
    middle = evaluations.add(ray[: len(cuts)], cuts)
    ends = (whole.start, cuts), (cuts, whole.end), (whole.left, middle), (middle, whole.right)
    return _Intervals(ray, *map(np.concatenate, ends))


class _Evaluations:
    """Each has a number, and 0 stands for scores of nothing. All columns fall together, so their sum shows a step."""

    def __init__(self, scores_at: Callable[[Ints, Ints], Floats]) -> None:
        self._scores_at = scores_at
        self._parts: list[Floats] = []
        self.sums = np.zeros(1)

    def add(self, ray: Ints, place: Ints) -> Ints:
        self._parts.append(self._scores_at(ray, place).T)
        self.sums = np.append(self.sums, self._parts[-1].sum(axis=0))
        return np.arange(len(self.sums) - len(ray), len(self.sums))

    def drops(self, left: Ints, right: Ints) -> Floats:
        """`(columns, intervals)`."""
        scores = np.hstack([np.zeros((len(self._parts[0]), 1)), *self._parts])
        return scores.take(left, axis=1) - scores.take(right, axis=1)
