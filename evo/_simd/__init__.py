"""Sixteen float32 values that a kernel treats as one number: a Monte Carlo frame in each lane.

A lane array is C-contiguous float32 with a last axis of `LANES`. A short array is the same in int16. A `kernel` is
typed by numba, and addresses them by row, as if every other axis were flattened. A `staged` one indexes them by axis.
"""

from evo._simd.arrays import (
    LaneArray,
    ShortArray,
    copy_lane,
    fill_lanes,
    from_lanes,
    in_parts,
    lane_array,
    short_array,
    to_lanes,
)
from evo._simd.control import Counter, Variable, choose, least, loop, repeating, total, when
from evo._simd.functions import clip, exp, interpolate, interpolate2, log, polynomial, positive_clip, rough_exp2
from evo._simd.jit import inline, kernel
from evo._simd.lanes import (
    Lanes,
    Registers,
    any_positive,
    lanewise,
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
from evo._simd.memory import Array, Record, Records, local
from evo._simd.staging import staged
from evo._simd.symbols import LANES, Whole

__all__ = [
    "LANES",
    "Array",
    "Counter",
    "LaneArray",
    "Lanes",
    "Record",
    "Records",
    "Registers",
    "ShortArray",
    "Variable",
    "Whole",
    "any_positive",
    "choose",
    "clip",
    "copy_lane",
    "exp",
    "fill_lanes",
    "from_lanes",
    "in_parts",
    "inline",
    "interpolate",
    "interpolate2",
    "kernel",
    "lane_array",
    "lanewise",
    "least",
    "load",
    "load_short",
    "local",
    "log",
    "loop",
    "maximum",
    "minimum",
    "polynomial",
    "positive_clip",
    "positive_maximum",
    "prefetch",
    "registers",
    "repeating",
    "rough_exp2",
    "rough_reciprocal",
    "short_array",
    "splat",
    "sqrt",
    "staged",
    "store",
    "store_short",
    "to_lanes",
    "total",
    "when",
    "where_less",
]
