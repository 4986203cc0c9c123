"""Quick runs of a decoder in conditions that its table does not cover. They take seconds at most.

For NR's codes, the surface answers most of these with no run.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from evo import _llr as gaussian
from evo._arrays import Floats, from_db, to_db
from evo._constellations.curves import demapped_llrs, demapped_snr, demapper_losses, snr_needed_db
from evo._errors import InputError
from evo._simd import LANES, LaneArray, lane_array
from evo._system.resource_map import Symbols
from evo._system.transmitter import section_of_bits
from evo._tables.storing.table_file import MISSCALED_DB
from evo._tables.surface.waterfalls import Sending, is_covered, needed_db
from evo.codes import Code, Measured
from evo.codes._code import codec_of, random_signs
from evo.codes._interleavers import random_interleaver

_LONGEST = 600  # Longer frames need more SNR, but alike in every direction.
_DIRECTIONS = 40  # Many more than a power mean has weights.
# Information bits for a threshold that is compared with another on the same noise, and for one that stands alone.
_PAIRED_BITS = 30_000
_UNPAIRED_BITS = 150_000
_FINEST_DB = 0.04
_SYMBOLS = 1024
_FADED = 0.02
_STEPS = 24
_MOST_GROUPS = 48

# With no more iterations than this, a frame's last errors are too scattered for its variance to say when they go.
FEW_STEPS = 5
USUAL_LOSSES_DB = (1.05, 0.25)  # Between those of turbo and LDPC codes.

# From codewords of ±1, unit noise and each lane's SNR, to LLRs.
Channel = Callable[[LaneArray, LaneArray, Floats], Floats]


class PowerMean(NamedTuple):
    exponent: float
    weights: tuple[float, ...]
    misfit_db: float  # The root mean square of what it leaves unexplained.


class Threshold(NamedTuple):
    threshold_db: float
    spread_db: float


class _Need(NamedTuple):
    """The same as `_Thresholds`, for a typical frame."""

    snr_db: float
    equivalent_db: float


class _Thresholds(NamedTuple):
    """For each frame, where it is just decoded."""

    snr_db: Floats
    equivalent_db: Floats  # The γ whose mean information is what this frame's LLRs happen to have there.

    @property
    def mean(self) -> _Need:
        return _Need(float(self.snr_db.mean()), float(self.equivalent_db.mean()))


@lru_cache(maxsize=16)
def power_mean(code: Code, sections: int) -> PowerMean:
    """How a code fares when sections that are its outputs have different SNRs: as at γ = (Σ wₙγₙᵖ)^(1/p).

    Mutual information cannot say. With each output on its own antenna, the (5,7) code survives the loss of either,
    though half of the information is gone.
    """
    from scipy.optimize import least_squares

    rng = np.random.default_rng(0)
    # Errors come mostly from the lopsided channels, so there are more of those than Rayleigh fading gives.
    directions = np.maximum(sections * rng.dirichlet(np.full(sections, 0.7), _DIRECTIONS), 1e-3)
    short = code.replace(info_bits=min(code.info_bits, _LONGEST))
    shares = np.vstack([np.ones(sections), directions])[:, section_of_bits(short, sections)]
    level_db, *needed_db = (
        _thresholds(short, partial(_bpsk, shares=each), 12.0, 32.0).snr_db.mean() for each in shares
    )

    def unpacked(x: Floats) -> tuple[float, Floats]:
        return float(x[0] if abs(x[0]) > 0.02 else 0.02), np.exp(x[1:]) / np.exp(x[1:]).sum()

    def misfit_db(x: Floats) -> Floats:
        exponent, weights = unpacked(x)
        return to_db(directions**exponent @ weights) / exponent + np.array(needed_db) - level_db

    def with_prior(x: Floats) -> Floats:
        return np.append(misfit_db(x), 0.3 * x[1:])  # Many sections have more weights than the directions fix.

    best = least_squares(with_prior, np.r_[0.5, np.zeros(sections)], bounds=(-2, 2)).x
    exponent, weights = unpacked(best)
    return PowerMean(exponent, tuple(weights), float(np.sqrt(np.mean(misfit_db(best) ** 2))))


@lru_cache(maxsize=16)
def misscaling_losses_db(code: Code, threshold_db: float) -> tuple[float, float]:
    """What the decoder loses when its LLRs are `MISSCALED_DB` too small, and too large."""
    if isinstance(code, Measured):
        return USUAL_LOSSES_DB
    scales = from_db([0, -MISSCALED_DB, MISSCALED_DB])
    found = (_thresholds(code, partial(_bpsk, scale=scale), threshold_db + 0.5, 2.5) for scale in scales)
    right, small, large = (float(each.snr_db.mean()) for each in found)
    return round(max(small - right, 0.0), 3), round(max(large - right, 0.0), 3)


@lru_cache(maxsize=32)
def early_thresholds(code: Code, steps: int, threshold_db: float) -> tuple[Threshold, ...]:
    """Where frames are decoded within 1, 2... `steps`. Empty for a code that is only a table."""
    if isinstance(code, Measured):
        return ()
    waterfalls = []
    for step in range(1, steps + 1):
        snr_db, equivalent_db = _thresholds(code, _bpsk, threshold_db + 3 / step, 4.0, step, _UNPAIRED_BITS)
        # The mean of the equivalent γ is the same, without the luck of these frames' noise.
        waterfalls.append(Threshold(float(equivalent_db.mean()), float(snr_db.std())))
    return tuple(waterfalls)


@lru_cache(maxsize=64)
def mapping_gain_db(
    code: Code, versions: tuple[int, ...], levels: int, is_interleaved: bool, threshold_db: float
) -> float:
    """How much less information the decoder needs from a demapper than from BPSK.

    It is most where the standard's bit interleaver gives the best levels to the bits that matter most.
    """
    if isinstance(code, Measured):
        return 0.0
    code, sent = code.__versions__(versions) if versions else (code, np.arange(code.length))
    sent = sent.ravel()[random_interleaver(sent.size, 0)] if is_interleaved else sent.ravel()
    if is_covered(code):
        as_bpsk, as_qam = Sending.plain(code), Sending.of_symbols(code, sent, levels)
        return _from_surface(code, as_bpsk).equivalent_db - _from_surface(code, as_qam).equivalent_db
    snr_db = snr_needed_db(levels, threshold_db - to_db(len(sent) / code.length))
    mapped = _thresholds(code, partial(demapped_llrs, sent=sent, levels=levels), snr_db, 3.0, bits=_UNPAIRED_BITS // 2)
    binary = _thresholds(code, _bpsk, threshold_db, 2.5, bits=_UNPAIRED_BITS // 2)
    return float(binary.equivalent_db.mean() - mapped.equivalent_db.mean())


@lru_cache(maxsize=64)
def repeating_gain_db(code: Code, symbols: Symbols, levels: int, threshold_db: float) -> float:
    """The same where bits are sent again in order. It includes what their copies lose by staying on one level."""
    if isinstance(code, Measured):
        raise InputError("interleave: without it, repeated QAM symbols need a decoder to try, and this code is a table")
    sent = np.frombuffer(symbols.bits, np.int32)
    inversions = np.frombuffer(symbols.signs, np.int8)[:, None]
    copies = np.bincount(sent, minlength=code.length) / symbols.repeats

    def channel(signs: LaneArray, noise: LaneArray, snr: Floats) -> Floats:
        llr = np.zeros(signs.shape, np.float32)
        # Each lane borrows the noise of others, as there can be more symbols than bits.
        more_noise = np.vstack([np.roll(noise, lane, axis=1) for lane in range(-(-len(sent) // (levels * len(noise))))])
        each_copy = demapped_llrs(signs[sent] * inversions, more_noise, snr, np.arange(len(sent)), levels)
        np.add.at(llr, sent, each_copy * inversions)
        return llr

    if is_covered(code) and not symbols.is_spread:
        snr_db = _from_surface(code, Sending.of_symbols(code, sent, levels)).snr_db
        binary = _from_surface(code, Sending.plain(code))
    else:
        guess_db = snr_needed_db(levels, threshold_db - to_db(copies.mean())) - to_db(symbols.repeats)
        snr_db = _thresholds(code, channel, guess_db + 1, 6.0, bits=_UNPAIRED_BITS // 2).mean.snr_db
        binary = _thresholds(code, _bpsk, threshold_db, 2.5, bits=_UNPAIRED_BITS // 2).mean
    of_a_copy = demapped_snr(from_db([snr_db]) * symbols.repeats, np.ones(1), demapper_losses(levels))
    kinds, counts = np.unique(copies, return_counts=True)
    modelled = gaussian.snr_for_uncertainty(np.average(gaussian.uncertainty(kinds * of_a_copy), weights=counts))
    return binary.equivalent_db - float(to_db(modelled))


@lru_cache(maxsize=64)
def spread_of_information(levels: int, threshold_db: float) -> float:
    """How much a frame's information varies, over what it does with BPSK. Safe and hopeless levels vary little."""
    rng = np.random.default_rng(0)
    bits = 2 * levels * _SYMBOLS
    deviations = []
    signs = random_signs(rng, bits)
    noise = rng.standard_normal((bits, LANES), np.float32)
    mapped = partial(demapped_llrs, sent=np.arange(bits), levels=levels), snr_needed_db(levels, threshold_db)
    for channel, snr_db in (mapped, (_bpsk, threshold_db)):
        entropies = np.logaddexp(0, -signs * channel(signs, noise, np.full(LANES, from_db(snr_db))))
        deviations.append(entropies.reshape(_SYMBOLS, -1, LANES).sum(axis=1).std())
    return float(deviations[0] / deviations[1])


