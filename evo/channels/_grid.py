"""Resources: the subcarriers of each fading block, and where symbols and pilots fall on them."""

from dataclasses import dataclass, replace

import numpy as np

from evo._arrays import Complexes, Ints

_SYMBOLS_FOR_EVEN_USE = 8
_SAMPLED_SUBCARRIERS = 256  # Of a band of which nothing is known.
_DRAWS_FOR_A_DELAY = 256


@dataclass(frozen=True)
class Grid:
    """Resource r is subcarrier r mod `subcarriers` of block r div `subcarriers`. Rounds share the blocks."""

    blocks: int = 1
    subcarriers: int = 1
    enough: int = 1  # So many evenly spaced subcarriers show all that the band has.
    rounds: int = 1
    enough_on_average: int | None = None  # Fewer, if they err as often one way as the other.

    @classmethod
    def of_any(cls, subcarriers: int) -> "Grid":
        return cls(1, subcarriers, _SAMPLED_SUBCARRIERS)

    @property
    def averaged(self) -> "Grid":
        """For a mean over many channels."""
        return replace(self, enough=self.enough_on_average or self.enough)

    def for_rounds(self, rounds: int) -> "Grid":
        return replace(self, blocks=self.blocks_in_a_round * rounds, rounds=rounds)

    @property
    def blocks_in_a_round(self) -> int:
        return self.blocks // self.rounds

    def resolving(self, gains: Complexes) -> "Grid":
        """For given gains, which may change faster across the band than this grid's own law does."""
        bands = gains[:: max(len(gains) // _DRAWS_FOR_A_DELAY, 1)].reshape(-1, self.subcarriers, *gains.shape[2:]) + 0j
        # From one subcarrier to the next, a gain changes by 2π times its root-mean-square delay, in OFDM symbols.
        turn = np.linalg.norm(np.diff(bands, axis=1)) / (np.linalg.norm(bands) or 1)
        return self if self.subcarriers * turn <= self.enough else replace(self, enough=_SAMPLED_SUBCARRIERS)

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
        if count == self.size and symbols >= _SYMBOLS_FOR_EVEN_USE * count:
            return np.arange(count)
        count = min(count if count < self.size else 4 * count, symbols) if self.size > 1 else 1
        return np.sort(self.of_symbols(symbols))[(2 * np.arange(count) + 1) * symbols // (2 * count)]

    def _in_each_round(self, resources: Ints) -> Ints:
        return np.add.outer(np.arange(0, self.size, self.size // self.rounds), resources).ravel()

    def pilot_comb(self, pilots: int) -> tuple[Ints, Ints]:
        """The subcarriers on which an antenna's pilots lie in each block, evenly spaced, and how many on each."""
        places, counts = np.unique((2 * np.arange(pilots) + 1) * self.subcarriers // (2 * pilots), return_counts=True)
        return places, counts
