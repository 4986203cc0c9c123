"""One batch of a code's frames over AWGN, with the link's own decoder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from evo._arrays import Floats, Ints, from_db
from evo._calibration.table_file import COUNT_COLUMNS, SIDE_COLUMNS, SIDE_SHARES, step_columns
from evo._montecarlo.batch import Counts
from evo._settings import identity
from evo._simd import LANES, LaneArray, clip, exp, fill_lanes, kernel, lane_array, load, log, splat, store, where_less
from evo._simd.noise import fill_normal
from evo.codes import Code
from evo.codes._code import LLR_LIMIT, codec_of, random_signs
from evo.codes._convergence import Convergence

_BIN_CENTRES = np.linspace(-LLR_LIMIT, LLR_LIMIT, 401)
# Frames differ more than bits do, so a sample of each frame's bits is as good as all of them.
_SAMPLED_BITS = 1024
_BLOCK = 128
_CERTAIN_LLR = 200.0  # The square of these odds still fits a float.

# For means over a standard normal variable.
NODES = np.linspace(-8, 8, 49)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


@dataclass(frozen=True)
class AwgnJob:
    """A point is γ in dB. Its counts are sums over frames, in the order of `names`.

    The first release drew its noise with numpy. A run that it began goes on that way, to the same totals.
    """

    code: Code
    iterations: int
    is_first_release: bool = False

    @property
    def names(self) -> list[str]:
        spread = ["mean_f", "mean_f_squared", "clearings", "log_f_at_clearing"]
        return [*COUNT_COLUMNS, *spread, *SIDE_COLUMNS, *step_columns(self.iterations)]

    @property
    def identity(self) -> dict[str, Any]:
        noise = {"noise": "box-muller"}
        return {"code": identity(self.code), "iterations": self.iterations} | ({} if self.is_first_release else noise)

    @property
    def worker_bytes(self) -> int:
        return 4 * LANES * 16 * self.code.length

    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts:
        gamma = np.full(LANES, from_db(point))
        received = Received.draw(self.code, size, rng, lambda *_: llr_terms(gamma), self.is_first_release)
        decoded = received.decode(self.code, self.iterations)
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


class Received(NamedTuple):
    """Groups of `LANES` frames. `rows` are the bits sampled in each group, and `signs` their values."""

    data: LaneArray
    odds: LaneArray
    rows: Ints
    signs: LaneArray

    @classmethod
    def draw(
        cls,
        code: Code,
        size: int,
        rng: np.random.Generator,
        terms: Callable[[slice, LaneArray, LaneArray], Floats],
        is_first_release: bool = False,
    ) -> "Received":
        """`terms` gives the `llr_terms` of some frames, from their signs and their noise."""
        groups, length, samples = size // LANES, code.length, min(code.length, _SAMPLED_BITS)
        data, odds, signs = (np.empty((groups, rows, LANES), np.float32) for rows in (code.info_bits, length, samples))
        rows = np.empty((groups, samples), np.uint32)
        for group in range(groups):
            data[group] = random_signs(rng, code.info_bits)
            sent = codec_of(code).encode(data[group])
            if is_first_release:
                rng.standard_normal(dtype=np.float32, out=odds[group])
            else:
                fill_normal(rng, odds[group])
            frames = slice(group * LANES, (group + 1) * LANES)
            _receive(sent, terms(frames, sent, odds[group]).astype(np.float32), odds[group])
            rows[group] = rng.choice(length, samples, replace=False)
            signs[group] = sent[rows[group]]
        return cls(data, odds, rows, signs)

    def decode(self, code: Code, iterations: int) -> Decoded:
        """A lane takes the next frame as soon as its own is finished."""
        decoder, length, size = codec_of(code).decoder(), code.length, len(self.odds) * LANES
        state, data, sums = decoder.new_state(), lane_array(code.info_bits), lane_array(2)
        variances, errors = np.empty((2, iterations, size))
        sampled = np.empty((size, self.rows.shape[1]), np.float32)
        occupant, age, last_step = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64), np.zeros(size, np.int64)
        is_busy, free, taken, watch = np.zeros(LANES, bool), np.arange(LANES), 0, Convergence()
        while True:
            if (lanes := free[: size - taken]).size:
                occupant[lanes], age[lanes], is_busy[lanes] = np.arange(taken, taken + len(lanes)), 0, True
                _take_frames(self.odds, taken, lanes, decoder.channel)
                _take_frames(self.data, taken, lanes, data)
                fill_lanes(state, (age == 0).astype(np.float32), 1.0)
                taken += len(lanes)
            if not (busy := is_busy.nonzero()[0]).size:
                break
            decoder.step(state)
            sum_variances(decoder.channel, decoder.extrinsic, length, sums)
            at = age[busy], occupant[busy]
            variances[at], errors[at] = sums[0, busy], decoder.bit_errors(data)[busy]
            age += 1
            free = (is_busy & (watch.is_over(sums[1:].copy(), age == 1) | (age == iterations))).nonzero()[0]
            if free.size:
                last_step[occupant[free]], is_busy[free] = age[free] - 1, False
                _sample(decoder.extrinsic, free, occupant, self.rows, self.signs, sampled)

        held = np.minimum(np.arange(iterations)[:, None], last_step), np.arange(size)
        histograms = np.zeros((size, len(_BIN_CENTRES)), np.int32)
        _fill_histograms(sampled, sampled.reshape(-1, LANES), histograms)
        return Decoded(variances[held] / length, errors[held], histograms / sampled.shape[1])


@lru_cache(maxsize=256)
def side_variances(gamma_db: float) -> Floats:
    """For each share of γ, the variance of a bit whose extrinsic LLR is in each bin."""
    snr = from_db(gamma_db) * SIDE_SHARES[:, None, None]
    side_llr = np.minimum(2 * snr + 2 * np.sqrt(snr) * NODES, _CERTAIN_LLR)
    odds = np.exp(_BIN_CENTRES)[:, None] * np.exp(side_llr)
    return np.asarray(4 * odds / (1 + odds) ** 2 @ NODE_WEIGHTS)


@kernel
def _receive(signs: LaneArray, terms: LaneArray, noise: LaneArray) -> None:
    """Turn unit noise into the channel's odds."""
    for row in range(len(noise)):
        llr = load(noise, row) * load(terms, 0) + load(signs, row) * load(terms, 1)
        store(noise, row, exp(clip(llr, -LLR_LIMIT, LLR_LIMIT)))


