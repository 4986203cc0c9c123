"""Where a transport block's bits lie, as the kernels of `Abstraction` need it."""

import math
from typing import Any, NamedTuple

from evo._simd import inline
from evo._tables.surface.profile import GROUP_STARTS, GROUPS
from evo.codes._nr.block import LIFTINGS, lifting_index, position_of_column
from evo.codes._nr.segmented import code_blocks_of
from evo.codes._nr.sizes import SUBCARRIERS_PER_PRB


class Layout(NamedTuple):
    """Of its code blocks, which are alike."""

    base_graph: int
    blocks: int
    k: int
    lifting_index: int
    lifting: int
    buffer_bits: int
    in_a_pass: float  # The data symbols on one layer of a PRB, each time that the band is crossed.


@inline
def layout_of(block: Any, first_grant: Any) -> Layout:
    graph = int(block.base_graph)
    blocks, k = code_blocks_of(block.payload, graph)
    index = lifting_index(graph, k)
    buffer_bits = position_of_column(graph, k, LIFTINGS[index], GROUP_STARTS[graph - 1, GROUPS])
    # The reference signals are taken evenly from all OFDM symbols, so that every PRB has its share of the data.
    in_a_pass = first_grant.elements / math.ceil(first_grant.elements / SUBCARRIERS_PER_PRB)
    return Layout(graph, blocks, k, index, LIFTINGS[index], buffer_bits, in_a_pass)


@inline
def start_of_group(layout: Layout, group: int) -> int:
    """In the circular buffer."""
    return position_of_column(layout.base_graph, layout.k, layout.lifting, GROUP_STARTS[layout.base_graph - 1, group])


@inline
def symbols_of(grant: Any) -> int:
    return grant.prbs * grant.elements * grant.layers


@inline
def stretch_of(grant: Any, number: int, layout: Layout) -> tuple[int, int]:
    """A code block's first symbol, and how many it has. The last blocks get the elements that are left over."""
    each, left_over = divmod(grant.prbs * grant.elements, layout.blocks)
    with_more = layout.blocks - left_over
    return grant.layers * (number * each + max(number - with_more, 0)), grant.layers * (each + (number >= with_more))
