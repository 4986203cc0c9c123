"""Sending layers through the channel, cancelling them, and filtering for them: a super-frame in each lane.

The receiver sees the real parts of its antennas, then their imaginary parts: twice as many *dimensions*.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.law import MIN_NOISE
from evo._rivals.layered.constellation import demap, modulate, points_of
from evo._rivals.layered.layout import Layout
from evo._simd import LANES, LaneArray, Lanes, inline, kernel, lane_array, load, splat, store, to_lanes
from evo.codes import Code
from evo.codes._code import codec_of, random_signs


@dataclass(frozen=True)
class Reception:
    """Up to `LANES` super-frames, scaled so that signal and noise together have about unit power."""

    frames: slice  # Their place in the batch.
    data: LaneArray  # (layers, info bits), as ±1
    sent: LaneArray  # (layers, coded and filling bits), as ±1
    columns: LaneArray  # (blocks, antennas, dimensions): what a symbol of 1 adds to the received signal
    noise: LaneArray  # (1,): the variance in each dimension
    received: LaneArray  # (symbols, dimensions)

    @property
    def count(self) -> int:
        return int(self.frames.stop - self.frames.start)


def normalise(gains: Complexes) -> tuple[Complexes, Floats]:
    """Scale `(frames, blocks, rx, tx)` into float32's range. Also returns the factor, which the noise must share."""
    scale = 1 / np.sqrt(1 + (abs(gains) ** 2).sum(axis=(2, 3)).mean(axis=1))
    return gains * scale[:, None, None, None], scale


def as_columns(gains: Complexes) -> Floats:
    """From `(frames, blocks, rx, tx)` to `(frames, blocks, tx, dimensions)`."""
    return np.concatenate([gains.real, gains.imag], axis=2).swapaxes(2, 3)


class Signal:
    """One batch of super-frames, with `(frames, blocks, rx, tx)` gains that include the SNR."""

    def __init__(self, code: Code, layout: Layout, gains: Complexes) -> None:
        self.code, self.layout = code, layout
        # Idle antennas leave their energy to the others, so that Eb counts only what is sent.
        self.gains, self._scale = normalise(gains / np.sqrt(layout.occupancy))
        self.noise = np.maximum(self._scale**2 / 2, MIN_NOISE)
        self._points = points_of(layout.symbol_bits)
        self._no_prior, self._spare = lane_array(layout.symbol.shape[1], fill=1.0), lane_array(len(self._points))

    def receptions(self, rng: np.random.Generator) -> Iterator[Reception]:
        layers, columns = len(self.layout.symbol), as_columns(self.gains)
        for start in range(0, len(self.gains), LANES):
            frames = slice(start, min(start + LANES, len(self.gains)))
            deviation = self._scale[frames] / np.sqrt(2)
            received = lane_array(self.layout.symbols, columns.shape[-1])
            rng.standard_normal(dtype=np.float32, out=received)
            received *= to_lanes(deviation)
            data = random_signs(rng, layers * self.code.info_bits).reshape(layers, -1, LANES)
            sent = lane_array(*self.layout.symbol.shape, fill=1.0)
            noise = to_lanes(self.noise[frames, None], fill=1.0)
            reception = Reception(frames, data, sent, to_lanes(columns[frames]), noise, received)
            for layer in range(layers):
                sent[layer, : self.code.length] = codec_of(self.code).encode(data[layer])
                self.add(reception, layer, sent[layer], 1.0)
            yield reception

    def add(self, reception: Reception, layer: int, signs: LaneArray, weight: float) -> None:
        """Add a layer to the received signal, or with a weight of -1 cancel it."""
        _add(signs, weight, *self._places(layer), reception.columns, reception.received)

    def filter(self, reception: Reception, layer: int, filters: LaneArray, llr: LaneArray) -> None:
        """A layer's LLRs, for `filters` w that leave noise and interference of variance N0·wᴴh beside its gains h."""
        scratch = self._no_prior, self._spare
        _filter(reception.received, reception.noise, reception.columns, *self._places(layer), filters, *scratch, llr)

    def _places(self, layer: int) -> tuple[Ints, Ints, Ints, Floats]:
        return self.layout.bits_of[layer], self.layout.symbol[layer], self.layout.link[layer], self._points


@kernel
def _add(
    signs: LaneArray,
    weight: float,
    rows: Ints,
    symbol: Ints,
    link: Ints,
    points: Floats,
    columns: LaneArray,
    received: LaneArray,
) -> None:
    width = received.shape[1]
    rx = width // 2
    for slot in range(len(rows)):
        re, im = modulate(signs, rows, slot, points)
        re, im = weight * re, weight * im
        h, y = link[rows[slot, 0]] * width, symbol[rows[slot, 0]] * width
        for i in range(rx):
            h_re, h_im = load(columns, h + i), load(columns, h + rx + i)
            store(received, y + i, load(received, y + i) + h_re * re - h_im * im)
            store(received, y + rx + i, load(received, y + rx + i) + h_im * re + h_re * im)


@inline
def inner(conjugated: LaneArray, x: int, other: LaneArray, y: int, rx: int, count: int) -> tuple[Lanes, Lanes]:
    """The inner product of the first `count` entries of vectors `x` and `y`, each of `rx` complex numbers."""
    re, im = splat(0.0), splat(0.0)
    for k in range(count):
        x_re, x_im = load(conjugated, 2 * rx * x + k), load(conjugated, 2 * rx * x + rx + k)
        y_re, y_im = load(other, 2 * rx * y + k), load(other, 2 * rx * y + rx + k)
        re += x_re * y_re + x_im * y_im
        im += x_re * y_im - x_im * y_re
    return re, im


@kernel
def _filter(
    received: LaneArray,
    noise: LaneArray,
    columns: LaneArray,
    rows: Ints,
    symbol: Ints,
    link: Ints,
    points: Floats,
    filters: LaneArray,
    odds: LaneArray,
    spare: LaneArray,
    llr: LaneArray,
) -> None:
    rx, precision = received.shape[1] // 2, 0.5 / load(noise, 0)
    for slot in range(len(rows)):
        own = link[rows[slot, 0]]
        re, im = inner(filters, own, received, symbol[rows[slot, 0]], rx, rx)
        gain = inner(filters, own, columns, own, rx, rx)[0]
        demap((precision * re, precision * im), precision * gain, odds, rows, slot, points, spare, llr)
