"""Scrambled Sobol points, which are spread more evenly than random ones.

SciPy's are in `scipy.stats`. Importing that adds 0.8 s of CPU to the 1.4 s of a whole `evo assess` (SciPy 1.17.1).
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from evo._arrays import Complexes, Floats, Ints

# Later dimensions of a Sobol sequence are no better than random ones, and slow to set up.
_EVEN_DIMENSIONS = 128
_BITS = 30


def even_points(count: int, dimensions: int, seed: int) -> Floats:
    """Uniform numbers, of which the first columns are the most even. `count` must be a power of two."""
    rng = np.random.default_rng(seed).spawn(1)[0]
    directions = sobol_directions(min(dimensions, _EVEN_DIMENSIONS))
    # Matoušek's scramble: the whole is shifted, and each bit flips a random set of the bits below it.
    bits = 1 << np.arange(_BITS)
    points = rng.integers(2, size=(1, *directions.shape), dtype=np.uint32) @ bits
    flips = bits | (bits[::-1] @ np.tril(rng.integers(2, size=(*directions.shape, _BITS), dtype=np.uint32)))[:, ::-1]
    directions = np.bitwise_xor.reduce(np.where(directions[..., None] & bits, flips[:, None], 0), axis=2)
    for direction in directions.T[: count.bit_length() - 1]:
        points = np.vstack([points, points[::-1] ^ direction])
    rest = np.random.default_rng(seed).random((count, dimensions - len(directions)))
    return np.hstack([points / (1 << _BITS), rest]).clip(1e-9, 1 - 1e-9)


@cache
def sobol_directions(dimensions: int) -> Ints:
    """`(dimensions, bits)`, as fractions in fixed point."""
    rows = [[1] * _BITS]
    for line in Path(__file__).with_name("sobol.txt").read_text().splitlines()[2 : dimensions + 1]:
        polynomial, *row = map(int, line.split())
        degree = len(row)
        while len(row) < _BITS:
            row.append(row[-degree])
            for lag in range(1, degree + 1):
                row[-1] ^= (polynomial >> (degree - lag) & 1) * row[-1 - lag] << lag
        rows.append(row)
    return np.array(rows)[:dimensions] << np.arange(_BITS)[::-1]


def even_normals(count: int, gains: int, extra: int, seed: int, gains_first: bool = False) -> tuple[Complexes, Floats]:
    """Unit complex Gaussians, and `extra` real ones. The most even dimensions go to what matters most."""
    points = even_points(count, 2 * gains + extra, seed)
    if gains_first:
        power, normal, phase = np.split(points, [gains, gains + extra], axis=1)
    else:
        normal, power, phase = np.split(points, [extra, extra + gains], axis=1)
    size = np.sqrt(-np.log(power).astype(np.float32))
    turn = (2 * np.pi * phase).astype(np.float32)
    return np.stack([size * np.cos(turn), size * np.sin(turn)], axis=-1).view(np.complex64)[..., 0], ndtri(normal)
