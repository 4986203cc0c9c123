"""QAM around an estimator. Each real stream is a PAM symbol, and its bits' means are their priors."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._constellations.points import nr_pam
from evo._estimators.gaussian import GaussianEstimator
from evo._estimators.messages import LLR_STEPS, MEAN_STEPS, limited
from evo._estimators.own import OwnInTheLink
from evo._simd import (
    LaneArray,
    Lanes,
    Registers,
    ShortArray,
    exp,
    inline,
    kernel,
    lane_array,
    load,
    load_short,
    log,
    maximum,
    registers,
    short_array,
    splat,
    store,
    store_short,
)

# Floors that keep a product of four priors and a likelihood clear of underflow. Both are below what 16 bits resolve.
_LEAST_PRIOR = 1e-5
_LEAST_LOG_LIKELIHOOD = -35.0


class Demapper:
    """Stands in for the estimator: it gives and takes a message for each bit."""

    def __init__(self, estimator: GaussianEstimator | OwnInTheLink, levels: Ints, symbols: int, streams: int) -> None:
        self._estimator = estimator
        self._kernels = [pam_kernels(int(each)) for each in levels]
        self._priors = [short_array(symbols, streams * int(each)) for each in levels]
        self._means = short_array(symbols, streams)
        self._variances = lane_array(symbols * streams)
        self._likelihoods = lane_array(symbols * streams, 2)
        self._kept = lane_array()

    def begin_iteration(self, is_new: LaneArray) -> None:
        self._kept[:] = 1 - is_new
        self._estimator.begin_iteration(is_new)

    def estimate(self, layer: int, llr: ShortArray) -> None:
        self._estimator.estimate(layer, llr, self._likelihoods)
        self._kernels[layer].demap(self._likelihoods, self._priors[layer], self._kept, llr)

    def feed_back(self, layer: int, means: ShortArray) -> None:
        self._priors[layer][:] = means
        self._kernels[layer].moments(means, self._means, self._variances)
        self._estimator.feed_back(layer, self._means, self._variances)


class PamKernels(NamedTuple):
    modulate: Callable[..., None]
    demap: Callable[..., None]
    moments: Callable[..., None]


@cache
def pam_kernels(levels: int) -> PamKernels:
    labels = 1 << levels
    points = nr_pam(levels).astype(np.float32)

    @kernel
    def modulate(signs: LaneArray, sources: Ints, amplitudes: LaneArray) -> None:
        chances = registers(labels)
        for slot in range(len(amplitudes)):
            chances[0] = splat(1.0)
            for level in range(levels):
                _branch(chances, level, (1 + load(signs, sources[slot * levels + level])) / 2)
            store(amplitudes, slot, _mean(chances, points, labels))

    @kernel
    def demap(likelihoods: LaneArray, priors: ShortArray, kept: LaneArray, llr: ShortArray) -> None:
        """The exact extrinsic LLRs, where amplitude x has the log-likelihood a·x − b·x²/2."""
        weights = registers(labels)
        zeros = registers(levels)
        unit = load(kept, 0) * (0.5 / MEAN_STEPS)
        for slot in range(len(likelihoods)):
            a = load(likelihoods, 2 * slot)
            b = load(likelihoods, 2 * slot + 1)
            best = splat(-1e30)
            for label in range(labels):
                weights[label] = (a - b * (points[label] / 2)) * points[label]
                best = maximum(best, weights[label])
            for level in range(levels):
                zeros[level] = 0.5 + load_short(priors, slot * levels + level) * unit * (1 - 2 * _LEAST_PRIOR)
            for label in range(labels):
                weights[label] = exp(maximum(weights[label] - best, _LEAST_LOG_LIKELIHOOD))
                for level in range(levels):
                    weights[label] *= 1 - zeros[level] if label >> level & 1 else zeros[level]
            for level in range(levels):
                zero = splat(0.0)
                one = splat(0.0)
                for label in range(labels):
                    if label >> level & 1:
                        one += weights[label]
                    else:
                        zero += weights[label]
                store_short(
                    llr,
                    slot * levels + level,
                    limited(LLR_STEPS * log(zero / one * ((1 - zeros[level]) / zeros[level]))),
                )

    @kernel
    def moments(bit_means: ShortArray, means: ShortArray, variances: LaneArray) -> None:
        chances = registers(labels)
        for slot in range(len(variances)):
            chances[0] = splat(1.0)
            for level in range(levels):
                _branch(chances, level, 0.5 + load_short(bit_means, slot * levels + level) * (0.5 / MEAN_STEPS))
            store_short(means, slot, MEAN_STEPS * _mean(chances, points, labels))
            mean = load_short(means, slot) * (1 / MEAN_STEPS)
            variance = splat(0.0)
            for label in range(labels):
                variance += chances[label] * (mean - points[label]) * (mean - points[label])
            store(variances, slot, variance)

    return PamKernels(modulate, demap, moments)


@inline
def _branch(chances: Registers, level: int, of_zero: Lanes) -> None:
    """From the chances of the labels' lower bits, to those with one more."""
    for lower in range(1 << level):
        chances[1 << level | lower] = chances[lower] * (1 - of_zero)
        chances[lower] *= of_zero


@inline
def _mean(chances: Registers, points: Floats, labels: int) -> Lanes:
    mean = splat(0.0)
    for label in range(labels):
        mean += chances[label] * points[label]
    return mean
