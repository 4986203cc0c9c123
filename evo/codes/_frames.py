"""Users' arrays of frames: checked, and moved into and out of lanes without a copy on the way."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evo._arguments import as_array
from evo._arrays import Bits, Floats, Ints
from evo._errors import InputError
from evo._simd import LANES, LaneArray, clip, exp, kernel, lane_array, load, store

# Rows are transposed this many at a time, while they stay in the nearest cache.
_BLOCK = 128


def as_frames(name: str, values: ArrayLike, width: int) -> NDArray[Any]:
    array = as_array(name, values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: give real numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise InputError(f"{name}: the shape must be (frames, {width}), not {array.shape}")
    return array.reshape(-1, width)


def put_odds(llr: NDArray[Any], limit: float, odds: LaneArray) -> None:
    """From up to `LANES` frames of LLRs, which are limited to ±`limit`. Spare lanes get certain zeros."""
    llr = np.ascontiguousarray(llr, np.float32 if llr.dtype == np.float32 else np.float64)
    if np.isnan(llr.min()):
        raise InputError("llr: contains NaN; replace it (an LLR of 0 means an erased bit)")
    _put_odds(llr, limit, odds)


@kernel
def _put_odds(llr: Floats, limit: float, odds: LaneArray) -> None:
    frames, length = llr.shape
    for first in range(0, length, _BLOCK):
        end = min(first + _BLOCK, length)
        if frames < LANES:
            for row in range(first, end):
                store(odds, row, limit)
        for lane in range(frames):
            for row in range(np.uint64(first), np.uint64(end)):
                odds[row, lane] = llr[lane, row]
        for row in range(first, end):
            store(odds, row, exp(clip(load(odds, row), -limit, limit)))


def take_decisions(channel: LaneArray, extrinsic: LaneArray, rows: Ints, bits: Bits) -> None:
    """Fill up to `LANES` frames of `bits`, from the posterior odds at `rows`."""
    _take_decisions(channel, extrinsic, rows, bits, lane_array(_BLOCK))


@kernel
def _take_decisions(channel: LaneArray, extrinsic: LaneArray, rows: Ints, bits: Bits, scratch: LaneArray) -> None:
    for first in range(0, len(rows), _BLOCK):
        end = min(first + _BLOCK, len(rows))
        for bit in range(first, end):
            store(scratch, bit - first, load(channel, rows[bit]) * load(extrinsic, rows[bit]))
        for lane in range(len(bits)):
            for bit in range(np.uint64(first), np.uint64(end)):
                bits[lane, bit] = scratch[bit - np.uint64(first), lane] < 1