@lru_cache(maxsize=64)
def weak_data_loss_db(code: Code, versions: tuple[int, ...], threshold_db: float) -> float:
    """The L in L·(1 − q)⁴: what a decoder loses if the lowest version's bits have only q times the mean information.

    Those bits hold the data, and the others cannot stand in for them as their information would say.
    """
    mother, sent = code.__versions__(versions)
    counts = np.array([np.bincount(each, minlength=mother.length) for each in sent])
    is_key = counts[np.argmin(versions)] > 0
    strengths = np.where(np.arange(len(counts)) == np.argmin(counts @ is_key), 1, _FADED)
    even, lopsided = (
        _from_surface(mother, Sending(shares[:, None]))
        if is_covered(mother)
        else _thresholds(mother, partial(_bpsk, shares=shares), threshold_db + 10, 16.0).mean
        for shares in (counts.sum(axis=0), strengths @ counts)
    )
    shares, of_bit = np.unique(strengths @ counts, return_inverse=True)
    information = 1 - gaussian.uncertainty(shares * from_db(lopsided.snr_db))[of_bit]
    lack = 1 - information[is_key].mean() / information.mean()
    return max(lopsided.equivalent_db - even.equivalent_db, 0) / max(float(lack), 0.6) ** 4


def _from_surface(code: Code, sending: Sending) -> _Need:
    snr_db = float(needed_db(code, sending, 0.0, code.__code_block__()[2]))
    return _Need(snr_db, sending.equivalent_db(snr_db))


