"""What every elementary signal estimator keeps: the mean of each sent stream, and the interference that is left.

It tracks y - E(y) and Cov(y) for every symbol, as `moments`: first the residual in each dimension, then
the lower triangle of the covariance. A stream's `shape` has the same layout, for its column h and hhᵀ.
"""

from abc import ABC, abstractmethod

from evo._arrays import Ints
from evo._estimators.frames import Frames
from evo._estimators.messages import MEAN_STEPS
from evo._simd import (
    Array,
    LaneArray,
    ShortArray,
    Whole,
    choose,
    lane_array,
    local,
    loop,
    short_array,
    staged,
    when,
    where_less,
)

# Below this noise variance, rounding in the running sums would show, so each iteration rebuilds them.
_REBUILD_BELOW_NOISE = 5e-4
# What rounding may leave of a variance that is cancelled within an iteration. It must count as noise.
_ROUNDING = 1e-6
_MOST_IN_REGISTERS = 44  # Moments: those of four antennas.


class Estimator(ABC):
    """Turns the received signal into LLRs, a layer at a time."""

    def __init__(self, resource: Ints, frames: Frames, is_parallel: bool, is_binary: bool = True) -> None:
        """In parallel, every layer is estimated from what was known when the iteration began.

        A binary stream's variance follows from its mean. Any other's is kept beside it.
        """
        self._resource = resource
        self._frames = frames
        layers, resources, streams, dimensions, _ = frames.columns.shape
        symbols = len(self._resource)
        width = moment_count(dimensions)
        self._means = short_array(layers, symbols, streams)
        self._variances = [None if is_binary else lane_array(symbols * streams, fill=1.0) for _ in range(layers)]
        self._moments = lane_array(symbols, width)
        self._seen = lane_array(symbols, width) if is_parallel else self._moments
        self._shapes = lane_array(layers, resources, streams, width)
        # 0 in a lane whose frame is new. Its stored means then read as 0, which saves clearing them.
        self._kept = lane_array(1)
        self._unknown = lane_array(resources, width)  # Scratch: the covariance while all means are 0.
        self._diagonal = [dimensions + moment_count(i) for i in range(dimensions)]
        self._move = staged(_move, dimensions)

    def begin_iteration(self, is_new: LaneArray) -> None:
        """`is_new` is 1 in lanes where `frames` has just been given another super-frame."""
        self._kept[:] = 1 - is_new
        received, _, noise, *_ = self._frames
        has_new = is_new.any()
        if has_new:
            self._meet()
        restarting = received, noise, self._resource, self._unknown, self._moments
        if noise.min() < _REBUILD_BELOW_NOISE:
            staged(_restart)(self._shapes[:0], lane_array(1), *restarting)
            for means, variances, shapes in zip(self._means, self._variances, self._shapes, strict=True):
                self._move(means, means, variances, variances, True, self._kept, shapes, self._resource, self._moments)
            for i in self._diagonal:
                self._moments[:, i] *= 1 + _ROUNDING
        elif has_new:
            staged(_restart)(self._shapes, self._kept, *restarting)
        if self._seen is not self._moments:
            self._seen[:] = self._moments

    @abstractmethod
    def estimate(self, layer: int, llr: ShortArray) -> None:
        """Give the LLR of each of the layer's streams in each symbol."""

    def feed_back(self, layer: int, means: ShortArray, variances: LaneArray | None = None) -> None:
        """Take the layer's new means."""
        changes = means, self._means[layer], variances, self._variances[layer]
        self._move(*changes, False, self._kept, self._shapes[layer], self._resource, self._moments)

    def _meet(self) -> None:
        """Prepare for the gains of new frames."""
        staged(_find_shapes)(self._frames.columns, self._shapes)


def moment_count(dimensions: int) -> int:
    return dimensions * (dimensions + 3) // 2


def _move(
    dimensions: int,
    new_means: Array,
    means: Array,
    new_variances: Array | None,
    variances: Array | None,
    is_absent: Whole,
    kept: Array,
    shapes: Array,
    resource: Array,
    moments: Array,
) -> None:
    """Change a layer's `means`, and the moments with them. If it `is_absent` from the moments, put it in."""
    symbols, streams, _ = means.shape
    width = moment_count(dimensions)
    keep = kept.lanes[0]
    shapes = shapes.lanes.reshape(-1, streams, width)
    moments = moments.lanes.reshape(symbols, width)
    change = local(width)

    def move_all(is_absent: bool) -> None:
        for symbol in loop(symbols):
            for i in loop(width, unrolling=_MOST_IN_REGISTERS):
                change[i] = 0.0
            own = shapes[resource[symbol]]
            for stream in loop(streams):
                old = means.lanes[symbol, stream] * keep
                new = new_means.lanes[symbol, stream]
                shift, widening = (
                    (-old, MEAN_STEPS**2 - old**2) if is_absent else (old - new, (old - new) * (old + new))
                )
                means.lanes.copy((symbol, stream), new_means.lanes)
                if variances and new_variances:
                    slot = symbol * streams + stream
                    before = where_less(keep, 0.5, 1.0, variances.lanes[slot])
                    widening = MEAN_STEPS**2 * (before if is_absent else new_variances.lanes[slot] - before)
                    variances.lanes[slot] = new_variances.lanes[slot]
                for i in loop(width, unrolling=_MOST_IN_REGISTERS):
                    change[i] += own[stream, i] * choose(i < dimensions, shift, widening)
            for i in loop(width, unrolling=_MOST_IN_REGISTERS):
                moments[symbol, i] += change[i] * choose(i < dimensions, 1 / MEAN_STEPS, 1 / MEAN_STEPS**2)

    with when(is_absent):
        move_all(True)
    with when(~is_absent):
        move_all(False)


def _find_shapes(columns: Array, shapes: Array) -> None:
    dimensions = columns.shape[3]
    columns = columns.lanes.flat
    shapes = shapes.lanes.flat
    for stream in loop(columns.size // dimensions):
        column = columns.after(stream * dimensions)
        shape = shapes.after(stream * moment_count(dimensions))
        for i in loop(dimensions):
            shape[i] = column[i]
            for j in loop(i + 1):
                shape[dimensions + i * (i + 1) // 2 + j] = column[i] * column[j]


def _restart(
    shapes: Array, kept: Array, received: Array, noise: Array, resource: Array, unknown: Array, moments: Array
) -> None:
    """In the lanes that are not `kept`, the moments when all streams that have these `shapes` are unknown."""
    layers, resources, streams, width, _ = shapes.shape
    symbols, dimensions, _ = received.shape
    unknown = unknown.lanes
    moments = moments.lanes
    keep = kept.lanes[0]
    for place in loop(resources):
        for i in loop(width):
            unknown[place, i] = 0.0
        for i in loop(dimensions):
            unknown[place, dimensions + moment_count(i)] = noise.lanes[0]
        for layer in loop(layers):
            for stream in loop(streams):
                for i in loop(dimensions, width):
                    unknown[place, i] += shapes.lanes[layer, place, stream, i]
    for symbol in loop(symbols):
        for i in loop(dimensions):
            moments[symbol, i] = where_less(keep, 0.5, received.lanes[symbol, i], moments[symbol, i])
        for i in loop(dimensions, width):
            moments[symbol, i] = where_less(keep, 0.5, unknown[resource[symbol], i], moments[symbol, i])
