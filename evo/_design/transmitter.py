"""What is sent: which bits of each layer leave which antenna, on which symbols, at what power."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evo._arrays import Floats, Ints
from evo.codes import Code, Convolutional, Turbo
from evo.codes._interleavers import random_interleaver


@dataclass(frozen=True, eq=False)
class Transmitter:
    """A row for each layer, strongest first as the receiver takes them, and a column for each of its streams."""

    codes: tuple[Code, ...]  # Those that differ.
    code: Ints  # Which of them each layer has.
    listed: Ints  # Each layer's place among the design's powers.
    user: Ints
    power: Floats  # Each layer's share of the mean received power, which each of its streams has.
    antenna: Ints  # (layers, streams), over the antennas of all users.
    sections: int  # 1 if every stream sends the whole codeword. Otherwise each sends a section of its own.
    is_split_at_random: bool  # The sections then take no account of the code.
    spreading: int  # Copies of the longest codeword in a stream. Shorter ones repeat to fill it.
    symbols: int  # Channel uses for data. Known bits fill the last if the longest code does not.
    symbol_bits: int

    @property
    def layers(self) -> int:
        return len(self.power)

    @property
    def axes(self) -> int:
        """Real streams in a complex symbol: 1 for BPSK, and otherwise 2."""
        return min(self.symbol_bits, 2)

    @cached_property
    def layer_codes(self) -> tuple[Code, ...]:
        return tuple(self.codes[code] for code in self.code)

    @cached_property
    def info_bits(self) -> int:
        return sum(code.info_bits for code in self.layer_codes)

    @cached_property
    def lengths(self) -> Ints:
        return np.array([code.length for code in self.codes])[self.code]

    @cached_property
    def copies(self) -> Floats:
        """How often, on average, a stream of each layer sends each of its bits."""
        filling = self.symbols * self.symbol_bits * self.sections / self.lengths
        return np.where(self.lengths == self.lengths.max(), self.spreading, filling)

    @property
    def repeats(self) -> bool:
        """Is any bit sent more than once?"""
        return bool(self.antenna.shape[1] > self.sections or self.copies.max() > 1)

    @property
    def user_power(self) -> Floats:
        return np.asarray(np.bincount(self.user, self.power), float)

    def as_listed(self, values: Any) -> Any:
        """Put a last axis of layers back in the order of the design's powers."""
        return values[..., np.argsort(self.listed)]

    def sources(self, layer: int) -> Ints:
        """`[symbol, stream × bit]`: the coded bit that is sent there. The longest length stands for a known +1."""
        slots, known, sections = self.symbols * self.symbol_bits, self.lengths.max(), self._sections(layer)
        sent = np.full((self.antenna.shape[1], slots), known, np.int32)
        for stream, row in enumerate(sent):
            bits = sections[stream % self.sections]
            filled = min(self.spreading * len(bits), slots) if self.lengths[layer] == known else slots
            row[:filled] = np.resize(bits, filled) if len(bits) else known
            # A random section that is sent once is in a random order already.
            if self.sections == 1 or not self.is_split_at_random or self.copies[layer] > 1:
                row[:] = row[random_interleaver(slots, layer, stream)]
        return sent.reshape(-1, self.symbols, self.symbol_bits).swapaxes(0, 1).reshape(self.symbols, -1)

    def _sections(self, layer: int) -> list[Ints]:
        length, count = int(self.lengths[layer]), self.sections
        if count == 1:
            return [np.arange(length)]
        if self.is_split_at_random:
            if self.copies[layer] > 1:
                return np.array_split(random_interleaver(length, layer, 0), count)
            order = random_interleaver(self.symbols * self.symbol_bits * count, layer, 0)
            return np.split(np.minimum(order, length), count)
        section = section_of_bits(self.codes[self.code[layer]], count)
        return [np.flatnonzero(section == each) for each in range(count)]


def is_split_by_output(code: Code, sections: int) -> bool:
    """Are the sections made of the encoder's outputs, so that they are not alike?"""
    is_whole_turbo = isinstance(code, Turbo) and "0" not in "".join(code.puncture or ()) and sections == 3
    return sections > 1 and (isinstance(code, Convolutional) or is_whole_turbo)


def section_of_bits(code: Code, sections: int) -> Ints:
    """A convolutional code's bits go to the sections in turn, which gives each output its own where the numbers fit.

    A turbo code on three antennas has the data on one and a parity on each other. Any other codeword is dealt at
    random, since an even pattern slows an iterative decoder.
    """
    in_turn = np.arange(code.length) % sections
    if not is_split_by_output(code, sections):
        return in_turn[random_interleaver(code.length, sections)]
    if isinstance(code, Turbo):
        in_turn[: 3 * code.info_bits].sort()
    return in_turn
