"""All that a receiver is given."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Ints
from evo._simd import LANES, LaneArray, lane_array
from evo._simd.basis import WIDEST_PLAIN_RATIO, to_principal_axes


class Frames(NamedTuple):
    """A super-frame in each lane, scaled so that signal and noise together have about unit power."""

    received: LaneArray  # (symbols, dimensions)
    columns: LaneArray  # (layers, resources, streams, dimensions): what the receiver takes a stream's +1 to add
    noise: LaneArray  # (1,): the variance that it takes each dimension to have
    known: LaneArray  # (layers,): 1 for those that an earlier round decoded. They are cancelled already.
    ideal_crc: LaneArray  # The sent data where decisions are to be checked against them, and otherwise no rows.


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
