"""What each resource of a grant tells of the bits in a symbol. All but the tables runs in kernels.

What is *told* of a bit is 1 less each of the three terms of its entropy. One row of lanes has those for all four
levels of a QAM axis, with a lane to spare after each level's.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from evo._arrays import NEPERS_PER_DB, Floats, from_db
from evo._closed_forms import entropy_of, terms_of
from evo._constellations.curves import level_snrs
from evo._simd import LANES, clip, inline, lane_array, lane_sum, load, load_from, log, maximum, splat, store, store_from

MOST_LEVELS = 4
LANES_FOR_A_LEVEL = LANES // MOST_LEVELS

_LOWEST_DB = -60.0  # Even the largest grant then holds under a bit.
_STEP_DB = 1 / 5
_ROWS = 512  # Up to where 256-QAM leaves no doubt.
# Nearer than these to 0 and to 1, an entropy says little of the SINR.
_LEAST_ENTROPY = 1e-4
_LEAST_INFORMATION = 1e-3


class Demapper(NamedTuple):
    """Each array has a first axis of the number of levels, less 1."""

    told: Floats  # A row for each SINR.
    weights: Floats  # The row that turns such a one into a bit's mean information.
    entropies: Floats  # The mean, for each SINR.


@cache
def demapper() -> Demapper:
    sinr = from_db(_LOWEST_DB + _STEP_DB * np.arange(_ROWS))
    told = lane_array(MOST_LEVELS, _ROWS)
    weights = lane_array(MOST_LEVELS)
    entropies = np.empty((MOST_LEVELS, _ROWS), np.float32)
    for index in range(MOST_LEVELS):
        terms = terms_of(level_snrs(index + 1, sinr))
        told[index].reshape(_ROWS, MOST_LEVELS, -1)[:, : index + 1, :3] = 1 - np.transpose(terms)
        weights[index].reshape(MOST_LEVELS, -1)[: index + 1, :3] = entropy_of(tuple(np.eye(3))) / (index + 1)
        entropies[index] = entropy_of(terms).mean(axis=0)
    return Demapper(told, weights, entropies)


@inline
def demap(grant: Any, sinr: Floats, tables: Demapper, rows: Floats, told: Floats) -> float:
    """Fill a row of `told` for each resource, and return the mean entropy of a bit. `rows` is scratch."""
    index = grant.symbol_bits // 2 - 1
    resources = grant.prbs * grant.layers
    for start in range(0, resources, LANES):
        sinr_db = log(maximum(load_from(sinr, start), 1e-9)) * (1 / NEPERS_PER_DB)
        store_from(rows, start, clip((sinr_db - _LOWEST_DB) * (1 / _STEP_DB), 0.0, _ROWS - 2))
    table = tables.told[index]
    total = splat(0.0)
    for resource in range(resources):
        row = int(rows[resource])
        below = load(table, row)
        own = below + (rows[resource] - np.float32(row)) * (load(table, row + 1) - below)
        store(told, resource, own)
        total += own
    return 1 - lane_sum(total * load(tables.weights, index)) / resources


@inline
def even_sinr(entropy: float, grant: Any, sinr: Floats, tables: Demapper) -> float:
    """That of a flat channel which leaves this entropy."""
    entropies = tables.entropies[grant.symbol_bits // 2 - 1]
    wanted = max(entropy, _LEAST_ENTROPY)
    row = 0
    for step in (256, 128, 64, 32, 16, 8, 4, 2, 1):
        row += step * (entropies[row + step] > wanted)
    part = (entropies[row] - wanted) / max(entropies[row] - entropies[row + 1], 1e-30)
    even = math.exp(NEPERS_PER_DB * (_LOWEST_DB + _STEP_DB * (row + part)))
    if _LEAST_ENTROPY < entropy < 1 - _LEAST_INFORMATION:
        return even
    used = sinr[: grant.prbs * grant.layers]
    weakest = math.inf
    total = 0.0
    for value in used:
        weakest = min(weakest, value)
        total += value
    return max(even, weakest) if entropy < 0.5 else total / len(used)
