"""Along a ray, the error rate is a falling staircase in ρ. Bisection finds its steps.

Each ray has a grid of ρ with an offset of its own, so that rounding to the grid averages out over the rays.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints

ANYWHERE_DB = -80.0, 140.0
_NEGLIGIBLE = 1e-14
_OFFSETS = 8
_SCOUTS = 16
# A round of looks has a fixed cost, so one with fewer than this cuts each interval in more than two.
_FEWEST_LOOKS = 48
_GUIDE_DB = np.arange(ANYWHERE_DB[0], ANYWHERE_DB[1] + 1, 0.25)
_BLUR = 1 / (0.25 + np.arange(-16, 16.1, 0.25) ** 2)


class Fineness(NamedTuple):
    cell_db: float
    tolerance: float  # A drop of this size may be placed at the middle of a narrow interval...
    decades_per_db: float  # ...and less in a wide one, as the law of ρ may be this steep.
    span_db: tuple[float, float]  # Steps outside it do not matter.


class Steps(NamedTuple):
    ray: Ints
    rho_db: Floats
    drop: Floats  # (steps, columns)
    top: Floats  # (rays, columns): what is left at any SNR


def find_steps(
    scores_at: Callable[[Ints, Floats], Floats], rays: int, fineness: Fineness, guide: Steps | None = None
) -> Steps:
    """`guide` has the steps of rays like these. They say where to look first, which saves half of the looks."""
    if guide is None and rays > 4 * _SCOUTS and fineness.span_db == ANYWHERE_DB:
        guide = _bisect(scores_at, np.arange(_SCOUTS) * (rays // _SCOUTS), fineness._replace(cell_db=1.0), None)
    return _bisect(scores_at, np.arange(rays), fineness, guide)


def _bisect(scores_at: Callable[[Ints, Floats], Floats], rays: Ints, fineness: Fineness, guide: Steps | None) -> Steps:
    cell_db, tolerance, decades_per_db, (lowest_db, highest_db) = fineness
    lowest_db, cells = lowest_db - cell_db, int((highest_db - lowest_db) / cell_db) + 2
    likely = _likelihood(guide, lowest_db + cell_db * np.arange(cells + 1))
    offset = (np.arange(rays[-1] + 1) * 0.618034 % 1 * _OFFSETS).astype(int) / _OFFSETS

    def rho_db(ray: Ints, place: Floats | Ints) -> Floats:
        return np.asarray(lowest_db + cell_db * (place + offset[ray]))

    def look(ray: Ints, start: Ints, end: Ints, parts: int) -> tuple[Ints, Floats]:
        """`(cuts, intervals)` that make parts of equal likelihood, and the scores there."""
        parts = max(parts, 1 + min(_FEWEST_LOOKS // len(ray), 15))
        shares = np.arange(1, parts)[:, None] / parts
        cuts = np.searchsorted(likely, likely[start] + shares * (likely[end] - likely[start])).clip(start + 1, end - 1)
        # Cases at like SNRs take like numbers of iterations, so they share lanes.
        order = np.argsort(cuts.ravel(), kind="stable")
        looking = ray[order % len(ray)]
        found = scores_at(looking, rho_db(looking, cuts.ravel()[order]))
        scores = np.empty_like(found)
        scores[order] = found
        return cuts, scores

    ray, start, end = rays, np.zeros_like(rays), np.full_like(rays, cells)
    bottoms = ray if lowest_db > ANYWHERE_DB[0] else ray[:1]  # At the very bottom, all rays are alike.
    ends = scores_at(both := np.append(ray, bottoms), rho_db(both, np.append(end, 0 * bottoms)))
    top = right = ends[: len(ray)]
    left = np.broadcast_to(ends[len(ray) :], top.shape)
    steps = [(ray[:1], rho_db(ray[:1], start[:1]), np.zeros_like(top[:1]))]  # So that a flat staircase has a step too.
    parts = 2 if guide is None else 2 + int((abs(guide.drop).max(axis=1) > 0.02).sum() / len(guide.top))
    while True:
        drop, width = left - right, end - start
        largest = np.max(abs(drop.T.copy()), axis=0)
        allowed = np.maximum(tolerance * np.exp(-2.3 * decades_per_db * cell_db * width), _NEGLIGIBLE)
        splits = (largest > allowed) & (width > 1)
        found = np.flatnonzero(~splits & (largest > _NEGLIGIBLE))
        steps.append((ray[found], rho_db(ray[found], (start + end)[found] / 2), drop[found]))
        if not len(chosen := np.flatnonzero(splits)):
            break
        ray, start, end = ray[chosen], start[chosen], end[chosen]
        (cuts, middle), parts = look(ray, start, end, parts), 2
        ray, start, end = np.concatenate([ray] * (len(cuts) + 1)), np.append(start, cuts), np.append(cuts, end)
        left, right = np.concatenate([left[chosen], middle]), np.concatenate([middle, right[chosen]])
    ray, place_db, drop = (np.concatenate(part) for part in zip(*steps, strict=True))
    return Steps(ray, place_db, drop, top)


def _likelihood(guide: Steps | None, edges_db: Floats) -> Floats:
    """A rising function of the cell, whose slope is the chance of a step there."""
    if guide is None:
        return edges_db
    places = np.searchsorted(_GUIDE_DB[:-1], guide.rho_db)
    seen = np.bincount(places, abs(guide.drop).max(axis=1) ** 0.25, len(_GUIDE_DB))
    below = np.cumsum(np.convolve(seen, _BLUR, "same") + 1e-4 * (seen.sum() + 1e-9))
    return np.asarray(np.interp(edges_db, _GUIDE_DB, below))
