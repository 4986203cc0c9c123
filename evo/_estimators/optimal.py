"""The optimal estimator, which tries every combination of sent bits: equation (9) of the IDM paper."""

import numpy as np

from evo._arrays import Ints
from evo._estimators.base import Estimator
from evo._estimators.frames import Frames
from evo._estimators.messages import LLR_STEPS, MEAN_STEPS, limited
from evo._simd import (
    LaneArray,
    ShortArray,
    exp,
    kernel,
    lane_array,
    load,
    load_short,
    log,
    maximum,
    splat,
    store,
    store_short,
)

# What a mean of ±1 is taken to leave for the other value.
_MIN_PROBABILITY = 3e-8


class OptimalEstimator(Estimator):
    """Keeps the streams' means in the same way, and makes better use of them."""

    def __init__(self, resource: Ints, frames: Frames, is_parallel: bool) -> None:
        super().__init__(resource, frames, is_parallel=False)
        layers, resources, streams, dimensions, _ = frames.columns.shape
        bits = layers * streams
        self._signs = 1 - 2 * (np.arange(2**bits)[:, None] >> np.arange(bits) & 1)
        self._signals = lane_array(resources, 2**bits, dimensions)
        self._scratch = lane_array(2**bits), lane_array(bits)
        self._seen_means = self._means.copy() if is_parallel else self._means

    def begin_iteration(self, is_new: LaneArray) -> None:
        super().begin_iteration(is_new)
        if is_new.any():
            self._signals[:] = np.einsum("hb,cbdl->chdl", self._signs, np.concatenate(self._frames.columns, axis=1))
        if self._seen_means is not self._means:
            np.multiply(self._means, self._kept > 0, out=self._seen_means)

    def estimate(self, layer: int, llr: ShortArray) -> None:
        frames = self._frames
        known = (frames.received, frames.noise, self._signals, self._seen_means, self._kept)
        _marginalise(*known, self._resource, layer, *self._scratch, llr)


@kernel
def _marginalise(
    received: LaneArray,
    noise: LaneArray,
    signals: LaneArray,
    means: ShortArray,
    kept: LaneArray,
    resource: Ints,
    layer: int,
    weights: LaneArray,
    priors: LaneArray,
    llr: ShortArray,
) -> None:
    layers, symbols, streams, _ = means.shape
    hypotheses = signals.shape[1]
    dimensions = signals.shape[2]
    precision = 0.5 / load(noise, 0)
    for symbol in range(symbols):
        store(weights, 0, 0.0)
        for bit in range(layers * streams):
            mean = load_short(means, (bit // streams * symbols + symbol) * streams + bit % streams) * (1 / MEAN_STEPS)
            if bit // streams >= layer:  # Earlier layers of a new frame already have this iteration's means.
                mean *= load(kept, 0)
            prior = log(maximum(1 + mean, 2 * _MIN_PROBABILITY) / maximum(1 - mean, 2 * _MIN_PROBABILITY))
            store(priors, bit, prior)
            for lower in range(1 << bit):
                store(weights, 1 << bit | lower, load(weights, lower) - prior)

        best = splat(-1e30)
        for h in range(hypotheses):
            metric = load(weights, h)
            for d in range(dimensions):
                miss = load(received, symbol * dimensions + d) - load(
                    signals, (resource[symbol] * hypotheses + h) * dimensions + d
                )
                metric -= precision * miss * miss
            store(weights, h, metric)
            best = maximum(best, metric)
        for h in range(hypotheses):
            store(weights, h, exp(maximum(load(weights, h) - best, -70.0)))

        # Sum out the highest bit each time, which halves the work for the next.
        for bit in range(layers * streams - 1, layer * streams - 1, -1):
            zero = splat(0.0)
            one = splat(0.0)
            for lower in range(1 << bit):
                zero += load(weights, lower)
                one += load(weights, 1 << bit | lower)
                store(weights, lower, load(weights, lower) + load(weights, 1 << bit | lower))
            if bit // streams == layer:
                value = log(zero / one) - load(priors, bit)
                store_short(llr, symbol * streams + bit % streams, limited(LLR_STEPS * value))
