"""What a code block's decoder has been told, and of which bits.

Each bit of the circular buffer has a *doubt*: x = exp(−0.545·γ), the first term of its entropy. It is 1 for a bit that
was never sent, and the doubts of a bit's copies multiply. The base graph's columns are not alike, so the *profile*
has the mean of each term in each of 16 groups of them.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._closed_forms import OF_ENTROPY
from evo.codes._nr.block import Block

# The column at which each group starts, for base graphs 1 and 2. A high rate ends in the first parity columns, and
# feels each of them.
GROUP_STARTS = np.array(
    [
        [2, 7, 12, 17, 22, 24, 25, 26, 27, 29, 32, 35, 40, 47, 56, 62, 68],
        [2, 4, 6, 8, 10, 12, 13, 14, 15, 17, 20, 23, 27, 33, 39, 45, 52],
    ]
)
GROUPS = GROUP_STARTS.shape[1] - 1


class Profile(NamedTuple):
    """Of some frames, which are the last axis."""

    terms: Floats  # `(3, groups, frames)`: the means of x, x² and x⁸. Filler bits count as known.
    levels: Floats  # The bits on one axis of a symbol: the mean over the rounds, by what each tells.
    twins: Floats  # The share that QAM symbols tell which were sent before just as they are.

    @classmethod
    def of(
        cls, block: Block, kind: Ints, doubts: Floats, levels: Floats | float = 1.0, twins: Floats | float = 0.0
    ) -> "Profile":
        """Each bit of the buffer has the row of `(kinds, frames)` of `doubts` that `kind` gives it."""
        kinds, frames = doubts.shape
        bounds = [block.position_of(column) for column in GROUP_STARTS[block.base_graph - 1]]
        counts = np.array([np.bincount(kind[start:end], minlength=kinds) for start, end in pairwise(bounds)])
        shares = counts / group_bits(block.base_graph, block.lifting)[:, None]
        squares = np.maximum(doubts * doubts, 1e-7)
        terms = shares.astype(doubts.dtype) @ np.array([doubts, squares, np.square(np.square(squares))])
        return cls(terms, np.broadcast_to(levels, frames), np.broadcast_to(twins, frames))

    def information(self, block: Block) -> Floats:
        """In bits."""
        entropies = np.tensordot(OF_ENTROPY, self.terms, 1)
        return block.buffer_bits - group_bits(block.base_graph, block.lifting) @ entropies

    def unsettled(self, block: Block) -> Floats:
        """Σ x·(1 − x). The variance of that information goes as this."""
        return group_bits(block.base_graph, block.lifting) @ (self.terms[0] - self.terms[1])


def group_bits(base_graph: int, lifting: int) -> Ints:
    return np.diff(GROUP_STARTS[base_graph - 1]) * lifting
