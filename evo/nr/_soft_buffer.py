"""A code block's profile where bits are sent again, in later rounds or at a low rate.

As a receiver adds LLRs into a circular buffer, this multiplies doubts into one. To be quick, both the buffer and the
band are cut into *cells* of up to twelve symbols, which is a PRB. A run of bits in the buffer then meets a run of
cells in the band, and the two are multiplied in lanes.
"""

import math
from typing import Any

from evo._arrays import Floats
from evo._simd import LANES, Lanes, clip, inline, lane_numbers, lane_sum, load_from, positive_maximum, splat, store_from
from evo._tables.surface.profile import GROUPS
from evo.codes._nr.block import first_column, position_of_column
from evo.nr._band import LANES_FOR_A_LEVEL
from evo.nr._layout import Layout, start_of_group, stretch_of

MOST_CELLS = 66 * 384 + 3 * LANES  # A cell is at least a bit.

_CELLS_IN_A_COLUMN = 16  # At least, where a column has so many bits.
_LEAST_DOUBT = 3e-5  # Its eighth power is still a normal float32.


@inline
def _cells_in_a_prb(layout: Layout) -> int:
    """For one layer, in one pass."""
    return math.ceil(layout.in_a_pass * min(_CELLS_IN_A_COLUMN / layout.lifting, 1.0))


@inline
def cut_into_cells(grant: Any, layout: Layout, told: Floats, band: Floats) -> None:
    """`band` gets each level's doubts, with the layers in turn. It goes on for `LANES` more, round again."""
    cells = _cells_in_a_prb(layout)
    for level in range(grant.symbol_bits // 2):
        period = 0
        for prb in range(grant.prbs):
            for _ in range(cells):
                for layer in range(grant.layers):
                    band[level, period] = 1 - told[prb * grant.layers + layer, level * LANES_FOR_A_LEVEL]
                    period += 1
        for cell in range(LANES):
            band[level, period + cell] = band[level, cell]


@inline
def add_round(grant: Any, number: int, layout: Layout, band: Floats, buffer: Floats) -> int:
    """Multiply in the doubts that a round leaves of one code block. Returns the furthest position that it reaches.

    This is clause 5.4.2 of TS 38.212: the bits are read from the buffer in one row for each bit of a symbol.
    """
    cells_for_a_bit = _cells_in_a_prb(layout) / layout.in_a_pass
    period = grant.prbs * grant.layers * _cells_in_a_prb(layout)
    first_symbol, symbols = stretch_of(grant, number, layout)
    start_column = first_column(layout.base_graph, grant.version)
    position = position_of_column(layout.base_graph, layout.k, layout.lifting, start_column)

    reached = 0
    for row in range(grant.symbol_bits):
        sent = 0
        while sent < symbols:
            bits = min(symbols - sent, layout.buffer_bits - position)
            first_cell = int(position * cells_for_a_bit + 0.5)
            end = (position + bits) * cells_for_a_bit
            is_last = row == grant.symbol_bits - 1 and sent + bits == symbols
            end = end if is_last else math.floor(end + 0.5)
            shift = _in_cells(first_symbol + sent - position, int(grant.layers), cells_for_a_bit)
            _multiply(buffer, first_cell, end, band[row // 2], (first_cell + shift) % period, period)
            sent += bits
            reached = max(reached, position + bits)
            position = position + bits if position + bits < layout.buffer_bits else 0
    return reached


@inline
def take_groups(reached: int, layout: Layout, buffer: Floats, sums: Floats) -> int:
    """As `told_of_groups`. The buffer is then all ones again."""
    cells_for_a_bit = _cells_in_a_prb(layout) / layout.in_a_pass
    group = start = 0
    while group < GROUPS and start < reached:
        end = start_of_group(layout, group + 1)
        terms = _sums_of_terms(buffer, start * cells_for_a_bit, end * cells_for_a_bit)
        for term in range(3):
            sums[3 * group + term] = end - start - terms[term] / cells_for_a_bit
        group += 1
        start = end
    for cell in range(0, int(reached * cells_for_a_bit) + 2, LANES):
        store_from(buffer, cell, 1.0)
    return group


@inline
def _in_cells(symbols: int, layers: int, cells_for_a_bit: float) -> int:
    """The nearest shift that keeps each bit on its layer."""
    if layers == 1:
        return math.floor(symbols * cells_for_a_bit + 0.5)
    layer = symbols % layers
    return layer + layers * math.floor((symbols * cells_for_a_bit - layer) / layers + 0.5)


@inline
def _multiply(buffer: Floats, first: int, end: float, band: Floats, place: int, period: int) -> None:
    """`end` may fall inside a cell, which then learns only its part."""
    step = LANES if period > LANES else LANES % period
    cell = first
    while cell + LANES <= int(end):
        store_from(buffer, cell, positive_maximum(load_from(buffer, cell) * load_from(band, place), _LEAST_DOUBT))
        cell += LANES
        place += step - period * (place + step >= period)
    doubt = 1 - _below(end, cell) * (1 - load_from(band, place))
    store_from(buffer, cell, positive_maximum(load_from(buffer, cell) * doubt, _LEAST_DOUBT))


@inline
def _sums_of_terms(buffer: Floats, start: float, end: float) -> tuple[float, float, float]:
    """Over these cells, of which the first and the last may count in part."""
    cell = int(start)
    inside = _below(end, cell) - _below(start, cell)
    x, x2, x8 = _terms(load_from(buffer, cell))
    first, second, third = inside * x, inside * x2, inside * x8
    cell += LANES
    while cell + LANES <= int(end):
        x, x2, x8 = _terms(load_from(buffer, cell))
        first, second, third = first + x, second + x2, third + x8
        cell += LANES
    inside = _below(end, cell)
    x, x2, x8 = _terms(load_from(buffer, cell))
    return lane_sum(first + inside * x), lane_sum(second + inside * x2), lane_sum(third + inside * x8)


@inline
def _terms(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    x2 = x * x
    x4 = x2 * x2
    return x, x2, x4 * x4


@inline
def _below(end: float, cell: int) -> Lanes:
    """The share of each cell, from this one on, that lies below `end`."""
    return clip(splat(end - cell) - lane_numbers(), 0.0, 1.0)
