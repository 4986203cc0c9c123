"""Array types, and decibels."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bits: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]

NEPERS_PER_DB = math.log(10) / 10
GOLDEN = (5**0.5 - 1) / 2  # Its multiples, modulo 1, spread as evenly as any can.
TINY = 1e-300  # Keeps a logarithm or a quotient finite, in double precision.


def from_db(decibels: ArrayLike) -> Any:
    return 10 ** (np.asarray(decibels, float) / 10)


def to_db(ratio: ArrayLike) -> Any:
    return 10 * np.log10(ratio)


def root_between(rising: Callable[[Any, Any], Floats], low: Any, high: Any, each: Any, tolerance: float) -> Floats:
    """For every element of `each`, the x at which `rising(x, each)` passes zero, or else the nearer end."""
    from scipy.optimize.elementwise import find_root

    found = find_root(rising, (low, high), args=(each,), tolerances={"xatol": tolerance})
    nearer_end = np.where(found.f_bracket[0] > 0, low, high)
    return np.asarray(np.where(found.success, found.x, nearer_end))
