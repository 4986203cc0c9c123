"""Resources: the subcarriers of each fading block, and where symbols fall on them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from evo._arrays import Complexes, Ints

_SYMBOLS_FOR_EVEN_USE = 8  # With so many on a resource, one more hardly counts.
_LEAST_SAMPLED_SUBCARRIERS = 256  # Of a measured band.
_MOST_CHANGE = 0.25  # In its gains, over their size, from one of those to the next.
_DRAWS_FOR_A_DELAY = 256  # They give a stack's rate of change to a few percent.


@dataclass(frozen=True)
class Grid:
    """Resource r is subcarrier r mod `subcarriers` of block r div `subcarriers`. Rounds share the blocks."""

    blocks: int = 1
    subcarriers: int = 1
    enough: int = 1  # So many evenly spaced subcarriers show all that the band has.
    rounds: int = 1
    enough_on_average: int | None = None  # Fewer, if they err as often one way as the other.

    @classmethod
    def of_stack(cls, gains: Complexes) -> "Grid":
        """For `(draws, subcarriers, rx, antennas)`. The faster they change across the band, the more are sampled."""
        subcarriers = gains.shape[1]
        some = gains[:: max(len(gains) // _DRAWS_FOR_A_DELAY, 1)]
        change = np.linalg.norm(np.diff(some, axis=1)) / (np.linalg.norm(some) or 1)
        return cls(1, subcarriers, max(math.ceil(subcarriers * change / _MOST_CHANGE), _LEAST_SAMPLED_SUBCARRIERS))

    @property
    def unsampled(self) -> "Grid":
        """For one given channel, on which no error of sampling would average out."""
        return replace(self, enough=self.subcarriers, enough_on_average=None)

    @property
    def averaged(self) -> "Grid":
        """For a mean over many channels."""
        return replace(self, enough=self.enough_on_average or self.enough)

    def for_rounds(self, rounds: int) -> "Grid":
        return replace(self, blocks=self.blocks_in_a_round * rounds, rounds=rounds)

    @property
    def blocks_in_a_round(self) -> int:
        return self.blocks // self.rounds

    @property
    def size(self) -> int:
        return self.blocks * self.subcarriers

    def of_symbols(self, symbols: int) -> Ints:
        """For rounds of this many, end to end.

        Blocks are runs of symbols, as nearly equal as they can be. Symbol j is on subcarrier j mod their number.
        """
        place = np.arange(symbols)
        return self._in_each_round(
            place * self.blocks_in_a_round // symbols * self.subcarriers + place % self.subcarriers
        )

    def sample(self, symbols: int) -> Ints:
        """Resources that, weighted equally, stand for those of a frame. Each round has as many."""
        if self.rounds > 1:
            return self._in_each_round(self.for_rounds(1).sample(symbols))
        count = self.blocks * min(self.enough, self.subcarriers)
        if count == self.size and (symbols >= _SYMBOLS_FOR_EVEN_USE * count or symbols % count == 0):
            return np.arange(count)
        count = min(count, symbols) if count < self.size else symbols
        return np.sort(self.of_symbols(symbols))[(2 * np.arange(count) + 1) * symbols // (2 * count)]

    def _in_each_round(self, resources: Ints) -> Ints:
        return np.add.outer(np.arange(0, self.size, self.size // self.rounds), resources).ravel()
