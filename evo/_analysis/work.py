"""What the evolution's kernel is given, and the arrays in which it works.

A *branch* is one stream of a layer in one round. A Hermitian matrix is kept as a square of real numbers, with the real
parts on and below the diagonal, and above it the imaginary parts of the entries below.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._calibration.decoders import Decoding
from evo._calibration.demapper import power_of_levels
from evo._design.system import Receiver
from evo._simd import LANES, LaneArray, lane_array

# The state of a layer. OFFSET is the factor on γ that stands for its frame's own noise, and LUCK what its ln would be
# if all bits had one SNR.
GAMMA, VARIANCE, PROGRESS, ERROR, OFFSET, LUCK = range(STATE_ROWS := 6)

# What a branch leaves: the variance that the receiver believes, the true mean square error, the correlation of its mean
# with what was sent, and the variance of a bit. Then come its parts in the sums of `discrete`, and its share of its
# bits' SNR and ln of the best factor on its LLRs, as they last were.
BELIEVED, TRUE, CANCELLED, OF_BIT, SPREAD, KURTOSIS, SHARE, LOG_SCALE = range(LEFT_ROWS := 8)

# What a branch hears. SCALE is the factor by which its LLRs are too large, and SIDE what its bits' other copies say.
# WEIGHT sums the resources' say in SCALE, and then becomes the share of the SNR that such LLRs are worth.
# From TERMS come three means over the resources, of the exponentials of its SNR.
SNR, SCALE, WEIGHT, SIDE, TERMS = range(5)
HEARD_ROWS = TERMS + 3

# With more antennas than this, their interference is taken as Gaussian. The error falls as one over their number.
MOST_DISCRETE_ANTENNAS = 16


class Plan(NamedTuple):
    """One receiver, and what it hears."""

    power: Floats
    antenna: Ints  # Each layer's first, counted from `first_antenna`. Its other streams follow.
    first_antenna: int
    code: Ints
    levels: Ints
    power_of_levels: Floats
    mapping_gain: Floats
    shares: Floats  # (layers, kinds) of bits.
    key_shares: Floats  # The same, of those that the lowest redundancy version sends.
    lopsided_loss_db: Floats
    copies: Floats  # (layers, kinds, rounds)
    mean_copies: Floats  # (layers, rounds)
    fellow_copies: Floats  # (layers, rounds, rounds): the mean number in the second, of a bit that the first sends.
    all_copies: Floats  # (layers, rounds): of such a bit, over all rounds and streams.
    sections: int
    is_uniform: bool  # Every bit of a section has the same SNR.
    is_matched: bool  # One receive antenna looks along a stream's own gain, as (13) does, and several by MMSE.
    uses_copies: bool  # Rule (10).
    is_serial: bool
    cancels: bool
    is_soft: bool
    iterations: int
    believed_noise: float  # Over the true noise.

    @classmethod
    def of(cls, receiver: Receiver, decoding: Decoding, resources: int, rx: int, believed_noise: float) -> "Plan":
        """With so many `resources` in a round."""
        heard, is_soft = receiver.hears, receiver.cancellation == "soft"
        kinds = list(zip(heard.code.tolist(), decoding.copies(heard).tolist(), strict=True))
        patterns = {kind: heard.copy_patterns(kinds.index(kind), kind[1]) for kind in set(kinds)}
        most = max(len(shares) for shares, _ in patterns.values())
        shares, copies = (
            np.zeros((heard.layers, most), np.float32),
            np.zeros((heard.layers, most, heard.rounds), np.float32),
        )
        for layer, (own, counts) in enumerate(map(patterns.__getitem__, kinds)):
            shares[layer, : len(own)], copies[layer, : len(own)] = own, counts
        sent = (shares[..., None] * copies).swapaxes(1, 2)
        key = shares * (copies[..., np.argmin(heard.versions or [0])] > 0)
        return cls(
            power=heard.power.astype(np.float32),
            antenna=heard.antenna[:, 0] - heard.antenna.min(),
            first_antenna=int(heard.antenna.min()),
            code=heard.code,
            levels=heard.levels,
            power_of_levels=_POWER_OF_LEVELS[heard.levels - 1],
            mapping_gain=decoding.mapping_gains(heard).astype(np.float32),
            shares=shares,
            key_shares=key / key.sum(axis=1, keepdims=True),
            lopsided_loss_db=decoding.lopsided_losses_db(heard).astype(np.float32),
            copies=copies,
            mean_copies=np.ascontiguousarray(sent.sum(axis=2)),
            fellow_copies=(fellows := np.ascontiguousarray(sent @ copies / sent.sum(axis=2, keepdims=True))),
            all_copies=fellows.sum(axis=2) * (heard.antenna.shape[1] // heard.sections),
            sections=heard.sections,
            is_uniform=resources == 1 and most == 1,
            is_matched=rx == 1,
            uses_copies=is_soft and receiver.uses_copies,
            is_serial=receiver.is_serial,
            cancels=receiver.cancellation != "none",
            is_soft=is_soft,
            iterations={"soft": receiver.iterations, "whole": heard.layers + 1, "none": 1}[receiver.cancellation],
            believed_noise=float(believed_noise),
        )


_POWER_OF_LEVELS = np.array([power_of_levels(levels) for levels in (1, 2, 3, 4)], np.float32)


class Work(NamedTuple):
    """A row of *interference* has, for each resource, the covariance that the receiver believes and then how far the
    true one exceeds it; and at its end, for each round and antenna, the spread and the kurtosis."""

    gains: LaneArray  # (resources, antennas, views, dimensions, 2): believed and, if that differs, true.
    own: LaneArray  # (layers, cells): each layer's interference.
    ahead: LaneArray  # (layers + 1, cells): that of layer k and all after it.
    behind: LaneArray  # (cells,): the noise, and the layers that have had their turn in this iteration.
    left: LaneArray  # (layers, rounds, streams, LEFT_ROWS)
    state: LaneArray  # (layers, STATE_ROWS)
    presence: LaneArray  # (layers, 2): the rounds in which a layer is sent, and 0 if it is known already.
    heard: LaneArray  # (rounds, streams, HEARD_ROWS), for the layer in hand.
    llrs: LaneArray  # (branches, resources, 4): what `mismatch` keeps of them, where the gains are estimated.
    discrete: LaneArray  # (antennas, 2): the spread and kurtosis of the other layers, in the round in hand.

    @classmethod
    def of(cls, receiver: Receiver, resources: int, views: int, dimensions: int) -> "Work":
        """With so many `resources` in a round."""
        (layers, streams), rounds = receiver.hears.antenna.shape, receiver.hears.rounds
        antennas = int(np.ptp(receiver.hears.antenna)) + 1
        discrete = antennas if antennas <= MOST_DISCRETE_ANTENNAS and layers * streams > 1 else 0
        cells = 2 * rounds * (resources * dimensions**2 + discrete)
        shapes = (
            (rounds * resources, antennas, min(views, 2), dimensions, 2),
            (layers, cells),
            (layers + 1, cells),
            (cells,),
            (layers, rounds, streams, LEFT_ROWS),
            (layers, STATE_ROWS),
            (layers, 2),
            (rounds, streams, HEARD_ROWS),
            (rounds * streams, resources * (views > 1), 4),
            (discrete, 2),
        )
        starts = list(accumulate(map(math.prod, shapes), initial=0))
        rows = lane_array(starts[-1])  # One allocation, as a search makes thousands of these.
        return cls._make(rows[starts[i] : starts[i + 1]].reshape(*shape, LANES) for i, shape in enumerate(shapes))
