"""One batch of a code's frames over AWGN, with the link's own decoder."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints, from_db
from evo._simd import LANES, LaneArray, clip, exp, kernel, load, log, store, where_less
from evo._simd.noise import fill_normal
from evo._tables.measuring.queue import Received, decode_all
from evo._tables.storing.table_file import SIDE_SHARES
from evo.codes import Code
from evo.codes._code import LLR_LIMIT, codec_of, random_signs
from evo.codes._convergence import variance_of

_BIN_CENTRES = np.linspace(-LLR_LIMIT, LLR_LIMIT, 401)  # A bit's variance is straight over 0.1.
# Frames differ more than bits do, so a sample of each frame's bits is as good as all of them.
_SAMPLED_BITS = 1024
_CERTAIN_LLR = 200.0  # The square of these odds still fits a float.

# For means over a standard normal variable.
NODES = np.linspace(-8, 8, 49)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


class Decoded(NamedTuple):
    variances: Floats  # `(steps, frames)`: the mean over a frame's bits.
    bit_errors: Floats
    histograms: Floats  # `(frames, bins)`: the shares of its final extrinsic LLRs.

    @property
    def clearings(self) -> Floats:
        """`(2, frames)`: how often a frame lost its last error, and the sum of ln f at those times.

        That f tells a stalled decoder from a finished one.
        """
        clears = (self.bit_errors[:-1] > 0) & (self.bit_errors[1:] == 0)
        log_f = np.log(self.variances)
        return np.stack([clears.sum(axis=0), (clears * (log_f[:-1] + log_f[1:])).sum(axis=0) / 2])


def llr_terms(gamma: Floats) -> Floats:
    """The factors on unit noise and on the sign sent, which add up to the channel's LLR."""
    return np.stack([2 * np.sqrt(gamma), 2 * gamma])


def draw_frames(
    code: Code,
    size: int,
    rng: np.random.Generator,
    terms: Callable[[slice, LaneArray, LaneArray], Floats],
) -> Received:
    """`terms` gives the `llr_terms` of some frames, from their signs and their noise."""
    groups = size // LANES
    length = code.length
    samples = min(code.length, _SAMPLED_BITS)
    data, odds, signs = (np.empty((groups, rows, LANES), np.float32) for rows in (code.info_bits, length, samples))
    rows = np.empty((groups, samples), np.uint32)
    for group in range(groups):
        data[group] = random_signs(rng, code.info_bits)
        sent = codec_of(code).encode(data[group])
        fill_normal(rng, odds[group])
        frames = slice(group * LANES, (group + 1) * LANES)
        _receive(sent, terms(frames, sent, odds[group]).astype(np.float32), odds[group])
        rows[group] = rng.choice(length, samples, replace=False)
        signs[group] = sent[rows[group]]
    return Received(data, odds, rows, signs)


def decode_frames(received: Received, code: Code, iterations: int) -> Decoded:
    variances, errors, sampled = decode_all(received, code, iterations)
    histograms = np.zeros((len(sampled), len(_BIN_CENTRES)), np.int32)
    _fill_histograms(sampled, sampled.reshape(-1, LANES), histograms)
    return Decoded(variances.astype(float), errors.astype(float), histograms / sampled.shape[1])


@lru_cache(maxsize=256)
def side_variances(gamma_db: float) -> Floats:
    """For each share of γ, the variance of a bit whose extrinsic LLR is in each bin."""
    snr = from_db(gamma_db) * SIDE_SHARES[:, None, None]
    side_llr = np.minimum(2 * snr + 2 * np.sqrt(snr) * NODES, _CERTAIN_LLR)
    odds = np.exp(_BIN_CENTRES)[:, None] * np.exp(side_llr)
    return variance_of(odds) @ NODE_WEIGHTS


@kernel
def _receive(signs: LaneArray, terms: LaneArray, noise: LaneArray) -> None:
    """Turn unit noise into the channel's odds."""
    for row in range(len(noise)):
        llr = load(noise, row) * load(terms, 0) + load(signs, row) * load(terms, 1)
        store(noise, row, exp(clip(llr, -LLR_LIMIT, LLR_LIMIT)))


@kernel
def _fill_histograms(sampled: Floats, in_lanes: LaneArray, histograms: Ints) -> None:
    """`in_lanes` is a view of `sampled`."""
    last = histograms.shape[1] - 1
    for row in range(len(in_lanes)):
        odds = load(in_lanes, row)
        llr = log(abs(odds)) * where_less(odds, 0.0, -1.0, 1.0)
        store(in_lanes, row, clip((llr + LLR_LIMIT) * (last / (2 * LLR_LIMIT)) + 0.5, 0.0, last))
    for frame in range(len(sampled)):
        for index in range(sampled.shape[1]):
            histograms[frame, np.uint32(sampled[frame, index])] += 1
