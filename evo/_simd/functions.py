"""Elementary functions and table look-ups in lanes, accurate to float32."""

import math
from typing import Any

from evo._simd.lanes import (
    Lanes,
    floor,
    lanewise,
    maximum,
    minimum,
    positive_maximum,
    positive_minimum,
    split_exponent,
    times_power_of_two,
)
from evo._simd.memory import Array
from evo._simd.symbols import ROUNDER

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


@lanewise
def interpolate(table: Any, position: Lanes) -> Lanes:
    """A float32 vector read at a fractional index, linearly, and held constant past its ends."""
    return _between(table, *_locate(position, table.shape[0]))


def interpolate2(table: Array, row: Lanes, column: Lanes) -> Lanes:
    """The same for a matrix."""
    (i, down), (j, across) = _locate(row, table.shape[0]), _locate(column, width := table.shape[1])
    upper = _between(table, index := i * width + j, across)
    return upper + down * (_between(table.after(1), index, across) - upper)


def _between(table: Array, index: Lanes, fraction: Lanes) -> Lanes:
    left, right = table.pair_at(index)
    return left + fraction * (right - left)


def _locate(position: Lanes, size: Any) -> tuple[Lanes, Lanes]:
    inside = clip(position, 0.0, size - 1)
    index = minimum(floor(inside), size - 2)
    return index, inside - index
