"""Elementary functions in lanes, accurate to float32, also under NumPy's names; and look-ups in tables."""

import math
from typing import Any

import numpy as np

from evo._simd.control import choose
from evo._simd.lanes import (
    Lanes,
    floor,
    lanewise,
    maximum,
    minimum,
    positive_maximum,
    positive_minimum,
    split_exponent,
    sqrt,
    times_power_of_two,
)
from evo._simd.memory import Array
from evo._simd.symbols import NUMPY_FUNCTIONS, ROUNDER, Mask, Vector, as_vector, builder

_LN2 = math.log(2)


@lanewise
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return minimum(maximum(x, low), high)


@lanewise
def positive_clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """A cheaper `clip`, for positive limits."""
    return positive_minimum(positive_maximum(x, low), high)


def polynomial(x: Lanes, *terms: Lanes) -> Lanes:
    """From the constant term up, by Estrin's scheme, whose steps wait on each other less than Horner's do."""
    if len(terms) == 1:
        return terms[0]
    pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
    return polynomial(x * x, *pairs, *terms[2 * len(pairs) :])


@lanewise
def exp(x: Lanes) -> Lanes:
    """eˣ for |x| < 87, with a relative error under 1e-5."""
    rounded = x * (1 / _LN2) + ROUNDER
    r = x - (rounded - ROUNDER) * _LN2
    return times_power_of_two(polynomial(r, 1, 1, 1 / 2, 1 / 6, 1 / 24, 1 / 120), rounded)


@lanewise
def rough_exp2(x: Lanes, scale: Lanes) -> Lanes:
    """2^(x·scale) for |x·scale| < 125, with a relative error under 1.1e-4: enough where x has only 16 bits."""
    rounded = x * scale + ROUNDER
    r = x * scale - (rounded - ROUNDER)
    return times_power_of_two(1 + r * (0.69328289 + r * (0.24221098 + r * 0.05500910)), rounded)


@lanewise
def log(x: Lanes) -> Lanes:
    """ln x for positive, normal x, by the series of 2·artanh."""
    mantissa, twos = split_exponent(x, math.sqrt(0.5))
    r = (mantissa - 1) / (mantissa + 1)
    return twos * _LN2 + r * polynomial(r * r, 2, 2 / 3, 2 / 5, 2 / 7)


def _where(condition: Any, if_true: Lanes, if_false: Lanes) -> Lanes:
    if isinstance(condition, Mask):
        return Vector(builder().select(condition.code, as_vector(if_true), as_vector(if_false)))
    return choose(condition, if_true, if_false)


NUMPY_FUNCTIONS.update({np.exp: exp, np.log: log, np.sqrt: sqrt, np.floor: floor})
NUMPY_FUNCTIONS.update({np.minimum: minimum, np.maximum: maximum, np.clip: clip, np.where: _where})


@lanewise
def interpolate(table: Any, position: Lanes) -> Lanes:
    """A float32 vector read at a fractional index, linearly, and held constant past its ends. NumPy may call it too."""
    return _between(table, *_locate(position, table.shape[0]))


def interpolate2(table: Any, row: Lanes, column: Lanes) -> Lanes:
    """The same for a matrix."""
    height, width = table.shape
    i, down = _locate(row, height)
    j, across = _locate(column, width)
    upper = _between(table, i * width + j, across)
    lower = _between(table.after(1) if isinstance(table, Array) else table[1:], i * width + j, across)
    return upper + down * (lower - upper)


def _between(table: Any, index: Lanes, fraction: Lanes) -> Lanes:
    if isinstance(table, Array):
        left, right = table.pair_at(index)
    else:
        left, right = table.take([index.astype(int), index.astype(int) + 1])
    return left + fraction * (right - left)


def _locate(position: Lanes, size: Any) -> tuple[Lanes, Lanes]:
    inside = np.clip(position, 0.0, size - 1)
    index = np.minimum(np.floor(inside), size - 2)
    return index, inside - index
