"""All that a receiver is given."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Floats
from evo._design.transmitter import Transmitter
from evo._simd import LaneArray, to_lanes
from evo.channels._law import MIN_NOISE


class Frames(NamedTuple):
    """A super-frame in each lane, scaled so that signal and noise together have about unit power."""

    received: LaneArray  # (symbols, dimensions)
    columns: LaneArray  # (layers, resources, streams, dimensions): what the receiver takes a stream's +1 to add
    noise: LaneArray  # (1,): the variance that it takes each dimension to have
    ideal_crc: LaneArray  # The sent data where decisions are to be checked against them, and otherwise no rows.


def gain_control(transmitter: Transmitter, gains: Complexes) -> Floats:
    """For each frame, the amplitude that brings its signal and unit noise to unit power."""
    antenna_power = np.bincount(transmitter.antenna.ravel(), transmitter.power.repeat(transmitter.antenna.shape[1]))
    return np.asarray(
        1 / np.sqrt(1 + (abs(gains) ** 2).mean(axis=1).sum(axis=1)[:, : len(antenna_power)] @ antenna_power)
    )


def noise_in_lanes(complex_variance: Floats) -> LaneArray:
    return to_lanes(np.maximum(complex_variance / 2, MIN_NOISE)[:, None], fill=1.0)
