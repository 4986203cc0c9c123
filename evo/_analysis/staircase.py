"""Along a ray, the error rate is a falling staircase in ρ. Bisection finds its steps.

Each ray has a grid of ρ with an offset of its own, so that rounding to the grid averages out over the rays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evo._analysis.ensemble import GOLDEN, MAX_RHO_DB
from evo._arrays import Floats, Ints

LOWEST_DB = -80.0  # Here all rays are alike.
_NEGLIGIBLE = 1e-14
_OFFSETS = 8
_TAIL_REACH_DB = 10.0  # What is small already falls at least as fast as g does, and is gone within this.
# A round of looks has a fixed cost, so one with fewer than this cuts each interval in more than two.
_FEWEST_LOOKS = 48
_TYPICAL_RAYS, _LARGE_STEP, _SCANNED_PARTS = 64, 0.02, 24
_GUIDE_STEP_DB = 0.25
_GUIDE_DB = np.arange(LOWEST_DB, MAX_RHO_DB + 10, _GUIDE_STEP_DB)
_BLUR = 1 / (0.25 + np.arange(-16, 16.1, _GUIDE_STEP_DB) ** 2)


class Fineness(NamedTuple):
    cell_db: float
    tolerance: float  # A drop of this size may be placed at the middle of a narrow interval...
    decades_per_db: float  # ...and less in a wide one, as the law of ρ may be this steep.
    lowest_db: float  # Steps below this are not sought.
    may_rise: bool = False  # With pilots, a ray that fails with no noise may pass where noise tempers its LLRs.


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

    def cells_on_a_ray(self, fineness: Fineness) -> int:
        """How many such cells hold a large step, as a rule."""
        stride = max(self.rays // _TYPICAL_RAYS, 1)
        counts = (self._finite_sizes > _LARGE_STEP) & (self.rho_db > fineness.lowest_db) & (self.ray % stride == 0)
        cells = zip(self.ray[counts].tolist(), (self.rho_db[counts] // fineness.cell_db).tolist(), strict=True)
        return len(set(cells)) * stride // self.rays

    @cached_property
    def _finite_sizes(self) -> Floats:
        return np.asarray(abs(self.drop).max(axis=0) * np.isfinite(self.rho_db))


def find_steps(
    scores_at: Callable[[Ints, Floats], Floats], count: int, fineness: Fineness, guide: Steps | None = None
) -> Steps:
    """Along so many rays. `guide` has the steps of rays like these, which saves half of the looks."""
    cell_db, tolerance, decades_per_db, lowest_db, may_rise = fineness
    top, rays = int((MAX_RHO_DB - lowest_db) / cell_db) + 2, np.arange(count)
    edges_db = lowest_db + cell_db * np.arange(-1, top)
    offset_db = edges_db[0] + (rays * GOLDEN % 1 * _OFFSETS).astype(int) * (cell_db / _OFFSETS)
    likely = edges_db if guide is None else np.interp(edges_db + cell_db / 2, _GUIDE_DB, guide.likelihood)
    # For an interval of each number of cells: the drop that it may have, and how far into it that is placed.
    widths_db = np.minimum(cell_db * np.arange(top + 1), _TAIL_REACH_DB)
    allowed = np.r_[np.inf, np.inf, np.maximum(tolerance * 10 ** (-decades_per_db * widths_db[2:]), _NEGLIGIBLE)]
    inside = widths_db / (2 * cell_db)
    looks = _Looks(lambda ray, place: scores_at(ray, offset_db[ray] + cell_db * place))

    def cut(start: Ints, end: Ints, parts: int) -> Ints:
        """`(cuts, intervals)` that make parts of equal likelihood."""
        shares = np.arange(1, parts := max(parts, 1 + min(_FEWEST_LOOKS // len(start), 15)))[:, None] / parts
        wanted = likely[start] + shares * (likely[end] - likely[start])
        return np.minimum(np.maximum(np.searchsorted(likely, wanted), start + 1), end - 1)

    ray, start, end = rays, np.zeros_like(rays), np.full_like(rays, top)
    bottoms = rays if lowest_db > LOWEST_DB else rays[:1]
    ends = looks.take(np.append(rays, bottoms), np.append(end, 0 * bottoms))
    left, right = np.broadcast_to(ends[count:], count), ends[:count]
    found: list[tuple[Ints, Floats, Ints, Ints]] = [(rays, np.full(count, np.inf), right, np.zeros_like(rays))]
    is_stalled = looks.sums[right] > _LARGE_STEP
    parts = 2 if guide is None else 2 + guide.cells_on_a_ray(fineness)
    while True:
        drop, width = abs(looks.sums[left] - looks.sums[right]), end - start
        splits = drop > allowed[width]
        if may_rise:  # Equal ends then prove nothing.
            splits |= is_stalled[ray] & (width > 1) & (_SCANNED_PARTS * (likely[end] - likely[start]) > np.ptp(likely))
        kept = np.flatnonzero(~splits & (drop > _NEGLIGIBLE))
        found.append((ray[kept], start[kept] + inside[width[kept]], left[kept], right[kept]))
        if not len(chosen := np.flatnonzero(splits)):
            break
        ray, start, end = ray[chosen], start[chosen], end[chosen]
        cuts, parts = cut(start, end, parts), 2
        middle = looks.take(looking := np.concatenate([ray] * len(cuts)), cuts.ravel())
        ray, start, end = np.append(ray, looking), np.append(start, cuts), np.append(cuts, end)
        left, right = np.append(left[chosen], middle), np.append(middle, right[chosen])
    ray, place, left, right = map(np.concatenate, zip(*found, strict=True))
    return Steps(ray, offset_db[ray] + cell_db * place, looks.drops(left, right), count)


class _Looks:
    """Each has a number, and 0 stands for scores of nothing. All columns fall together, so their sum shows a step."""

    def __init__(self, scores_at: Callable[[Ints, Ints], Floats]) -> None:
        self._scores_at, self._parts, self.sums = scores_at, list[Floats](), np.zeros(1)

    def take(self, ray: Ints, place: Ints) -> Ints:
        self._parts.append(scores := self._scores_at(ray, place).T)
        self.sums = np.append(self.sums, scores.sum(axis=0))
        return np.arange(len(self.sums) - len(ray), len(self.sums))

    def drops(self, left: Ints, right: Ints) -> Floats:
        """`(columns, intervals)`."""
        scores = np.hstack([np.zeros((len(self._parts[0]), 1)), *self._parts])
        return np.asarray(scores.take(left, axis=1) - scores.take(right, axis=1))
