"""Sending symbols through block fading, and measuring what arrives against each thing that could be sent."""

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.law import complex_normal
from evo._simd import LANES, LaneArray, kernel, lane_array, load, splat, store, to_lanes

# A stronger frame is scaled down, noise and all, so that its squared distances fit in float32.
_MAX_AMPLITUDE = 1e6


def block_of_step(steps: int, blocks: int) -> Ints:
    """Fading blocks are runs of steps, as nearly equal as they can be."""
    return np.arange(steps) * blocks // steps


def transmit(symbols: Complexes, gains: Complexes, rng: np.random.Generator) -> Complexes:
    """y = gains·x + n as `(frames, steps, rx)`, from `(frames, steps, tx)` and `(frames, blocks, rx, tx)`."""
    frames, steps, _ = symbols.shape
    _, blocks, rx, _ = gains.shape
    received = complex_normal(rng, frames, steps, rx)
    _add_signal(symbols, np.ascontiguousarray(gains, complex), block_of_step(steps, blocks), received)
    return received


class Distances:
    """‖y - gains·x‖², which is -ln(likelihood), for each x among `(labels, tx)` points."""

    def __init__(self, points: Complexes, received: Complexes, gains: Complexes) -> None:
        _, steps, rx = received.shape
        self._points, self._received, self._gains = points, np.ascontiguousarray(received, complex), gains
        self._scale = _MAX_AMPLITUDE / np.maximum(abs(gains).max(axis=(1, 2, 3)), _MAX_AMPLITUDE)
        self._blocks = block_of_step(steps, gains.shape[1])
        self._samples, self._costs = lane_array(steps, 2 * rx), lane_array(steps, len(points))

    def of_frames_from(self, start: int) -> LaneArray:
        """`(steps, labels)` for the next `LANES` frames. The following call reuses the array."""
        frames = slice(start, start + LANES)
        scale = self._scale[frames]
        images = self._points @ (self._gains[frames].swapaxes(2, 3) * scale[:, None, None, None])
        _into_lanes(self._received[frames].view(float), scale, self._samples)
        _square_distances(self._samples, to_lanes(images.view(float)), self._blocks, self._costs)
        return self._costs


@kernel
def _add_signal(symbols: Complexes, gains: Complexes, blocks: Ints, received: Complexes) -> None:
    frames, steps, tx = symbols.shape
    for frame in range(frames):
        for t in range(steps):
            for i in range(received.shape[2]):
                total = received[frame, t, i]
                for j in range(tx):
                    total += gains[frame, blocks[t], i, j] * symbols[frame, t, j]
                received[frame, t, i] = total


@kernel
def _into_lanes(received: Floats, scale: Floats, samples: LaneArray) -> None:
    for t in range(samples.shape[0]):
        for part in range(samples.shape[1]):
            for lane in range(len(received)):
                samples[t, part, lane] = received[lane, t, part] * scale[lane]


@kernel
def _square_distances(samples: LaneArray, images: LaneArray, blocks: Ints, costs: LaneArray) -> None:
    """`samples` and `images` end in the real and imaginary parts at each receive antenna."""
    labels, parts = images.shape[1:3]
    for t in range(len(costs)):
        for label in range(labels):
            image, total = (blocks[t] * labels + label) * parts, splat(0.0)
            for part in range(0, parts, 2):
                real = load(samples, t * parts + part) - load(images, image + part)
                imaginary = load(samples, t * parts + part + 1) - load(images, image + part + 1)
                total += real * real + imaginary * imaginary
            store(costs, t * labels + label, total)
