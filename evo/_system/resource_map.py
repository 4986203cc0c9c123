"""Where the link puts each bit, as far as the evolution has to know. It matters only without an interleaver.

With one, every codeword meets a fair sample of the resources, and every copy of a bit meets interferers and a place
in its symbol of its own. All that follows here is read from `Transmitter.sources` and `Grid.of_symbols`, by which the
link itself sends.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evo._arrays import Ints
from evo._laws.grid import Grid
from evo._system.transmitter import Transmitter

_PASSES_FOR_EVEN_USE = 4  # A code block that goes over the band so often meets all of it about equally.
_MOST_STRETCHES = 16  # The weakest of more is hardly weaker.
_NEARLY_WHOLE = 0.15  # A code block that lacks less of the band covers it.
_FEWEST_RESOURCES = 4  # That stand for a stretch.


class Symbols(NamedTuple):
    """A layer's bits and their signs, in the order in which they fill its symbols. As bytes, they can key a cache."""

    bits: bytes
    signs: bytes
    repeats: int  # The rounds that send each symbol just as it is.
    is_spread: bool


def repeats_symbols(sent: Transmitter) -> bool:
    """Does each round send the very symbols of the first?"""
    return sent.rounds > 1 and not sent.is_interleaved and len(set(sent.versions)) < 2


@lru_cache(maxsize=32)
def repeated_bits(sent: Transmitter, layer: int, uses_copies: bool) -> Symbols | None:
    """None unless bits are sent again in an order that is not random, where a weak bit of a symbol may stay weak.

    By rule (10), the rounds of a repeated symbol come to be demapped as one, so the first then stands for them all.
    """
    if uses_copies and repeats_symbols(sent):
        sent = sent.part(np.arange(sent.layers), rounds=1)
    if sent.is_interleaved or not sent.repeats:
        return None
    # A symbol's bits go to its two axes in turn.
    bit, sign = (each.reshape(-1, 2, sent.levels[layer]).swapaxes(1, 2) for each in sent.sources(layer))
    is_whole = (bit < sent.lengths[layer]).all(axis=(1, 2))
    if np.bincount(bit[is_whole].ravel()).max() == 1:
        return None
    repeats = sent.rounds if repeats_symbols(sent) else 1
    return Symbols(bit[is_whole].tobytes(), sign[is_whole].tobytes(), repeats, bool(sent.copies[layer] > 1))


@lru_cache(maxsize=32)
def share_of_repeated_interferers(sent: Transmitter) -> float:
    """Of a stream's symbols, those whose first bit has met the next stream's there before. The worst stream's."""
    if sent.is_interleaved or not sent.repeats:
        return 0.0
    streams = sent.antenna.shape[1]
    by_layer = (
        sent.sources(layer).bit.reshape(sent.rounds * sent.symbols, streams, -1) for layer in range(sent.layers)
    )
    first_bits = [stream for each in by_layer for stream in each[..., 0].T.astype(np.int64)]
    meetings = (own * (other.max() + 1) + other for own, other in pairwise(first_bits))
    return max((1 - len(np.unique(each)) / len(each) for each in meetings), default=0.0)


def code_blocks(sent: Transmitter, grid: Grid) -> list[int]:
    """For each layer: its code blocks, if each has a stretch of the band that is its own. Otherwise 1."""
    counts = [code.__codeword__()[1] for code in sent.codes]
    is_ordered = not sent.is_interleaved and grid.has_order
    are_uneven = [
        is_ordered and sent.symbols < _PASSES_FOR_EVEN_USE * count * grid.subcarriers * grid.times for count in counts
    ]
    return [counts[code] if are_uneven[code] else 1 for code in sent.code]


def stretches(sent: Transmitter, grid: Grid) -> list[Ints]:
    """For each code block, resources that stand for its own when weighted equally. All have as many in each round."""
    blocks = max(code_blocks(sent, grid))
    if blocks == 1:
        return [grid.sample(sent.symbols)]
    length = sent.symbols / blocks
    if grid.times > 1:
        runs = tuple((int(each * length), int((each + 1) * length)) for each in _telling_blocks(blocks, length, grid))
        return grid.standing_for(sent.symbols, runs)
    count = math.ceil(min(grid.enough / grid.subcarriers, 1) * length)
    count = min(max(count, _FEWEST_RESOURCES), int(length))
    starts = length * np.arange(blocks)
    by_place = starts[np.argsort(starts % grid.subcarriers)]
    kept = by_place[np.linspace(0, blocks, min(blocks, _MOST_STRETCHES), endpoint=False).astype(int)]
    resource = grid.of_symbols(sent.symbols).reshape(grid.rounds, -1)
    within = (np.arange(count) + 0.5) * length / count
    return [resource[:, (start + within).astype(int)].ravel() for start in kept]


def _telling_blocks(blocks: int, length: float, grid: Grid) -> list[int]:
    """Gains and their estimates are at their extremes at the start, in the middle and at the end of a round.

    At each of those, these are the code blocks that cover the band.
    """
    in_a_symbol = min(math.ceil(grid.subcarriers / length - _NEARLY_WHOLE), blocks)
    across = np.linspace(0, in_a_symbol, min(in_a_symbol, _MOST_STRETCHES // 3), endpoint=False).astype(int)
    cycles = grid.coherence.doppler * grid.times if grid.coherence else 0
    starts = np.linspace(0, blocks - in_a_symbol, min(3 + int(4 * cycles), _MOST_STRETCHES // len(across)))
    return np.unique(np.add.outer(starts.round().astype(int), across)).tolist()
