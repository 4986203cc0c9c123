"""Encode, repeat or split, interleave, superimpose and fade: equation (1), in real numbers.

A symbol period carries one real *stream* for each layer, antenna and axis of the constellation. The
receiver sees the real and imaginary part of each antenna: twice as many *dimensions*.
"""

from functools import lru_cache

import numpy as np

from evo._arrays import Complexes, Ints
from evo._constellations.mapper import pam_kernels
from evo._link.copies import Copies
from evo._simd import LANES, Array, LaneArray, Variable, in_parts, lane_array, loop, staged, to_lanes
from evo._system.transmitter import Transmitter
from evo.codes._code import codec_of


class Modulator:
    """`sources[layer][symbol, stream × level]` is what is sent there: a row of the codeword, or of its inverse."""

    def __init__(self, transmitter: Transmitter) -> None:
        self.transmitter = transmitter
        self._inverse = int(transmitter.lengths.max()) + 1  # The row at which that starts, after a known +1.
        self.sources: list[Ints] = []
        self.copies: list[Copies] = []
        for layer, code in enumerate(transmitter.layer_codes):
            bit, sign = transmitter.sources(layer)
            self.sources.append(np.where(sign < 0, self._inverse + bit, bit))
            self.copies.append(Copies(bit, sign, code.length))

    def encode(self, layer: int, data: LaneArray) -> LaneArray:
        """`data` has the ±1 information bits of each layer in turn."""
        return codec_of(self.transmitter.layer_codes[layer]).encode(data[self.transmitter.data_rows[layer]])

    def columns(self, gains: Complexes, rounds: Ints) -> LaneArray:
        """`(layers, resources, streams, dimensions)`: what a stream's +1 adds, through up to `LANES` channels.

        `rounds` has each resource's.
        """
        _, resources, rx, _ = gains.shape
        sent = self.transmitter
        heard = np.moveaxis(to_lanes(in_parts(gains)), 2, 0)[sent.antenna].swapaxes(1, 2)
        amplitude = np.sqrt(sent.power / sent.axes, dtype=np.float32)[:, None, None] * sent.stream_signs[:, rounds]
        heard *= amplitude.astype(np.float32)[..., None, None, None]
        real = heard[..., 0, :]
        imaginary = heard[..., 1, :]
        columns = lane_array(sent.layers, resources, sent.antenna.shape[1], sent.axes, 2, rx)
        for axis, parts in enumerate([(real, imaginary), (-imaginary, real)][: sent.axes]):
            columns[:, :, :, axis, 0], columns[:, :, :, axis, 1] = parts
        return columns.reshape(sent.layers, resources, -1, 2 * rx, LANES)

    def superimpose(self, layer: int, data: LaneArray, columns: LaneArray, resource: Ints, received: LaneArray) -> None:
        """Add the layer to `received`, through its `columns` on each symbol's `resource`."""
        codeword = self.encode(layer, data)
        signs = lane_array(self._inverse + len(codeword), fill=1.0)
        signs[: len(codeword)] = codeword
        np.negative(codeword, out=signs[self._inverse :])
        sources = self.sources[layer]
        levels = int(self.transmitter.levels[layer])
        if levels > 1:
            amplitudes = lane_array(sources.size // levels)
            pam_kernels(levels).modulate(signs, sources.ravel(), amplitudes)
            sources = np.arange(len(amplitudes), dtype=np.int32).reshape(len(sources), -1)
        else:
            amplitudes = signs
        staged(_superimpose)(amplitudes, sources, resource, columns, received)


modulator_of = lru_cache(maxsize=32)(Modulator)


def _superimpose(signs: Array, sources: Array, resource: Array, columns: Array, received: Array) -> None:
    for symbol in loop(sources.shape[0]):
        own = columns.lanes[resource[symbol]]
        heard = received.lanes[symbol]
        for d in loop(heard.size):
            summed = Variable(heard[d])
            for stream in loop(sources.shape[1]):
                summed += own[stream, d] * signs.lanes[sources[symbol, stream]]
            heard[d] = summed
