"""Making lane arrays, and moving frames in and out of them."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evo._simd.jit import kernel
from evo._simd.lanes import load, prefetch, store, where_less
from evo._simd.symbols import LANES

LaneArray: TypeAlias = NDArray[np.float32]
ShortArray: TypeAlias = NDArray[np.int16]

_ROW_BYTES = 4 * LANES
_PREFETCH_ROWS = 64


def lane_array(*shape: int, fill: float = 0.0) -> LaneArray:
    """An array of `(*shape, LANES)` whose rows each sit in one cache line; numpy's own straddle two."""
    size = math.prod(shape) * LANES
    padded = np.empty(size + LANES, np.float32)
    start = -padded.ctypes.data % _ROW_BYTES // 4
    array = padded[start : start + size].reshape(*shape, LANES)
    array.fill(fill)
    return array


def short_array(*shape: int) -> ShortArray:
    """Zeros in the same layout with half the memory, for numbers in fixed point."""
    rows = math.prod(shape)
    return lane_array(-(-rows // 2)).view(np.int16).reshape(-1, LANES)[:rows].reshape(*shape, LANES)


@kernel
def fill_lanes(array: LaneArray, is_chosen: LaneArray, value: float) -> None:
    """Put `value` all down the lanes in which `is_chosen` is 1, and leave those in which it is 0."""
    chosen = load(is_chosen, 0)
    for row in range(len(array)):
        store(array, row, where_less(chosen, 0.5, load(array, row), value))


def copy_lane(source: LaneArray, lane: int, target: LaneArray, target_lane: int) -> None:
    """`target[..., target_lane] = source[..., lane]`, for arrays of one shape."""
    _copy_lane(source.reshape(-1, LANES), lane, target.reshape(-1, LANES), target_lane)


@kernel
def _copy_lane(source: LaneArray, lane: int, target: LaneArray, target_lane: int) -> None:
    for row in range(len(source)):
        prefetch(source, row + _PREFETCH_ROWS)
        prefetch(target, row + _PREFETCH_ROWS)
        target[row, np.uint64(target_lane)] = source[row, np.uint64(lane)]


def to_lanes(frames: NDArray[Any], fill: float = 0.0) -> LaneArray:
    """Up to `LANES` frames, `(frames, ...)`, as `(..., LANES)`. Spare lanes hold `fill`."""
    array = lane_array(*frames.shape[1:], fill=fill)
    array[..., : len(frames)] = np.moveaxis(frames, 0, -1)
    return array


def in_parts(values: NDArray[Any]) -> NDArray[np.float32]:
    """Complex numbers as kernels take them, with a last axis of the real and the imaginary part."""
    return np.ascontiguousarray(values, np.complex64)[..., None].view(np.float32)


def from_lanes(array: NDArray[Any], frames: int = LANES) -> NDArray[Any]:
    """A view of the first lanes as `(frames, ...)`."""
    return np.moveaxis(array[..., :frames], -1, 0)
