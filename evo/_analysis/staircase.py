"""Along a ray, the error rate is a falling staircase in ρ. Bisection finds its steps.

Each ray has a grid of ρ with an offset of its own, so that rounding to the grid averages out over the rays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evo._analysis.ensemble import MAX_RHO_DB
from evo._arrays import Floats, Ints

_LOWEST_DB = -80.0
_NEGLIGIBLE = 1e-14
_OFFSETS = 8
_TAIL_REACH_DB = 10.0  # What is small already falls at least as fast as g does, and is gone within this.
# A round of looks has a fixed cost, so one with fewer than this cuts each interval in more than two.
_FEWEST_LOOKS = 48
_GUIDE_STEP_DB = 0.25
_GUIDE_DB = np.arange(_LOWEST_DB, MAX_RHO_DB + 10, _GUIDE_STEP_DB)
_BLUR = 1 / (0.25 + np.arange(-16, 16.1, _GUIDE_STEP_DB) ** 2)


class Fineness(NamedTuple):
    cell_db: float
    tolerance: float  # A drop of this size may be placed at the middle of a narrow interval...
    decades_per_db: float  # ...and less in a wide one, as the law of ρ may be this steep.


@dataclass(frozen=True, eq=False)
class Steps:
    """What is left at any SNR is a step at infinity."""

    ray: Ints
    rho_db: Floats
    drop: Floats  # (columns, steps)
    rays: int

    @cached_property
    def sizes(self) -> Floats:
        return np.asarray(abs(self.drop).max(axis=0))

    @cached_property
    def likelihood(self) -> Floats:
        """At each of `_GUIDE_DB`: it rises by the chance of a step there, on rays like these."""
        is_finite = np.isfinite(self.rho_db)
        places = ((self.rho_db[is_finite] - _LOWEST_DB) / _GUIDE_STEP_DB + 1).astype(int).clip(0, len(_GUIDE_DB) - 1)
        seen = np.bincount(places, np.sqrt(np.sqrt(self.sizes[is_finite])), len(_GUIDE_DB))
        return np.cumsum(np.convolve(seen, _BLUR, "same") + 1e-4 * (seen.sum() + 1e-9))


def find_steps(
    scores_at: Callable[[Ints, Floats], Floats], rays: Ints, fineness: Fineness, guide: Steps | None = None
) -> Steps:
    """`guide` has the steps of rays like these. They say where to look first, which saves half of the looks."""
    cell_db, tolerance, decades_per_db = fineness
    top = int((MAX_RHO_DB - _LOWEST_DB) / cell_db) + 2
    edges_db = _LOWEST_DB + cell_db * np.arange(-1, top)
    likely = edges_db if guide is None else np.interp(edges_db + cell_db / 2, _GUIDE_DB, guide.likelihood)
    widths_db = np.minimum(cell_db * np.arange(top + 2), _TAIL_REACH_DB)
    allowed = np.r_[np.inf, np.inf, np.maximum(tolerance * 10 ** (-decades_per_db * widths_db[2:]), _NEGLIGIBLE)]
    offset_db = edges_db[0] + (np.arange(rays[-1] + 1) * 0.618034 % 1 * _OFFSETS).astype(int) * (cell_db / _OFFSETS)
    looks = _Looks(lambda ray, place: scores_at(ray, offset_db[ray] + cell_db * place))

    def cut(start: Ints, end: Ints, parts: int) -> Ints:
        """`(cuts, intervals)` that make parts of equal likelihood."""
        shares = np.arange(1, parts := max(parts, 1 + min(_FEWEST_LOOKS // len(start), 15)))[:, None] / parts
        wanted = likely[start] + shares * (likely[end] - likely[start])
        return np.minimum(np.maximum(np.searchsorted(likely, wanted), start + 1), end - 1)

    # At the very bottom, all rays are alike.
    ray, start, end = rays, np.zeros_like(rays), np.full_like(rays, top)
    numbers = looks.take(np.append(rays, rays[0]), np.append(end, 0))
    left, right = np.full_like(rays, numbers[-1]), numbers[:-1]
    found = [(rays, np.full(len(rays), np.inf), right, np.zeros_like(rays)), (rays[:1], start[:1], left[:1], left[:1])]
    parts = 2 if guide is None else 2 + _cells_with_steps(guide, cell_db)
    while True:
        drop = abs(looks.sums[left] - looks.sums[right])
        splits = drop > allowed[end - start]
        kept = np.flatnonzero(~splits & (drop > _NEGLIGIBLE))
        found.append(
            (ray[kept], start[kept] + widths_db[end[kept] - start[kept]] / (2 * cell_db), left[kept], right[kept])
        )
        if not len(chosen := np.flatnonzero(splits)):
            break
        ray, start, end = ray[chosen], start[chosen], end[chosen]
        cuts, parts = cut(start, end, parts), 2
        middle = looks.take(looking := np.concatenate([ray] * len(cuts)), cuts.ravel())
        ray, start, end = np.append(ray, looking), np.append(start, cuts), np.append(cuts, end)
        left, right = np.append(left[chosen], middle), np.append(middle, right[chosen])
    ray, place, left, right = map(np.concatenate, zip(*found, strict=True))
    scores = looks.scores
    return Steps(
        ray, offset_db[ray] + cell_db * place, scores.take(left, axis=1) - scores.take(right, axis=1), len(rays)
    )


def _cells_with_steps(guide: Steps, cell_db: float) -> int:
    """Along a typical ray."""
    is_large = (guide.sizes > 0.02) & np.isfinite(guide.rho_db)
    return len(np.unique(guide.ray[is_large] + 1j * (guide.rho_db[is_large] // cell_db))) // guide.rays


class _Looks:
    """Each has a number, and 0 stands for scores of nothing. All columns fall together, so their sum shows a step."""

    def __init__(self, scores_at: Callable[[Ints, Ints], Floats]) -> None:
        self._scores_at, self._parts, self.sums = scores_at, list[Floats](), np.zeros(1)

    def take(self, ray: Ints, place: Ints) -> Ints:
        # Cases at like SNRs take like numbers of iterations, so they share lanes.
        order, numbers = np.argsort(place.astype(np.int16), kind="stable"), np.empty_like(ray)
        numbers[order] = np.arange(len(self.sums), len(self.sums) + len(ray))
        self._parts.append(scores := self._scores_at(ray[order], place[order]).T)
        self.sums = np.append(self.sums, scores.sum(axis=0))
        return numbers

    @property
    def scores(self) -> Floats:
        """`(columns, looks)`."""
        return np.hstack([np.zeros((len(self._parts[0]), 1)), *self._parts])
