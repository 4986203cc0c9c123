"""Gaussian noise in lanes, by the method of Box and Muller."""

import math

import numpy as np

from evo._simd.arrays import LaneArray
from evo._simd.control import loop
from evo._simd.functions import log
from evo._simd.lanes import bit_field, maximum, sqrt
from evo._simd.memory import Array
from evo._simd.staging import staged
from evo._simd.symbols import LANES


def fill_normal(rng: np.random.Generator, noise: LaneArray) -> None:
    """Independent N(0, 1) values. A radius has 40 random bits, so the tail is true to about 7 deviations."""
    rows = noise.reshape(-1, LANES)
    pairs = len(rows) // 2
    words = rng.integers(2**64, size=pairs * LANES, dtype=np.uint64)
    staged(_to_normal)(words.view(np.float32).reshape(2, pairs, LANES), rows)
    rng.standard_normal(dtype=np.float32, out=rows[2 * pairs :])


def _to_normal(words: Array, rows: Array) -> None:
    for row in loop(pairs := words.shape[1]):
        first, second = words.lanes[0, row], words.lanes[1, row]
        fine = 256 * bit_field(first, 0, 8) + bit_field(second, 0, 8) + 0.5
        chance = (bit_field(first, 8, 24) + fine * 2.0**-16) * 2.0**-24
        half_angle = (bit_field(second, 8, 24) - (2**23 - 0.5)) * (math.pi / 2**24)
        radius, x = sqrt(maximum(-2 * log(chance), 0.0)), half_angle**2
        sine = 1 + x * (-1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x * (1 / 362880 - x * (1 / 39916800)))))
        cosine = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x * (1 / 40320 - x * (1 / 3628800)))))
        rows.lanes[row] = radius * (1 - 2 * (half_angle * sine) ** 2)
        rows.lanes[pairs + row] = radius * (2 * half_angle * sine * cosine)
