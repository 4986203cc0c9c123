"""A code block's profile where no bit is sent twice. That is most blocks, and running sums over the band give it."""

from typing import Any

import numpy as np

from evo._arrays import Floats
from evo._simd import LANES, Lanes, inline, lane_sum, load, load_from, splat, store, store_from
from evo.nr._band import LANES_FOR_A_LEVEL
from evo.nr._layout import Layout, start_of_group, stretch_of


@inline
def sends_each_bit_once(grants: Any, layout: Layout) -> bool:
    longest = stretch_of(grants[0], layout.blocks - 1, layout)[1] * grants[0].symbol_bits
    return len(grants) == 1 and grants[0].version == 0 and longest <= layout.buffer_bits


@inline
def sum_over_the_band(grant: Any, layout: Layout, told: Floats, running: Floats) -> None:
    """Row n of `running` gets what the symbols of the first n PRBs tell, in one pass."""
    total = splat(0.0)
    store(running, 0, total)
    for prb in range(grant.prbs):
        for layer in range(grant.layers):
            total += load(told, prb * grant.layers + layer) * layout.in_a_pass
        store(running, prb + 1, total)


@inline
def told_of_groups(grant: Any, number: int, layout: Layout, running: Floats, sums: Floats) -> int:
    """Put each group's three sums in `sums`, as far as the groups that are reached, and return how many those are.

    This is clause 5.4.2 of TS 38.212: the bits are read from the buffer in one row for each bit of a symbol.
    """
    first_symbol, symbols = stretch_of(grant, number, layout)
    in_a_prb = 1 / (grant.layers * layout.in_a_pass)
    group = 0
    end_of_group = start_of_group(layout, 1)
    found = splat(0.0)
    # A level has two rows, one for each axis, and they meet the same symbols.
    for level in range(grant.symbol_bits // 2):
        lane = level * LANES_FOR_A_LEVEL
        at_start = _up_to(first_symbol * in_a_prb, grant.prbs, lane, running)
        at_end = _up_to((first_symbol + symbols) * in_a_prb, grant.prbs, lane, running)
        for row in range(2 * level, 2 * level + 2):
            found -= at_start
            while end_of_group < (row + 1) * symbols:
                at_bound = _up_to((first_symbol + end_of_group - row * symbols) * in_a_prb, grant.prbs, lane, running)
                store_from(sums, 3 * group, found + at_bound)
                found = -at_bound
                group += 1
                end_of_group = start_of_group(layout, group + 1)
            found += at_end
    store_from(sums, 3 * group, found)
    return group + 1


@inline
def information_of(grant: Any, number: int, layout: Layout, running: Floats, weights: Lanes) -> float:
    """In all of a code block's bits. `weights` are the `Demapper`'s."""
    first_symbol, symbols = stretch_of(grant, number, layout)
    in_a_prb = 1 / (grant.layers * layout.in_a_pass)
    at_start = _up_to(first_symbol * in_a_prb, grant.prbs, 0, running)
    at_end = _up_to((first_symbol + symbols) * in_a_prb, grant.prbs, 0, running)
    return grant.symbol_bits * lane_sum((at_end - at_start) * weights)


@inline
def _up_to(place: float, prbs: int, lane: int, running: Floats) -> Lanes:
    """What the symbols tell, up to a place that is counted in PRBs through all passes. `lane` comes first."""
    passes, prb = divmod(np.uint32(place), np.uint32(prbs))
    before = load_from(running, prb * LANES + lane)
    after = load_from(running, (prb + 1) * LANES + lane)
    return passes * load_from(running, prbs * LANES + lane) + before + (place - np.floor(place)) * (after - before)
