"""Where the surface puts a code's waterfall, on a flat channel."""

from typing import NamedTuple

import numpy as np

from evo import _llr as gaussian
from evo._arrays import Floats, Ints, from_db, to_db
from evo._closed_forms import terms_of
from evo._constellations.curves import level_snrs
from evo._tables.surface.margin import SWEEPS, margin
from evo._tables.surface.profile import Profile
from evo.codes import Code
from evo.codes._nr.block import Block

# For base graphs 1 and 2.
LEAST_INFO_BITS = 300, 40
MOST_PARITY_COLUMNS = 70, 345
LEAST_PARITY_COLUMNS = 3  # With fewer, the decoder can hardly recover the bits that are not sent.

_SNR_DB = np.arange(-45, 45, 1 / 16)
_KEYS = np.sqrt([2, 3, 5, 7])  # No two rows of small numbers have the same product with these.


class Sending(NamedTuple):
    """How the bits of a code are sent."""

    weights: Floats  # `(length, levels)`: how often each is sent on each level, times the relative SNR there.
    twins: float = 0.0  # As in `Profile`.

    @classmethod
    def plain(cls, code: Code) -> "Sending":
        return cls(np.ones((code.length, 1)))

    @classmethod
    def of_symbols(cls, code: Code, sent: Ints, levels: int) -> "Sending":
        """The bits `sent` fill QAM symbols in turn, and go to their two axes in turn."""
        level = np.arange(len(sent)) // 2 % levels
        counts = np.bincount(sent * levels + level, minlength=code.length * levels)
        ends = sent[: len(sent) // (2 * levels) * 2 * levels].reshape(-1, 2 * levels)[:, [0, -1]]
        distinct = len(np.unique(ends @ np.array([code.length, 1])))
        return cls(counts.reshape(-1, levels).astype(float), 1 - distinct / len(ends))

    def equivalent_db(self, snr_db: float) -> float:
        """The γ that has as much information."""
        snrs, counts = np.unique(self.weights @ level_snrs(self.weights.shape[1], from_db(snr_db)), return_counts=True)
        return float(to_db(gaussian.snr_for_uncertainty(np.average(gaussian.uncertainty(snrs), weights=counts))))


def parity_columns(block: Block, length: int) -> float:
    """How many of the base graph's columns the parity bits fill, if so many bits are sent from the start."""
    return (length - block.info_bits + block.punctured_bits) / block.lifting


def is_covered(code: Code) -> bool:
    """Is this one NR code block that sends its data, and enough parity to be decoded from that alone?"""
    found = code.__code_block__()
    if found is None:
        return False
    block, positions, sweeps = found
    graph = block.base_graph - 1
    copies = np.bincount(positions, minlength=block.buffer_bits)
    from_the_start = int(np.argmin(np.append(copies, 0) > 0))
    return (
        sweeps in SWEEPS
        and block.info_bits >= LEAST_INFO_BITS[graph]
        and parity_columns(block, from_the_start) >= LEAST_PARITY_COLUMNS
        and parity_columns(block, len(positions)) <= MOST_PARITY_COLUMNS[graph]
        and int(np.ptp(copies)) <= 1
    )


def needed_db(code: Code, sending: Sending, margins: Floats | float, sweeps: int) -> Floats:
    """The SNR of a symbol at which a covered code has each of these margins."""
    block, positions, _ = code.__code_block__()
    levels = sending.weights.shape[1]
    weights = np.transpose([np.bincount(positions, each, block.buffer_bits) for each in sending.weights.T])
    _, first, kind = np.unique(weights @ _KEYS[:levels], return_index=True, return_inverse=True)
    doubts = terms_of(weights[first] @ level_snrs(levels, from_db(_SNR_DB)))[0]
    z = margin(block, Profile.of(block, kind, doubts, levels, sending.twins), sweeps)
    return np.interp(margins, np.minimum.accumulate(z[::-1])[::-1], _SNR_DB)
