"""The estimator that takes all interference as Gaussian, (6) to (11): its filter, and its kernels for the link."""

from abc import abstractmethod

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._estimators.base import Estimator, moment_count
from evo._estimators.frames import Frames
from evo._estimators.messages import LLR_STEPS, MEAN_STEPS, limited
from evo._simd import Array, LaneArray, Lanes, ShortArray, lane_array, loop, maximum, staged, total, where_less
from evo._simd.cholesky import factorise, whitened

# A stream seen at this amplitude has its LLR, in steps, as its mean over its variance.
_AMPLITUDE = 1 / (2 * LLR_STEPS)
_LEAST_POWER = 1e-20
_LEAST_OTHERS = 1e-5  # Of a stream's own variance. What float32 leaves below this is rounding.


def filters_of(gains: Complexes, noise: Floats, variance: Floats, own: slice, is_one_antenna: bool) -> Complexes:
    """For the evolution: the w of the `own` streams, as columns, from `(..., rx, streams)` of gains.

    One receive antenna looks along a stream's own gain h, as (13) does. Several combine by linear MMSE: w = R⁻¹h, where
    R is the covariance of the noise and of all that is not yet cancelled.
    """
    if is_one_antenna:
        return gains[..., own]
    covariance = (gains * variance[..., None, :]) @ gains.conj().mT + noise[..., None] * np.eye(gains.shape[-2])
    return np.linalg.solve(covariance, gains[..., own])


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
        staged(_project)(*known, self._resource, llr, likelihoods)

    def _meet(self) -> None:
        super()._meet()
        staged(_find_weights)(self._frames.columns, self._frames.noise, self._weights)


def _find_weights(columns: Array, noise: Array, weights: Array) -> None:
    columns = columns.lanes.reshape(-1, 2)
    count = weights.lanes.size // 6
    weights = weights.lanes.reshape(-1, 6)
    for stream in loop(count):
        real = columns[stream, 0]
        imaginary = columns[stream, 1]
        scale = _AMPLITUDE / maximum(real**2 + imaginary**2, _LEAST_POWER)
        a = scale * real
        b = scale * imaginary
        for i, weight in enumerate([a, b, a * a, 2 * a * b, b * b, scale * _AMPLITUDE * noise.lanes[0]]):
            weights[stream, i] = weight


def _project(
    moments: Array,
    means: Array,
    variances: Array | None,
    kept: Array,
    weights: Array,
    resource: Array,
    llr: Array,
    likelihoods: Array | None,
) -> None:
    symbols, streams, _ = means.shape
    keep = kept.lanes[0]
    moments = moments.lanes.reshape(symbols, 5)
    weights = weights.lanes.reshape(-1, streams, 6)
    for symbol in loop(symbols):
        moment = [moments[symbol, i] for i in range(5)]
        own = weights[resource[symbol]]
        for stream in loop(streams):
            # Undo the stream's own cancellation, and take out its own variance.
            slot = symbol * streams + stream
            matched = means.lanes[symbol, stream] * (keep * (_AMPLITUDE / MEAN_STEPS))
            variance = -(_AMPLITUDE**2) * _kept(variances, slot, keep) if variances else matched**2 - _AMPLITUDE**2
            matched = sum((own[stream, i] * moment[i] for i in range(2)), matched)
            variance = maximum(sum((own[stream, i] * moment[i] for i in range(2, 5)), variance), own[stream, 5])
            if likelihoods:
                likelihoods.lanes[slot, 0] = _AMPLITUDE * matched / variance
                likelihoods.lanes[slot, 1] = _AMPLITUDE**2 / variance
            else:
                llr.lanes.flat[slot] = limited(matched / variance)


class _Combining(GaussianEstimator):
    """Several receive antennas see the same interference, so combine them by linear MMSE."""

    def estimate(self, layer: int, llr: ShortArray, likelihoods: LaneArray | None = None) -> None:
        received, columns, noise, *_ = self._frames
        own = (self._means[layer], self._variances[layer], self._kept)
        staged(_combine, received.shape[1])(self._seen, *own, columns[layer], noise, self._resource, llr, likelihoods)


def _combine(
    dimensions: int,
    moments: Array,
    means: Array,
    variances: Array | None,
    kept: Array,
    columns: Array,
    noise: Array,
    resource: Array,
    llr: Array,
    likelihoods: Array | None,
) -> None:
    symbols, streams, _ = means.shape
    keep = kept.lanes[0]
    moments = moments.lanes.reshape(symbols, moment_count(dimensions))
    for symbol in loop(symbols):
        root = factorise(moments[symbol].after(dimensions), dimensions, noise.lanes[0])
        residual = whitened(root, moments[symbol], dimensions)
        own = columns.lanes[resource[symbol]]
        for stream in loop(streams):
            slot = symbol * streams + stream
            column = whitened(root, own[stream], dimensions)
            gain = total(column[i] ** 2 for i in loop(dimensions))
            mean = means.lanes.flat[slot] * (keep / MEAN_STEPS)
            matched = total(column[i] * residual[i] for i in loop(dimensions)) + gain * mean
            others = maximum(1 - gain * (_kept(variances, slot, keep) if variances else 1 - mean**2), _LEAST_OTHERS)
            if likelihoods:
                likelihoods.lanes[slot, 0] = matched / others
                likelihoods.lanes[slot, 1] = gain / others
            else:
                llr.lanes.flat[slot] = limited(2 * LLR_STEPS * matched / others)


def _kept(variances: Array, slot: int, keep: Lanes) -> Lanes:
    return where_less(keep, 0.5, 1.0, variances.lanes[slot])
