"""Resources: the subcarriers of each fading block, or of each OFDM symbol in it, and where data falls on them."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from evo._arrays import Complexes, Ints
from evo._laws.coherence import Coherence, representatives

_SYMBOLS_FOR_EVEN_USE = 8  # With so many on a resource, one more hardly counts.
_LEAST_SAMPLED_SUBCARRIERS = 256  # Of a measured band.
_MOST_CHANGE = 0.25  # In its gains, over their size, from one of those to the next.
_MOST_EVEN = 64  # A wider band has fewer degrees of freedom than evenly spaced subcarriers would take.
_FINE = 0.01
_ON_AVERAGE = 0.03  # It moves an error rate of 1e-2 by under 0.05 dB.
_DRAWS_FOR_A_DELAY = 256  # They give a stack's rate of change to a few percent.


@dataclass(frozen=True)
class Grid:
    """Resources run through the subcarriers, then through a block's `times`, then the blocks. Rounds share those."""

    blocks: int = 1
    subcarriers: int = 1
    enough: int = 1  # So many evenly spaced subcarriers show all that the band has.
    rounds: int = 1
    enough_on_average: int | None = None  # Fewer, if they err as often one way as the other.
    times: int = 1  # OFDM symbols in a block, where they differ. A round is then one block.
    strides: tuple[int, ...] = ()  # For each of those: 1 if all subcarriers have data, 2 if the odd ones, 0 if none.
    is_mixed: bool = False  # Its resources fade apart, so their order does not matter.
    coherence: Coherence | None = None  # Of the gains, by which few resources are chosen to stand for many.
    tolerance: float = _FINE  # The variance that this may add, over that of the fading itself.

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
        return replace(self, enough=self.subcarriers, enough_on_average=None, coherence=None)

    @property
    def averaged(self) -> "Grid":
        """For a mean over many channels."""
        return replace(self, enough=self.enough_on_average or self.enough, tolerance=_ON_AVERAGE)

    def for_rounds(self, rounds: int) -> "Grid":
        return replace(self, blocks=self.blocks_in_a_round * rounds, rounds=rounds)

    @property
    def blocks_in_a_round(self) -> int:
        return self.blocks // self.rounds

    @property
    def size(self) -> int:
        return self.blocks * self.times * self.subcarriers

    @property
    def has_order(self) -> bool:
        """Do neighbours within a block fade alike, and others not?"""
        return self.subcarriers * self.times > 1 and not self.is_mixed

    def locate(self, resources: Ints) -> tuple[Ints, Ints, Ints]:
        """The block, time and subcarrier of each."""
        block, within = np.divmod(resources, self.times * self.subcarriers)
        time, subcarrier = np.divmod(within, self.subcarriers)
        return block, time, subcarrier

    def of_symbols(self, symbols: int) -> Ints:
        """For rounds of this many, end to end.

        Blocks are runs of symbols, as nearly equal as they can be. Symbol j is on subcarrier j mod their number.
        """
        place = np.arange(symbols)
        if self.strides:
            stride = np.array(self.strides)[:, None]
            is_data = (stride > 0) & ((np.arange(self.subcarriers) + 1) % np.maximum(stride, 1) == 0)
            return self._in_each_round(np.flatnonzero(is_data))
        if self.times > 1:
            return self._in_each_round(place)
        return self._in_each_round(
            place * self.blocks_in_a_round // symbols * self.subcarriers + place % self.subcarriers
        )

    def sample(self, symbols: int) -> Ints:
        """Resources that, weighted equally, stand for those of a frame. Each round has as many."""
        if self.rounds > 1:
            return self._in_each_round(self.for_rounds(1).sample(symbols))
        is_wide = self.coherence and self.blocks == 1 and min(self.enough, self.subcarriers, symbols) > _MOST_EVEN
        if self.times > 1 or is_wide:
            return self.standing_for(symbols, ((0, symbols),))[0]
        count = self.blocks * min(self.enough, self.subcarriers)
        if count == self.size and (symbols >= _SYMBOLS_FOR_EVEN_USE * count or symbols % count == 0):
            return np.arange(count)
        count = min(count, symbols) if count < self.size else symbols
        return np.sort(self.of_symbols(symbols))[(2 * np.arange(count) + 1) * symbols // (2 * count)]

    @lru_cache(maxsize=32)  # noqa: B019
    def standing_for(self, symbols: int, runs: tuple[tuple[int, int], ...]) -> list[Ints]:
        """The same for each run of a round's symbols, from its start to its end. All get as many."""
        resources = [self.of_symbols(symbols)[slice(*run)] for run in runs]
        if self.coherence is None:
            count = min(map(len, resources))
            return [self._in_each_round(each[:count]) for each in resources]
        places = [self.locate(each)[1:] for each in resources]
        chosen = representatives(self.coherence, places, self.times, self.tolerance)
        return [self._in_each_round(np.sort(each[own])) for each, own in zip(resources, chosen, strict=True)]

    def _in_each_round(self, resources: Ints) -> Ints:
        return np.add.outer(np.arange(0, self.size, self.size // self.rounds), resources).ravel()
