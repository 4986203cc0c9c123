"""Putting a channel in a receiver's terms: the resources that it meets, and its gain control."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._laws.grid import Grid
from evo._laws.law import MIN_NOISE, antenna_gains
from evo._simd import LaneArray, to_lanes
from evo._system.transmitter import Transmitter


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
    return 1 / np.sqrt(1 + antenna_gains(gains[..., : len(power)]) @ power)


def noise_in_lanes(complex_variance: Floats) -> LaneArray:
    return to_lanes(np.maximum(complex_variance / 2, MIN_NOISE)[:, None], fill=1.0)
