"""What the evolution's kernel is given, and the arrays in which it works."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._design.system import Receiver
from evo._simd import LANES, LaneArray, lane_array

# The state of a layer.
GAMMA, VARIANCE, PROGRESS, ERROR, OFFSET = range(STATE_ROWS := 5)

# The views of a gain. A receiver that knows the channel needs only the first.
BELIEVED, TRUE, MISSED = range(3)


class Plan(NamedTuple):
    """The streams, and how they are received."""

    power: Floats
    antenna: Ints
    code: Ints
    copies: Floats
    sections: int
    is_uniform: bool  # Every bit of a section has the same SNR.
    hears_copies: bool  # Rule (10).
    is_serial: bool
    iterations: int
    believed_noise: float  # Over the true noise.

    @classmethod
    def of(cls, receiver: Receiver, copies: Floats, resources: int, believed_noise: float) -> "Plan":
        streams, is_soft = receiver.hears, receiver.cancellation == "soft"
        return cls(
            streams.power.astype(np.float32),
            streams.antenna,
            streams.code,
            copies.astype(np.float32),
            streams.sections,
            is_uniform=resources == 1 and not (copies % 1).any(),
            hears_copies=is_soft and receiver.uses_copies,
            is_serial=receiver.is_serial,
            iterations=receiver.iterations if is_soft else streams.layers + 1,
            believed_noise=believed_noise,
        )


class Work(NamedTuple):
    """An antenna is a column h of real dimensions. Its *shape* is the lower triangle of hhᵀ, summed over its bits."""

    gains: LaneArray  # (resources, antennas, views, bits, dimensions)
    shapes: LaneArray  # (resources, antennas, views, triangle)
    interference: LaneArray  # (layers + 1, resources, 1 or 2, triangle): believed, and true
    variance: LaneArray  # (layers, streams, 2): believed, and true
    state: LaneArray  # (layers, STATE_ROWS)
    # For each stream of the layer in hand:
    snr: LaneArray
    terms: LaneArray  # (streams, 3): means over the resources of the exponentials of that SNR
    side: LaneArray  # What its bits hear beside the decoder's extrinsics.

    @classmethod
    def for_gains(cls, gains: Floats, layers: int, streams: int) -> "Work":
        _, resources, antennas, views, _, dimensions = gains.shape
        triangle = dimensions * (dimensions + 1) // 2
        shapes = (
            gains.shape[1:],
            (resources, antennas, views, triangle),
            (layers + 1, resources, min(views, 2), triangle),
            (layers, streams, 2),
            (layers, STATE_ROWS),
            (streams,),
            (streams, 3),
            (streams,),
        )
        starts = list(accumulate(map(math.prod, shapes), initial=0))
        rows = lane_array(starts[-1])  # One allocation, as a search makes thousands of these.
        return cls._make(rows[starts[i] : starts[i + 1]].reshape(*shape, LANES) for i, shape in enumerate(shapes))
