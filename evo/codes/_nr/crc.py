"""The cyclic redundancy checks of 3GPP TS 38.212, clause 5.1, on signs in lanes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from evo._arrays import Flags
from evo._simd import LANES, LaneArray, kernel, lane_array


@dataclass(frozen=True)
class Crc:
    generator: int

    @property
    def bits(self) -> int:
        return self.generator.bit_length() - 1

    def attached(self, data: LaneArray) -> LaneArray:
        word = lane_array(len(data) + self.bits, fill=1.0)
        word[: len(data)] = data
        word[len(data) :] = 1.0 - 2.0 * (self._remainder(word) >> np.arange(self.bits)[::-1, None] & 1)
        return word

    def passes(self, word: LaneArray) -> Flags:
        return np.asarray(self._remainder(word) == 0)

    def _remainder(self, word: LaneArray) -> NDArray[np.int32]:
        remainder = np.zeros(LANES, np.int32)
        _add_powers(word, _powers(self.generator, len(word)), remainder)
        return remainder


CRC16, CRC24A, CRC24B = Crc(0x11021), Crc(0x1864CFB), Crc(0x1800063)
NO_CRC = Crc(1)


@lru_cache(maxsize=8)
def _powers(generator: int, count: int) -> NDArray[np.int32]:
    """The remainder of each power of D, the highest first."""
    powers, power = [], 1
    for _ in range(count):
        powers.append(power := min(power, power ^ generator))
        power <<= 1
    return np.array(powers[::-1], np.int32)


@kernel
def _add_powers(signs: LaneArray, powers: NDArray[np.int32], remainder: NDArray[np.int32]) -> None:
    for row, power in enumerate(powers):
        for lane in range(LANES):
            remainder[lane] ^= power * (signs[row, lane] < 0)
