"""All that a receiver is given."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._design.transmitter import Transmitter
from evo._simd import LANES, LaneArray, lane_array, to_lanes
from evo.channels._basis import WIDEST_PLAIN_RATIO, to_principal_axes
from evo.channels._grid import Grid
from evo.channels._law import MIN_NOISE, antenna_gains


class Frames(NamedTuple):
    """A super-frame in each lane, scaled so that signal and noise together have about unit power."""

    received: LaneArray  # (symbols, dimensions)
    columns: LaneArray  # (layers, resources, streams, dimensions): what the receiver takes a stream's +1 to add
    noise: LaneArray  # (1,): the variance that it takes each dimension to have
    known: LaneArray  # (layers,): 1 for those that an earlier round decoded. They are cancelled already.
    ideal_crc: LaneArray  # The sent data where decisions are to be checked against them, and otherwise no rows.


class Placement(NamedTuple):
    used: Ints  # The resources that a receiver's symbols meet.
    round: Ints  # Of each of those.
    resource: Ints  # Each symbol's place among them.

    @classmethod
    def of(cls, grid: Grid, heard: Transmitter) -> "Placement":
        used, resource = np.unique(grid.of_symbols(heard.symbols)[: heard.rounds * heard.symbols], return_inverse=True)
        return cls(used, used * grid.rounds // grid.size, resource)


def gain_control(transmitter: Transmitter, gains: Complexes) -> Floats:
    """For each frame, the amplitude that brings its signal and unit noise to unit power."""
    power = transmitter.antenna_power
    return np.asarray(1 / np.sqrt(1 + antenna_gains(gains[..., : len(power)]) @ power))


def on_principal_axes(frames: Frames, resource: Ints) -> Frames:
    """The same frames in a basis that loses no weak signal to rounding, if their SNR is high enough to need it."""
    _, resources, _, dimensions, _ = frames.columns.shape
    if dimensions == 2 or frames.noise.min() * WIDEST_PLAIN_RATIO > 1:
        return frames
    by_lane = frames.columns.transpose(1, 4, 3, 0, 2).reshape(resources, LANES, dimensions, -1)
    rotation = to_principal_axes(by_lane)
    columns = lane_array(*frames.columns.shape[:-1])
    columns[:] = np.einsum("rlij,krnjl->krnil", rotation, frames.columns)
    received = lane_array(*frames.received.shape[:-1])
    for row in range(dimensions):
        received[:, row] = np.einsum("slj,sjl->sl", rotation[resource, :, row], frames.received)
    return frames._replace(received=received, columns=columns)


def noise_in_lanes(complex_variance: Floats) -> LaneArray:
    return to_lanes(np.maximum(complex_variance / 2, MIN_NOISE)[:, None], fill=1.0)
