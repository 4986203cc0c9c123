"""What every elementary signal estimator keeps: the mean of each sent stream, and the interference that is left.

It tracks y - E(y) and Cov(y) for every symbol, as `moments`: first the residual in each dimension, then
the lower triangle of the covariance. A stream's `shape` has the same layout, for its column h and hhᵀ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from evo._arrays import Ints
from evo._link.copies import MEAN_STEPS
from evo._link.frames import Frames
from evo._simd import (
    LaneArray,
    ShortArray,
    kernel,
    lane_array,
    load,
    load_short,
    registers,
    short_array,
    splat,
    store,
    store_short,
    where_less,
)

# Below this noise variance, rounding in the running sums would show, so each iteration rebuilds them.
_REBUILD_BELOW_NOISE = 5e-4


class Estimator(ABC):
    """Turns the received signal into LLRs, a layer at a time."""

    def __init__(self, resource: Ints, frames: Frames, is_parallel: bool, is_binary: bool = True) -> None:
        """In parallel, every layer is estimated from what was known when the iteration began.

        A binary stream's variance follows from its mean. Any other's is kept beside it.
        """
        self._resource, self._frames = resource, frames
        layers, resources, streams, dimensions, _ = frames.columns.shape
        self._triangle = np.tril_indices(dimensions)
        symbols, width = len(self._resource), dimensions + len(self._triangle[0])
        self._means = short_array(layers, symbols, streams)
        self._variances = [None if is_binary else lane_array(symbols * streams, fill=1.0) for _ in range(layers)]
        self._moments = lane_array(symbols, width)
        self._seen = lane_array(symbols, width) if is_parallel else self._moments
        self._shapes = lane_array(layers, resources, streams, width)
        self._unknown = lane_array(resources, width - dimensions)  # The streams' covariance while all means are 0.
        # 0 in a lane whose frame is new. Its stored means then read as 0, which saves clearing them.
        self._kept = lane_array()
        self._move = _moving_kernel(dimensions)

    def begin_iteration(self, is_new: LaneArray) -> None:
        """`is_new` is 1 in lanes where `frames` has just been given another super-frame."""
        self._kept[:] = 1 - is_new
        (received, columns, noise, *_), (row, column) = self._frames, self._triangle
        for lane in np.flatnonzero(is_new).tolist():
            self._meet(lane)
        noise_alone = np.tile(noise * (row == column)[:, None], (columns.shape[1], 1, 1))
        if noise.min() < _REBUILD_BELOW_NOISE:
            _restart(received, self._resource, noise_alone, lane_array(), self._moments)
            for means, variances, shapes in zip(self._means, self._variances, self._shapes, strict=True):
                self._move(means, means, variances, variances, True, self._kept, shapes, self._resource, self._moments)
        elif is_new.any():
            _restart(received, self._resource, noise_alone + self._unknown, self._kept, self._moments)
        if self._seen is not self._moments:
            self._seen[:] = self._moments

    @abstractmethod
    def estimate(self, layer: int, llr: ShortArray) -> None:
        """Give the LLR of each of the layer's streams in each symbol."""

    def feed_back(self, layer: int, means: ShortArray, variances: LaneArray | None = None) -> None:
        """Take the layer's new means."""
        changes = means, self._means[layer], variances, self._variances[layer]
        self._move(*changes, False, self._kept, self._shapes[layer], self._resource, self._moments)

    def _meet(self, lane: int) -> None:
        """Prepare for the gains of a lane's new frame."""
        own, (row, column) = self._frames.columns[..., lane].copy(), self._triangle
        products = own[..., row] * own[..., column]
        self._shapes[..., lane] = np.concatenate([own, products], axis=-1)
        self._unknown[..., lane] = products.sum(axis=(0, 2))


@cache
def _moving_kernel(dimensions: int) -> Callable[..., None]:
    width = dimensions * (dimensions + 3) // 2

    @kernel
    def move(
        new_means: ShortArray,
        means: ShortArray,
        new_variances: LaneArray | None,
        variances: LaneArray | None,
        is_absent: bool,
        kept: LaneArray,
        shapes: LaneArray,
        resource: Ints,
        moments: LaneArray,
    ) -> None:
        """Change a layer's `means`, and the moments with them. If it `is_absent` from the moments, put it in."""
        symbols, streams, _ = means.shape
        keep, change = load(kept, 0), registers(width)
        for symbol in range(symbols):
            first = resource[symbol] * streams
            for i in range(width):
                change[i] = splat(0.0)
            for stream in range(streams):
                slot = symbol * streams + stream
                old = load_short(means, slot) * keep
                if is_absent:
                    shift, widening = -old, MEAN_STEPS**2 - old * old
                else:
                    new = load_short(new_means, slot)
                    store_short(means, slot, new)
                    shift, widening = old - new, (old - new) * (old + new)
                if variances is not None and new_variances is not None:
                    before = where_less(keep, 0.5, 1.0, load(variances, slot))
                    widening = MEAN_STEPS**2 * (before if is_absent else load(new_variances, slot) - before)
                    store(variances, slot, load(new_variances, slot))
                for i in range(width):
                    change[i] += load(shapes, (first + stream) * width + i) * (shift if i < dimensions else widening)
            for i in range(width):
                unit = 1 / MEAN_STEPS if i < dimensions else 1 / MEAN_STEPS**2
                store(moments, symbol * width + i, load(moments, symbol * width + i) + change[i] * unit)

    return move


@kernel
def _restart(received: LaneArray, resource: Ints, covariance: LaneArray, kept: LaneArray, moments: LaneArray) -> None:
    symbols, dimensions, width = len(received), received.shape[1], moments.shape[1]
    for symbol in range(symbols):
        for i in range(width):
            cell = resource[symbol] * (width - dimensions) + i - dimensions
            fresh = load(received, symbol * dimensions + i) if i < dimensions else load(covariance, cell)
            row = symbol * width + i
            store(moments, row, where_less(load(kept, 0), 0.5, fresh, load(moments, row)))
