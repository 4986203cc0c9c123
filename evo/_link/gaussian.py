"""The estimator that takes all interference as Gaussian: equations (6) to (11)."""

from collections.abc import Callable
from functools import cache

import numpy as np

from evo._arrays import Ints
from evo._link.copies import LLR_STEPS, MEAN_STEPS, emit
from evo._link.estimator import Estimator
from evo._link.frames import Frames
from evo._simd import LaneArray, ShortArray, kernel, lane_array, load, load_short, maximum, registers, splat
from evo._simd.cholesky import factorise, whiten

# A stream seen at this amplitude has its LLR, in steps, as its mean over its variance.
_AMPLITUDE = 1 / (2 * LLR_STEPS)
_LEAST_POWER = 1e-20


def gaussian_estimator(resource: Ints, frames: Frames, is_parallel: bool) -> Estimator:
    kind = _Projecting if frames.received.shape[1] == 2 else _Combining
    return kind(resource, frames, is_parallel)


class _Projecting(Estimator):
    """One receive antenna: look along the stream's own direction, as (6) and (7) do."""

    def __init__(self, resource: Ints, frames: Frames, is_parallel: bool) -> None:
        super().__init__(resource, frames, is_parallel)
        # For each stream, what each of the five moments adds in that direction, and then what the noise adds.
        self._weights = lane_array(*frames.columns.shape[:3], 6)

    def estimate(self, layer: int, llr: ShortArray) -> None:
        _project(self._seen, self._means[layer], self._kept, self._weights[layer], self._resource, llr)

    def _meet(self, lane: int) -> None:
        super()._meet(lane)
        real, imaginary = self._frames.columns[..., 0, lane], self._frames.columns[..., 1, lane]
        scale = _AMPLITUDE / np.maximum(real**2 + imaginary**2, _LEAST_POWER)
        a, b, noise = scale * real, scale * imaginary, scale * _AMPLITUDE * self._frames.noise[0, lane]
        self._weights[..., lane] = np.stack([a, b, a * a, 2 * a * b, b * b, noise], axis=-1)


@kernel
def _project(
    moments: LaneArray, means: ShortArray, kept: LaneArray, weights: LaneArray, resource: Ints, llr: ShortArray
) -> None:
    symbols, streams, _ = means.shape
    unit, moment = load(kept, 0) * (_AMPLITUDE / MEAN_STEPS), registers(5)
    for symbol in range(symbols):
        first = resource[symbol] * streams
        for i in range(5):
            moment[i] = load(moments, 5 * symbol + i)
        for stream in range(streams):
            slot, row = symbol * streams + stream, 6 * (first + stream)
            # Undo the stream's own cancellation, and take out its own variance.
            matched = load_short(means, slot) * unit
            variance = matched * matched - _AMPLITUDE**2
            for i in range(2):
                matched += load(weights, row + i) * moment[i]
            for i in range(2, 5):
                variance += load(weights, row + i) * moment[i]
            emit(llr, slot, matched / maximum(variance, load(weights, row + 5)))


class _Combining(Estimator):
    """Several receive antennas see the same interference, so combine them by linear MMSE."""

    def estimate(self, layer: int, llr: ShortArray) -> None:
        frames = self._frames
        known = (self._seen, self._means[layer], self._kept, frames.columns[layer], frames.noise)
        _combining_kernel(frames.received.shape[1])(*known, self._resource, llr)


@cache
def _combining_kernel(dimensions: int) -> Callable[..., None]:
    triangle = dimensions * (dimensions + 1) // 2
    width = dimensions + triangle

    @kernel
    def combine(
        moments: LaneArray,
        means: ShortArray,
        kept: LaneArray,
        columns: LaneArray,
        noise: LaneArray,
        resource: Ints,
        llr: ShortArray,
    ) -> None:
        (symbols, streams, _), unit = means.shape, load(kept, 0) / MEAN_STEPS
        root, residual, column = registers(triangle), registers(dimensions), registers(dimensions)
        for symbol in range(symbols):
            first = resource[symbol] * streams
            for i in range(dimensions):
                residual[i] = load(moments, symbol * width + i)
            for i in range(triangle):
                root[i] = load(moments, symbol * width + dimensions + i)
            factorise(root, dimensions, load(noise, 0))
            whiten(root, residual, dimensions)
            for stream in range(streams):
                for i in range(dimensions):
                    column[i] = load(columns, (first + stream) * dimensions + i)
                whiten(root, column, dimensions)
                gain, matched = splat(0.0), splat(0.0)
                for i in range(dimensions):
                    gain += column[i] * column[i]
                    matched += column[i] * residual[i]
                slot = symbol * streams + stream
                mean = load_short(means, slot) * unit
                emit(llr, slot, 2 * LLR_STEPS * (matched + gain * mean) / maximum(1 - gain * (1 - mean * mean), 1e-5))

    return combine
