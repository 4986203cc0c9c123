"""The bit-level link: random data through the transmitter, the channel and each receiver."""

from functools import partial
from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Flags, Ints
from evo._estimators.frames import Frames
from evo._laws.law import complex_normal, total_gain
from evo._link.modulator import modulator_of
from evo._link.placement import Placement, gain_control, noise_in_lanes
from evo._link.reception import batch_limit, decode, needs_ideal_crc, working_bytes
from evo._montecarlo.watch import checkpoint
from evo._simd import LANES, LaneArray, kernel, lane_array, load, splat, store, to_lanes, where_less
from evo._system.system import Receiver, System
from evo.codes._code import random_signs


class Draws(NamedTuple):
    """All that is random in up to `LANES` super-frames."""

    gains: Complexes
    noise: LaneArray  # (listeners, symbols of all rounds, dimensions)
    data: LaneArray
    estimation_noise: Complexes
    amplitudes: LaneArray | None  # (layers,): factors, where the powers have errors.


class IdmLink:
    """`scale` is the mean P/σ². Most systems need only the gains, which include it."""

    def __init__(self, system: System, scale: float = 1.0) -> None:
        self._system = system
        self._scale = scale * system.path_gain
        self._law = system.law
        self._listeners = system.receivers[-1].listener + 1

    @property
    def batch_limit(self) -> int:
        each = batch_limit(self._system.receivers[-1], self._law.grid.size, self._law.antennas.rx)
        return max(each >> (self._listeners - 1).bit_length(), LANES)

    @property
    def worker_bytes(self) -> int:
        sent = self._system.transmitter
        rx = self._law.antennas.rx
        noise = 8 * self.batch_limit * self._listeners * sent.rounds * sent.symbols * rx
        return working_bytes(self._system.receivers[-1], self._law.grid.size, rx) + noise

    def bit_errors(self, gains: Complexes, rng: np.random.Generator, estimation_noise: Complexes | None = None) -> Ints:
        """`(super-frames, layers)`, or with HARQ `(super-frames, rounds, layers)`: those left after each round.

        `estimation_noise` is each frame's, in the observation's `noise_shape`. By default it is drawn here.
        """
        sent = self._system.transmitter
        gains = self._system.relays.silencing(gains * self._system.path_gain**0.5, self._scale, partial(_decoded, rng))
        parts = [slice(start, start + LANES) for start in range(0, len(gains), LANES)]
        groups = [
            self.draw(gains[part], rng, None if estimation_noise is None else estimation_noise[part]) for part in parts
        ]
        # Before the first round, all is still to be sent.
        wrong_bits = np.zeros((len(gains), sent.rounds + 1, sent.layers), np.int64)
        weakest_first = np.argsort(total_gain(gains), kind="stable")
        wrong_bits[:, 0] = 1
        is_decoded = np.zeros((self._listeners, len(gains), sent.layers), bool)
        for receiver in self._system.receivers:
            rounds = receiver.hears.rounds
            rows = receiver.hears.number
            known = is_decoded[receiver.listener]
            is_sent = wrong_bits[:, :rounds, rows] > 0
            waiting = weakest_first[is_sent[weakest_first, -1][:, receiver.wanted].any(axis=1)]
            if not waiting.size:
                continue
            place = Placement.of(self._law.grid, receiver.hears)
            heard = [
                self.observe(receiver, place, each, is_sent[p], known[p, rows])
                for p, each in zip(parts, groups, strict=True)
            ]
            decoded = decode(receiver, place.resource, heard, waiting)
            counts = [self._count(receiver, each, own.posterior) for each, own in zip(groups, decoded, strict=True)]
            errors = np.concatenate(counts)[waiting] * ~known[waiting][:, rows]
            wrong_bits[waiting[:, None], rounds, rows[receiver.wanted]] = errors[:, receiver.wanted]
            known[waiting[:, None], rows] = errors == 0
        return sent.as_listed(wrong_bits[:, 1:] if sent.rounds > 1 else wrong_bits[:, 1])

    def draw(self, gains: Complexes, rng: np.random.Generator, estimation_noise: Complexes | None = None) -> Draws:
        sent = self._system.transmitter
        noise = lane_array(self._listeners, sent.rounds * sent.symbols, 2 * gains.shape[2])
        rng.standard_normal(dtype=np.float32, out=noise)
        data = random_signs(rng, sent.info_bits)
        if estimation_noise is None:
            estimation_noise = complex_normal(rng, len(gains), *self._system.observation.noise_shape)
        amplitudes = None
        if sent.power_error_db:
            amplitudes = to_lanes(np.sqrt(sent.power_factors(rng.standard_normal((len(gains), sent.layers)))))
        return Draws(gains, noise, data, estimation_noise, amplitudes)

    def observe(self, receiver: Receiver, place: Placement, draws: Draws, is_sent: Flags, is_known: Flags) -> Frames:
        """`is_sent` is `(frames, rounds, layers)`. A layer that `is_known` is cancelled through the believed gains."""
        modulator = modulator_of(receiver.hears)
        observation = self._system.observation
        gains = draws.gains[:, place.used]
        level = gain_control(receiver.hears, gains)
        data = self._data(receiver, draws)
        # The receiver takes one noise for all resources, so those on which it expects more are turned down.
        believed_noise = observation.believed_noise(self._scale, receiver.hears.antenna_power, place.used)
        weights = np.sqrt(believed_noise.min() / believed_noise)

        def columns_of(gains: Complexes) -> LaneArray:
            columns = modulator.columns(gains * np.outer(level, weights)[..., None, None], place.round)
            if draws.amplitudes is not None:
                columns *= draws.amplitudes[receiver.hears.number, None, None, None]
            return columns

        columns = believed = columns_of(gains)
        if observation.is_estimated:
            gains = observation.believed_gains(draws.gains, draws.estimation_noise, self._scale, place.used)
            believed = columns_of(gains)
        known = to_lanes(is_known)
        if receiver.hears.rounds > 1:
            sent = to_lanes(is_sent[:, place.round].swapaxes(1, 2))[:, :, None, None]
            cancelled = believed * known[:, None, None, None]
            columns = (columns - cancelled) * sent
            believed = (believed - cancelled) * sent
        received = lane_array(len(place.resource), draws.noise.shape[2])
        np.multiply(draws.noise[receiver.listener, : len(received)], to_lanes(level / np.sqrt(2)), out=received)
        received *= weights.astype(np.float32)[place.resource, None, None]
        for layer, own in enumerate(columns):
            checkpoint()
            modulator.superimpose(layer, data, own, place.resource, received)
        noise = noise_in_lanes(level**2 * believed_noise.min())
        return Frames(received, believed, noise, known, data if needs_ideal_crc(receiver) else data[:0])

    def _data(self, receiver: Receiver, draws: Draws) -> LaneArray:
        sent = self._system.transmitter
        if receiver.hears.layers == sent.layers:
            return draws.data
        return np.concatenate([draws.data[sent.data_rows[row]] for row in receiver.hears.number])

    def _count(self, receiver: Receiver, draws: Draws, odds: LaneArray) -> Ints:
        ends = np.array([rows.stop for rows in receiver.hears.data_rows])
        counts = lane_array(len(ends))
        _count_errors(odds, self._data(receiver, draws), ends, counts)
        return counts.T.astype(np.int64)


def _decoded(rng: np.random.Generator, system: System, scale: float, frames: int) -> Flags:
    """For so many super-frames, on channels of their own: did every layer get through?"""
    gains = system.law.draw(rng, frames) * np.sqrt(scale)
    return IdmLink(system, scale).bit_errors(gains, rng).sum(axis=1) == 0


@kernel
def _count_errors(odds: LaneArray, data: LaneArray, ends: Ints, counts: LaneArray) -> None:
    for layer, end in enumerate(ends):
        total = splat(0.0)
        for bit in range(ends[layer - 1] if layer else 0, end):
            total += where_less(where_less(load(odds, bit), 1.0, -1.0, 1.0) * load(data, bit), 0.0, 1.0, 0.0)
        store(counts, layer, total)
