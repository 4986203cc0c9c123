"""One batch of a code's frames over AWGN, with the link's own decoder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from evo._arrays import Floats, Ints, from_db
from evo._calibration.queue import Received, decode_all
from evo._calibration.table_file import COUNT_COLUMNS, SIDE_COLUMNS, SIDE_SHARES, step_columns
from evo._design.corrections import waits_for_unsent_bits
from evo._montecarlo.batch import Counts
from evo._settings import identity
from evo._simd import LANES, LaneArray, clip, exp, kernel, load, log, store, where_less
from evo._simd.noise import fill_normal
from evo.codes import Code
from evo.codes._code import LLR_LIMIT, codec_of, random_signs
from evo.codes._convergence import variance_of

_BIN_CENTRES = np.linspace(-LLR_LIMIT, LLR_LIMIT, 401)
# Frames differ more than bits do, so a sample of each frame's bits is as good as all of them.
_SAMPLED_BITS = 1024
_CERTAIN_LLR = 200.0  # The square of these odds still fits a float.

# For means over a standard normal variable.
NODES = np.linspace(-8, 8, 49)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


@dataclass(frozen=True)
class AwgnJob:
    """A point is γ in dB. Its counts are sums over frames, in the order of `names`."""

    code: Code
    iterations: int

    @property
    def names(self) -> list[str]:
        spread = ["mean_f", "mean_f_squared", "clearings", "log_f_at_clearing"]
        return [*COUNT_COLUMNS, *spread, *SIDE_COLUMNS, *step_columns(self.iterations)]

    @property
    def identity(self) -> dict[str, Any]:
        corrected = {"unsent_bits": True} if waits_for_unsent_bits(self.code) else {}
        return {"code": identity(self.code), "iterations": self.iterations, "noise": "box-muller"} | corrected

    @property
    def older_identities(self) -> list[dict[str, Any]]:
        return [{key: value for key, value in self.identity.items() if key != "noise"}]

    @property
    def subject(self) -> Code:
        return self.code

    def restored(self, counts: Counts, size: int) -> Counts | None:
        return counts if counts.shape == (len(self.names),) and 0 <= counts[1] <= counts[0] == size else None

    @property
    def worker_bytes(self) -> int:
        return 4 * LANES * 16 * self.code.length

    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts:
        gamma = np.full(LANES, from_db(point))
        received = draw_frames(self.code, size, rng, lambda *_: llr_terms(gamma))
        decoded = decode_frames(received, self.code, self.iterations)
        final, errors = decoded.variances[-1], decoded.bit_errors[-1]
        totals = [size, np.count_nonzero(errors), errors.sum(), final.sum(), final @ final]
        # The median follows one typical frame. A mean would blend frames that stall with frames that finish.
        typical = size * np.median(decoded.variances, axis=1)
        sides = side_variances(point) @ decoded.histograms.sum(axis=0, dtype=float)
        return np.concatenate([totals, decoded.clearings.sum(axis=1), sides, typical])


class Decoded(NamedTuple):
    variances: Floats  # `(steps, frames)`: the mean over a frame's bits.
    bit_errors: Floats
    histograms: Floats  # `(frames, bins)`: the shares of its final extrinsic LLRs.

    @property
    def clearings(self) -> Floats:
        """`(2, frames)`: how often a frame lost its last error, and the sum of ln f at those times.

        That f tells a stalled decoder from a finished one.
        """
        clears, log_f = (self.bit_errors[:-1] > 0) & (self.bit_errors[1:] == 0), np.log(self.variances)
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
    groups, length, samples = size // LANES, code.length, min(code.length, _SAMPLED_BITS)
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
    return np.asarray(variance_of(odds) @ NODE_WEIGHTS)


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
