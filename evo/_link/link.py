"""The bit-level link: random data through the transmitter, the channel and each receiver."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Ints
from evo._design.system import Receiver, System
from evo._link.frames import Frames, gain_control, noise_in_lanes
from evo._link.modulator import modulator_of
from evo._link.reception import batch_limit, decode, working_bytes
from evo._simd import LANES, LaneArray, kernel, lane_array, load, splat, store, to_lanes, where_less
from evo.channels._law import complex_normal, total_gain
from evo.codes._code import random_signs


class Draws(NamedTuple):
    """All that is random in up to `LANES` super-frames."""

    gains: Complexes
    noise: LaneArray
    data: LaneArray
    pilot_noise: Complexes


class IdmLink:
    """Only a receiver that estimates the gains, and relays that must decode, need `scale`: the mean P/σ²."""

    def __init__(self, system: System, scale: float = 1.0) -> None:
        self._system, self._scale, self._law = system, scale, system.law

    @property
    def batch_limit(self) -> int:
        return batch_limit(self._system.receivers[-1], self._law.grid.size, self._law.antennas.rx)

    @property
    def worker_bytes(self) -> int:
        return working_bytes(self._system.receivers[-1], self._law.grid.size, self._law.antennas.rx)

    def bit_errors(self, gains: Complexes, rng: np.random.Generator, pilot_noise: Complexes | None = None) -> Ints:
        """`pilot_noise` is each frame's, in the observation's `noise_shape`. By default it is drawn here."""
        gains = self._relayed(gains, rng) if self._system.hops else gains
        parts = [slice(start, start + LANES) for start in range(0, len(gains), LANES)]
        groups = [self.draw(gains[part], rng, None if pilot_noise is None else pilot_noise[part]) for part in parts]
        errors = np.zeros((len(gains), self._system.transmitter.layers), np.int64)
        for receiver in self._system.receivers:
            used, resource = np.unique(self._law.grid.of_symbols(receiver.hears.symbols), return_inverse=True)
            heard = [self.observe(receiver, draws, used, resource) for draws in groups]
            posteriors = decode(receiver, resource, heard, np.argsort(total_gain(gains), kind="stable"))
            ends = np.array([rows.stop for rows in modulator_of(receiver.hears).data_rows])
            for part, draws, odds in zip(parts, groups, posteriors, strict=True):
                _count_errors(odds, draws.data, ends, counts := lane_array(len(ends)))
                errors[part, receiver.hears.listed] = counts.T[: len(draws.gains)]
        return errors

    def draw(self, gains: Complexes, rng: np.random.Generator, pilot_noise: Complexes | None = None) -> Draws:
        sent, noise = self._system.transmitter, lane_array(self._system.transmitter.symbols, 2 * gains.shape[2])
        rng.standard_normal(dtype=np.float32, out=noise)
        data = random_signs(rng, sent.info_bits)
        if pilot_noise is None:
            pilot_noise = complex_normal(rng, len(gains), *self._system.observation.noise_shape)
        return Draws(gains, noise, data, pilot_noise)

    def observe(self, receiver: Receiver, draws: Draws, used: Ints, resource: Ints) -> Frames:
        """`resource` is each symbol's place among the `used` resources."""
        modulator, observation = modulator_of(receiver.hears), self._system.observation
        level = gain_control(receiver.hears, gains := draws.gains[:, used])
        columns, received = modulator.columns(gains * level[:, None, None, None]), lane_array(*draws.noise.shape[:-1])
        np.multiply(draws.noise, to_lanes(level / np.sqrt(2)), out=received)
        for layer, own in enumerate(columns):
            modulator.superimpose(layer, draws.data, own, resource, received)
        if observation.is_estimated:
            believed = observation.believed_gains(draws.gains, draws.pilot_noise, self._scale, used)
            columns = modulator.columns(believed * level[:, None, None, None])
        noise = noise_in_lanes(level**2 * observation.believed_noise(self._scale))
        return Frames(received, columns, noise, draws.data if receiver.cancellation == "whole" else draws.data[:0])

    def _relayed(self, gains: Complexes, rng: np.random.Generator) -> Complexes:
        has_joined = np.ones((len(gains), len(self._system.hops), self._law.antennas.tx), bool)
        for user, (hop, gain) in enumerate(self._system.hops):
            scale, relays = self._scale * gain, has_joined[:, user, 1:]
            heard = hop.law.draw(rng, relays.size) * np.sqrt(scale)
            relays[:] = ~IdmLink(hop, scale).bit_errors(heard, rng).any(axis=1).reshape(relays.shape)
        return np.asarray(gains * has_joined.reshape(len(gains), 1, 1, -1))


@kernel
def _count_errors(odds: LaneArray, data: LaneArray, ends: Ints, counts: LaneArray) -> None:
    for layer, end in enumerate(ends):
        total = splat(0.0)
        for bit in range(ends[layer - 1] if layer else 0, end):
            total += where_less(where_less(load(odds, bit), 1.0, -1.0, 1.0) * load(data, bit), 0.0, 1.0, 0.0)
        store(counts, layer, total)
