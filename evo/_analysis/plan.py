"""What the evolution's kernel is told of a receiver."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._calibration.decoders import Decoding
from evo._calibration.demapper import power_of_levels
from evo._design.system import Receiver

# With more antennas than this, their interference is taken as Gaussian. The error falls as one over their number.
MOST_DISCRETE_ANTENNAS = 16


class Sizes(NamedTuple):
    layers: int
    streams: int  # Of each layer.
    rounds: int
    resources: int  # In a round.
    antennas: int  # From the first that the receiver hears to the last.
    discrete: int  # As many, or none if their interference is taken as Gaussian.


class Plan(NamedTuple):
    """One receiver, and what it hears."""

    sizes: Sizes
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
    uses_copies: bool  # Rule (10).
    is_serial: bool
    cancels: bool
    is_soft: bool
    iterations: int

    @classmethod
    def of(cls, receiver: Receiver, decoding: Decoding, resources: int) -> "Plan":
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
        (layers, streams), antennas = heard.antenna.shape, int(np.ptp(heard.antenna)) + 1
        discrete = antennas if antennas <= MOST_DISCRETE_ANTENNAS and layers * streams > 1 else 0
        return cls(
            sizes=Sizes(layers, streams, heard.rounds, resources, antennas, discrete),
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
            uses_copies=is_soft and receiver.uses_copies,
            is_serial=receiver.is_serial,
            cancels=receiver.cancellation != "none",
            is_soft=is_soft,
            iterations={"soft": receiver.iterations, "whole": heard.layers + 1, "none": 1}[receiver.cancellation],
        )


_POWER_OF_LEVELS = np.array([power_of_levels(levels) for levels in (1, 2, 3, 4)], np.float32)
