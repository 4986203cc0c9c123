"""Sixteen float32 values that numba treats as one number: a Monte Carlo frame in each lane.

A lane array is C-contiguous float32 with a last axis of `LANES`. Kernels address it by row, as if
every other axis were flattened. A short array is the same in int16.
"""

from evo._simd.arrays import LaneArray, ShortArray, copy_lane, fill_lanes, from_lanes, lane_array, short_array, to_lanes
from evo._simd.functions import clip, exp, interpolate, interpolate2, log, positive_clip, rough_exp2
from evo._simd.jit import inline, kernel
from evo._simd.lanes import (
    LANES,
    Lanes,
    Registers,
    any_positive,
    lane_of,
    load,
    load_short,
    maximum,
    minimum,
    positive_maximum,
    prefetch,
    registers,
    rough_reciprocal,
    splat,
    sqrt,
    store,
    store_short,
    where_less,
)
from evo._simd.records import by_reference

__all__ = [
    "LANES",
    "LaneArray",
    "Lanes",
    "Registers",
    "ShortArray",
    "any_positive",
    "by_reference",
    "clip",
    "copy_lane",
    "exp",
    "fill_lanes",
    "from_lanes",
    "inline",
    "interpolate",
    "interpolate2",
    "kernel",
    "lane_array",
    "lane_of",
    "load",
    "load_short",
    "log",
    "maximum",
    "minimum",
    "positive_clip",
    "positive_maximum",
    "prefetch",
    "registers",
    "rough_exp2",
    "rough_reciprocal",
    "short_array",
    "splat",
    "sqrt",
    "store",
    "store_short",
    "to_lanes",
    "where_less",
]