def _bpsk(signs: LaneArray, noise: LaneArray, snr: Floats, shares: Floats | float = 1.0, scale: float = 1.0) -> Floats:
    amplitude = np.sqrt(np.outer(shares, snr), dtype=np.float32)
    return np.float32(2 * scale) * amplitude * (amplitude * signs + noise)


def _thresholds(
    code: Code, channel: Channel, centre_db: float, reach_db: float, steps: int = _STEPS, bits: int = _PAIRED_BITS
) -> _Thresholds:
    """By bisection, for each frame by itself. Every call has the same data and noise."""
    codec = codec_of(code)
    rng = np.random.default_rng(0)
    decoder = codec.decoder()
    llr = lane_array(code.length)
    found_db = np.full((min(-(-bits // (LANES * code.info_bits)), _MOST_GROUPS), LANES), centre_db)
    entropies = []
    for snr_db in found_db:
        data = random_signs(rng, code.info_bits)
        signs = codec.encode(data)
        noise = rng.standard_normal(llr.shape, np.float32)
        step_db = reach_db
        while step_db / 2 > max(_FINEST_DB, reach_db / 300):
            step_db /= 2
            llr[:] = channel(signs, noise, from_db(snr_db))
            decoder.set_llr(llr)
            state = decoder.new_state()
            for _ in range(steps if codec.is_iterative else 1):
                decoder.step(state)
            snr_db += np.where(decoder.bit_errors(data) > 0, step_db, -step_db)
        entropies.append(np.logaddexp(0, -signs * channel(signs, noise, from_db(snr_db))).mean(axis=0) / np.log(2))
    return _Thresholds(found_db.ravel(), to_db(gaussian.snr_for_uncertainty(np.ravel(entropies)) + 1e-9))
