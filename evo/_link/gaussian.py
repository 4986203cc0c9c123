"""The estimator that takes all interference as Gaussian: equations (6) to (11)."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from evo._arrays import Ints
from evo._link.copies import LLR_STEPS, MEAN_STEPS, emit
from evo._link.estimator import Estimator
from evo._link.frames import Frames
from evo._simd import (
    LaneArray,
    ShortArray,
    kernel,
    lane_array,
    load,
    load_short,
    maximum,
    registers,
    splat,
    store,
    where_less,
)
from evo._simd.cholesky import factorise, whiten

# A stream seen at this amplitude has its LLR, in steps, as its mean over its variance.
_AMPLITUDE = 1 / (2 * LLR_STEPS)
_LEAST_POWER = 1e-20
_LEAST_OTHERS = 1e-5  # Of a stream's own variance. What float32 leaves below this is rounding.


class GaussianEstimator(Estimator):
    @staticmethod
    def of(resource: Ints, frames: Frames, is_parallel: bool, is_binary: bool = True) -> "GaussianEstimator":
        kind = _Projecting if frames.received.shape[1] == 2 else _Combining
        return kind(resource, frames, is_parallel, is_binary)

    @abstractmethod
    def estimate(self, layer: int, llr: ShortArray, likelihoods: LaneArray | None = None) -> None:
        """Streams that are not binary get `likelihoods` in place of LLRs: x̂/σ² and 1/σ², for the unbiased x̂."""


class _Projecting(GaussianEstimator):
    """One receive antenna: look along the stream's own direction, as (6) and (7) do."""

    def __init__(self, resource: Ints, frames: Frames, is_parallel: bool, is_binary: bool) -> None:
        super().__init__(resource, frames, is_parallel, is_binary)
        # For each stream, what each of the five moments adds in that direction, and then what the noise adds.
        self._weights = lane_array(*frames.columns.shape[:3], 6)

    def estimate(self, layer: int, llr: ShortArray, likelihoods: LaneArray | None = None) -> None:
        known = (self._seen, self._means[layer], self._variances[layer], self._kept, self._weights[layer])
        _project(*known, self._resource, llr, likelihoods)

    def _meet(self, lane: int) -> None:
        super()._meet(lane)
        real, imaginary = self._frames.columns[..., 0, lane], self._frames.columns[..., 1, lane]
        scale = _AMPLITUDE / np.maximum(real**2 + imaginary**2, _LEAST_POWER)
        a, b, noise = scale * real, scale * imaginary, scale * _AMPLITUDE * self._frames.noise[0, lane]
        self._weights[..., lane] = np.stack([a, b, a * a, 2 * a * b, b * b, noise], axis=-1)


@kernel
def _project(
    moments: LaneArray,
    means: ShortArray,
    variances: LaneArray | None,
    kept: LaneArray,
    weights: LaneArray,
    resource: Ints,
    llr: ShortArray,
    likelihoods: LaneArray | None,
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
            if variances is None:
                variance = matched * matched - _AMPLITUDE**2
            else:
                variance = -(_AMPLITUDE**2) * where_less(load(kept, 0), 0.5, 1.0, load(variances, slot))
            for i in range(2):
                matched += load(weights, row + i) * moment[i]
            for i in range(2, 5):
                variance += load(weights, row + i) * moment[i]
            variance = maximum(variance, load(weights, row + 5))
            if likelihoods is None:
                emit(llr, slot, matched / variance)
            else:
                store(likelihoods, 2 * slot, _AMPLITUDE * matched / variance)
                store(likelihoods, 2 * slot + 1, _AMPLITUDE**2 / variance)


class _Combining(GaussianEstimator):
    """Several receive antennas see the same interference, so combine them by linear MMSE."""

    def estimate(self, layer: int, llr: ShortArray, likelihoods: LaneArray | None = None) -> None:
        frames = self._frames
        known = (
            self._seen,
            self._means[layer],
            self._variances[layer],
            self._kept,
            frames.columns[layer],
            frames.noise,
        )
        _combining_kernel(frames.received.shape[1])(*known, self._resource, llr, likelihoods)


@cache
def _combining_kernel(dimensions: int) -> Callable[..., None]:
    triangle = dimensions * (dimensions + 1) // 2
    width = dimensions + triangle

    @kernel
    def combine(
        moments: LaneArray,
        means: ShortArray,
        variances: LaneArray | None,
        kept: LaneArray,
        columns: LaneArray,
        noise: LaneArray,
        resource: Ints,
        llr: ShortArray,
        likelihoods: LaneArray | None,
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
                if variances is None:
                    own = 1 - mean * mean
                else:
                    own = where_less(load(kept, 0), 0.5, 1.0, load(variances, slot))
                others = maximum(1 - gain * own, _LEAST_OTHERS)
                if likelihoods is None:
                    emit(llr, slot, 2 * LLR_STEPS * (matched + gain * mean) / others)
                else:
                    store(likelihoods, 2 * slot, (matched + gain * mean) / others)
                    store(likelihoods, 2 * slot + 1, gain / others)

    return combine
