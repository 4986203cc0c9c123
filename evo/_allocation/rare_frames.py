"""A small sample that stands for a large one where rare stalls decide the result."""

from dataclasses import replace

import numpy as np

from evo._analysis.ensemble import MAX_RHO_DB, Ensemble
from evo._analysis.tunnel import Tunnel
from evo._arrays import Complexes, Ints

_RAYS = 256  # Enough for several frames at each layer and each decade of rarity.
_DEVIATIONS = np.arange(1, 7, 0.5)  # Frames are classed by their margin, in standard deviations below the median.


def rich_in_stalls(whole: Ensemble, tunnel: Tunnel) -> Ensemble:
    """Half is taken evenly from all rays, and half evenly from each decade of rarity. The weights make up for it."""
    if len(whole) <= _RAYS:
        return whole
    weights, stalling = whole.rays.weights, np.arange(len(whole))
    depth, layer = np.zeros((2, len(whole)), int)
    for deviations in _DEVIATIONS:
        stalls = whole.evolve(stalling, MAX_RHO_DB, tunnel.margin_for(deviations, 0)).error > 0.5
        if not len(stalling := stalling[is_stalled := stalls.any(axis=1)]):
            break
        depth[stalling] += 1
        layer[stalling] = stalls.argmax(axis=1)[is_stalled]
    by_rarity = weights / np.bincount(depth, weights)[::-1].cumsum()[::-1][depth]
    chance, order = (1 / len(whole) + by_rarity / by_rarity.sum()) / 2, np.lexsort((layer, depth))
    kept = order[np.searchsorted(chance[order].cumsum(), (np.arange(_RAYS) + 0.5) / _RAYS)]
    weights, known = weights[kept] / chance[kept], dict[bytes, Complexes]()

    def directions(resources: Ints) -> Complexes:
        if (key := resources.tobytes()) not in known:
            known[key] = whole.rays.directions(resources)[kept]
        return known[key]

    rays = replace(whole.rays, directions=directions, weights=weights / weights.sum(), kinds=whole.rays.kinds[kept])
    return replace(whole, rays=rays, normal=whole.normal[kept])
