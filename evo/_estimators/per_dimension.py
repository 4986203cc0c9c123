"""The IDM paper's own estimator, of its section 3.4: (16) to (18) on each real dimension, with the LLRs added.

It takes the real and imaginary parts as separate receive antennas, and ignores that their interference is correlated.
"""

from evo._arrays import Ints
from evo._estimators.base import Estimator
from evo._estimators.messages import LLR_STEPS, MEAN_STEPS, limited
from evo._simd import LaneArray, ShortArray, kernel, load, load_short, maximum, splat, store_short


class PerDimensionEstimator(Estimator):
    """Reads only the diagonal of the covariance."""

    def estimate(self, layer: int, llr: ShortArray) -> None:
        known = (self._seen, self._means[layer], self._kept, self._shapes[layer], self._frames.noise)
        _add_dimensions(*known, self._resource, llr)


@kernel
def _add_dimensions(
    moments: LaneArray,
    means: ShortArray,
    kept: LaneArray,
    shapes: LaneArray,
    noise: LaneArray,
    resource: Ints,
    llr: ShortArray,
) -> None:
    symbols, streams, _ = means.shape
    width = moments.shape[1]
    unit = load(kept, 0) / MEAN_STEPS
    dimensions = int((2 * width) ** 0.5) - 1  # The width is d(d + 3)/2.
    for symbol in range(symbols):
        for stream in range(streams):
            slot = symbol * streams + stream
            shape = (resource[symbol] * streams + stream) * width
            mean = load_short(means, slot) * unit
            value = splat(0.0)
            for d in range(dimensions):
                gain = load(shapes, shape + d)
                variance = load(moments, symbol * width + dimensions + d * (d + 3) // 2)
                others = maximum(variance - gain * gain * (1 - mean * mean), load(noise, 0))
                value += 2 * gain * (load(moments, symbol * width + d) + gain * mean) / others
            store_short(llr, slot, limited(LLR_STEPS * value))
