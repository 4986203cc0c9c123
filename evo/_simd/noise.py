"""Gaussian noise in lanes, by the method of Box and Muller."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evo._simd.arrays import LaneArray
from evo._simd.functions import log
from evo._simd.jit import kernel
from evo._simd.lanes import load, maximum, sqrt, store
from evo._simd.symbols import LANES


def fill_normal(rng: np.random.Generator, noise: LaneArray) -> None:
    """Independent N(0, 1) values. A radius has 40 random bits, so the tail is true to about 7 deviations."""
    rows = noise.reshape(-1, LANES)
    pairs = len(rows) // 2
    words = rng.integers(2**64, size=pairs * LANES, dtype=np.uint64).view(np.uint32).reshape(2, -1)
    _uniforms(words[0], words[1], rows[:pairs].reshape(-1), rows[pairs : 2 * pairs].reshape(-1))
    _to_normal(rows, pairs)
    rng.standard_normal(dtype=np.float32, out=rows[2 * pairs :])


@kernel
def _uniforms(first: NDArray[Any], second: NDArray[Any], chance: NDArray[Any], angle: NDArray[Any]) -> None:
    """`chance` is in (0, 1], and `angle` in (-π/2, π/2)."""
    for i in range(len(chance)):
        fine = np.float32(np.int32((first[i] & 255) << 8 | second[i] & 255)) + np.float32(0.5)
        chance[i] = (np.float32(np.int32(first[i] >> 8)) + fine * np.float32(2.0**-16)) * np.float32(2.0**-24)
        angle[i] = (np.float32(np.int32(second[i] >> 8)) - np.float32(2**23 - 0.5)) * np.float32(math.pi / 2**24)


@kernel
def _to_normal(rows: LaneArray, pairs: int) -> None:
    for row in range(pairs):
        radius, half = sqrt(maximum(-2 * log(load(rows, row)), 0.0)), load(rows, pairs + row)
        x = half * half
        sine = half * (1 + x * (-1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x * (1 / 362880 - x * (1 / 39916800))))))
        cosine = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x * (1 / 40320 - x * (1 / 3628800)))))
        store(rows, row, radius * (1 - 2 * sine * sine))
        store(rows, pairs + row, radius * (2 * sine * cosine))