@kernel
def _take_frames(source: LaneArray, first: int, lanes: Ints, target: LaneArray) -> None:
    """Copy frames from `first` on into these lanes."""
    rows = source.shape[1]
    for start in range(0, rows, _BLOCK):
        for index, lane in enumerate(lanes):
            group, own = np.uint64((first + index) // LANES), np.uint64((first + index) % LANES)
            for row in range(np.uint64(start), np.uint64(min(start + _BLOCK, rows))):
                target[row, np.uint64(lane)] = source[group, row, own]


@kernel
def _sample(extrinsic: LaneArray, lanes: Ints, occupant: Ints, rows: Ints, signs: LaneArray, sampled: Floats) -> None:
    """The extrinsic odds of each sampled bit, negated if the bit is 1."""
    for lane in lanes:
        frame = np.uint64(occupant[lane])
        group, own = np.uint64(occupant[lane] // LANES), np.uint64(occupant[lane] % LANES)
        for index in range(np.uint64(rows.shape[1])):
            sampled[frame, index] = extrinsic[rows[group, index], np.uint64(lane)] * signs[group, index, own]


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


@kernel
def sum_variances(channel: LaneArray, extrinsic: LaneArray, length: int, sums: LaneArray) -> None:
    """Over the coded bits: given the extrinsic odds alone, and given the posterior odds."""
    alone, posterior = splat(0.0), splat(0.0)
    for row in range(length):
        odds = load(extrinsic, row)
        alone += odds / ((1 + odds) * (1 + odds))
        odds *= load(channel, row)
        posterior += odds / ((1 + odds) * (1 + odds))
    store(sums, 0, 4 * alone)
    store(sums, 1, 4 * posterior)
