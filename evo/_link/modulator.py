"""Encode, repeat or split, interleave, superimpose and fade: equation (1), in real numbers.

A symbol period carries one real *stream* for each layer, antenna and axis of the constellation. The
receiver sees the real and imaginary part of each antenna: twice as many *dimensions*.
"""

from functools import lru_cache

import numpy as np

from evo._arrays import Complexes, Ints
from evo._design.transmitter import Transmitter
from evo._link.copies import Copies
from evo._link.mapper import pam_kernels
from evo._simd import LaneArray, kernel, lane_array, load, store, to_lanes
from evo.channels._law import real_columns
from evo.codes._code import codec_of


class Modulator:
    """`sources[layer][symbol, stream × level]` is the coded bit that is sent there."""

    def __init__(self, transmitter: Transmitter) -> None:
        self.transmitter, codes = transmitter, transmitter.layer_codes
        self.sources = [transmitter.sources(layer) for layer in range(len(codes))]
        self.copies = [Copies(sources, code.length) for sources, code in zip(self.sources, codes, strict=True)]

    def encode(self, layer: int, data: LaneArray) -> LaneArray:
        """`data` has the ±1 information bits of each layer in turn."""
        return codec_of(self.transmitter.layer_codes[layer]).encode(data[self.transmitter.data_rows[layer]])

    def columns(self, gains: Complexes) -> LaneArray:
        """`(layers, resources, streams, dimensions)`: what a stream's +1 adds, through up to `LANES` channels."""
        (frames, resources, rx, _), sent = gains.shape, self.transmitter
        columns = real_columns(gains, sent.axes).reshape(frames, resources, -1, sent.axes * 2 * rx)
        by_layer = np.sqrt(sent.power / sent.axes)[:, None, None] * columns[:, :, sent.antenna]
        return to_lanes(by_layer.swapaxes(1, 2).reshape(frames, len(self.sources), resources, -1, 2 * rx))

    def superimpose(self, layer: int, data: LaneArray, columns: LaneArray, resource: Ints, received: LaneArray) -> None:
        """Add the layer to `received`, through its `columns` on each symbol's `resource`."""
        signs = lane_array(self.transmitter.lengths.max() + 1, fill=1.0)
        signs[: self.transmitter.lengths[layer]] = self.encode(layer, data)
        sources = self.sources[layer]
        if (levels := int(self.transmitter.levels[layer])) > 1:
            pam_kernels(levels).modulate(signs, sources.ravel(), signs := lane_array(sources.size // levels))
            sources = np.arange(len(signs), dtype=np.int32).reshape(len(sources), -1)
        _superimpose(signs, sources, resource, columns, received)


modulator_of = lru_cache(maxsize=32)(Modulator)


@kernel
def _superimpose(signs: LaneArray, sources: Ints, resource: Ints, columns: LaneArray, received: LaneArray) -> None:
    symbols, streams = sources.shape
    dimensions = received.shape[1]
    for symbol in range(symbols):
        first = resource[symbol] * streams
        for d in range(dimensions):
            total = load(received, symbol * dimensions + d)
            for stream in range(streams):
                total += load(columns, (first + stream) * dimensions + d) * load(signs, sources[symbol, stream])
            store(received, symbol * dimensions + d, total)
