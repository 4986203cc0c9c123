"""What the evolution is told of a receiver, and what it finds."""

from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._closed_forms import OF_ENTROPY, OF_WRONG_BITS
from evo._constellations.curves import power_of_levels
from evo._evolution.corrections import few_interferers
from evo._evolution.decoders import Decoding
from evo._system.resource_map import repeats_symbols
from evo._system.system import Receiver
from evo._system.transmitter import Transmitter

# The evolution ends when, at its present pace, all the iterations that are left would change it by less than this.
SETTLED = 0.01
_DROWNED_GAMMA = 0.06  # Cancelling such a layer a little would gain the others under 0.005 dB.


class State(NamedTuple):
    """Of a layer, after an iteration."""

    gamma: Floats
    variance: Floats  # The mean over its bits' copies.
    progress: Floats  # Of its decoder: see `decoder_steps`.
    error: Floats  # Its frame error rate.
    factor: Floats  # On γ, for its frame's own noise and any loss that was asked for.


class Sizes(NamedTuple):
    layers: int
    streams: int  # Of each layer.
    rounds: int
    resources: int  # In a round.
    antennas: int  # From the first that the receiver hears to the last.
    discrete: int  # As many, or none if their interference is taken as Gaussian.


class Plan(NamedTuple):
    """One receiver, and what it hears. Arrays have a first axis of layers, strongest first.

    Bits are of one *kind* if each round sends them equally often. Most designs have one kind.
    """

    sizes: Sizes
    antenna: Ints  # Each layer's first, counted from `first_antenna`. Its other streams follow.
    first_antenna: int
    code: Ints
    levels: Ints  # The bits on one axis of a symbol.
    power_of_levels: Floats
    mapping_gain: Floats  # On γ: what the decoder makes of the constellation, beyond its information.
    shares: Floats  # (layers, kinds): of all bits.
    shares_of_data: Floats  # The same, of those that the lowest redundancy version sends.
    weak_data_loss_db: Floats
    term_weights: Floats  # (layers, 3): by which unequal bits merge.
    copies: Floats  # (layers, kinds, rounds): from one stream.
    mean_copies: Floats  # (layers, rounds): their mean over the kinds.
    copies_if_sent: Floats  # (layers, rounds, rounds): the mean number in the second, of a bit that the first sends.
    all_copies: Floats  # (layers, rounds): of such a bit, over all rounds and streams.
    sections: int  # 1 if every stream sends the whole codeword. Otherwise each sends a section of its own.
    is_uniform: bool  # Every bit of a section has the same SNR.
    repeats_symbols: bool
    uses_copies: bool  # Rule (10).
    is_serial: bool
    cancels: bool
    is_soft: bool
    iterations: int
    drowned_share: np.float32  # A layer under this share of what another leaves has nothing to say yet.

    @classmethod
    def of(cls, receiver: Receiver, decoding: Decoding, resources: int) -> "Plan":
        """With so many `resources` in a round."""
        heard = receiver.hears
        layers, streams = heard.antenna.shape
        antennas = int(np.ptp(heard.antenna)) + 1
        is_discrete = antennas <= few_interferers.MOST_ANTENNAS and layers * streams > 1
        is_soft = receiver.cancellation == "soft"
        uses_copies = is_soft and receiver.uses_copies

        term_weights = [OF_WRONG_BITS if code.rate == 1 else OF_ENTROPY for code in heard.layer_codes]
        shares, copies = _kinds_of_bits(heard, decoding)
        of_data = shares * (copies[..., np.argmin(heard.versions or [0])] > 0)
        sent = (shares[..., None] * copies).swapaxes(1, 2)
        copies_if_sent = np.ascontiguousarray(sent @ copies / sent.sum(axis=2, keepdims=True))
        return cls(
            sizes=Sizes(layers, streams, heard.rounds, resources, antennas, antennas * is_discrete),
            antenna=heard.antenna[:, 0] - heard.antenna.min(),
            first_antenna=int(heard.antenna.min()),
            code=heard.code,
            levels=heard.levels,
            power_of_levels=power_of_levels(heard.levels).astype(np.float32),
            mapping_gain=decoding.mapping_gains(heard, uses_copies).astype(np.float32),
            shares=shares,
            shares_of_data=of_data / of_data.sum(axis=1, keepdims=True),
            weak_data_loss_db=decoding.weak_data_losses_db(heard).astype(np.float32),
            term_weights=np.array(term_weights, np.float32),
            copies=copies,
            mean_copies=np.ascontiguousarray(sent.sum(axis=2)),
            copies_if_sent=copies_if_sent,
            all_copies=copies_if_sent.sum(axis=2) * (streams // heard.sections),
            sections=heard.sections,
            is_uniform=resources == 1 and shares.shape[1] == 1,
            repeats_symbols=repeats_symbols(heard),
            uses_copies=uses_copies and not repeats_symbols(heard),  # Their rounds are demapped as one already.
            is_serial=receiver.is_serial,
            cancels=receiver.cancellation != "none",
            is_soft=is_soft,
            iterations={"soft": receiver.iterations, "whole": layers + 1, "none": 1}[receiver.cancellation],
            drowned_share=np.float32(_drowned_share(heard)),
        )


def _drowned_share(heard: Transmitter) -> float:
    """Only like layers on the same antennas are sure to be drowned by each other."""
    are_alike = len(heard.codes) == 1 and not np.ptp(heard.levels) and not np.ptp(heard.antenna[:, 0])
    return _DROWNED_GAMMA / heard.copies.max() if are_alike and heard.rounds == 1 else 0.0


def _kinds_of_bits(heard: Transmitter, decoding: Decoding) -> tuple[Floats, Floats]:
    """`Plan.shares` and `Plan.copies`. A layer with fewer kinds than another is padded with shares of 0."""
    keys = list(zip(heard.code.tolist(), decoding.copies(heard).tolist(), strict=True))
    patterns = {key: heard.copy_patterns(keys.index(key), key[1]) for key in set(keys)}
    kinds = max(len(shares) for shares, _ in patterns.values())
    shares = np.zeros((heard.layers, kinds), np.float32)
    copies = np.zeros((heard.layers, kinds, heard.rounds), np.float32)
    for layer, key in enumerate(keys):
        count = len(patterns[key][0])
        shares[layer, :count], copies[layer, :count] = patterns[key]
    return shares, copies
