"""Blocks whose version 0 never came. Whether the others can ever be decoded is a cliff, which no surface follows."""

from functools import lru_cache

import numpy as np

from evo._arrays import Floats, Ints
from evo.codes._nr.block import Block
from evo.codes._nr.segmented import code_blocks_of
from evo.nr._state import History

_LOST_ANYWAY = 0.999


def hopeless_links(history: History, bler: Floats) -> Ints:
    """Those that seem to have a chance, but whose decoder would stall even without noise."""
    is_heard = history.grants["is_heard"] > 0
    has_data = (is_heard & (history.grants["version"] == 0)).any(axis=1)
    in_doubt = np.flatnonzero(~has_data & (bler > 0) & (bler < _LOST_ANYWAY))
    return np.array([link for link in in_doubt.tolist() if _is_hopeless(history, link)], np.intp)


def _is_hopeless(history: History, link: int) -> bool:
    _, payload, base_graph, _ = history.blocks[link].item()
    blocks, k = code_blocks_of(payload, base_graph)
    rounds = frozenset(
        (version, prbs * elements // blocks * layers * symbol_bits)
        for prbs, layers, elements, symbol_bits, version, is_heard in history.grants[link].tolist()
        if is_heard
    )
    return _stalls(Block(base_graph, k), rounds)


@lru_cache(maxsize=2**14)
def _stalls(block: Block, rounds: frozenset[tuple[int, int]]) -> bool:
    """Each round is its version and its length."""
    sent = [block.positions(version, length, 1) for version, length in rounds if length]
    return not sent or bool(block.sending(np.unique(np.concatenate(sent))).loses_data)
