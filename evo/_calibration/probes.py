"""Quick runs of a decoder in conditions that its table does not cover. They take seconds at most, and are not kept."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, from_db, to_db
from evo._design.transmitter import section_of_bits
from evo._simd import LANES, lane_array
from evo.codes import Code, Measured
from evo.codes._code import codec_of, random_signs

_LONGEST = 600  # Longer frames need more SNR, but alike in every direction.
_DIRECTIONS = 40
_PROBED_BITS = 30_000
_FINEST_DB = 0.04
_STEPS = 24

MISSCALED_DB = 3.0
# For a code that is only a table: between what turbo and LDPC codes lose.
_USUAL_LOSSES_DB = (1.1, 0.4)


class PowerMean(NamedTuple):
    exponent: float
    weights: Floats
    misfit_db: float  # The root mean square of what it leaves unexplained.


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
    level_db, *needed_db = (_threshold_db(short, each, 1.0, centre_db=12.0, reach_db=32.0) for each in shares)

    def unpacked(x: Floats) -> tuple[float, Floats]:
        return float(x[0] if abs(x[0]) > 0.02 else 0.02), np.exp(x[1:]) / np.exp(x[1:]).sum()

    def misfit_db(x: Floats) -> Floats:
        exponent, weights = unpacked(x)
        return np.asarray(to_db(directions**exponent @ weights) / exponent + np.array(needed_db) - level_db)

    def with_prior(x: Floats) -> Floats:
        return np.append(misfit_db(x), 0.3 * x[1:])  # Many sections have more weights than the directions fix.

    best = least_squares(with_prior, np.r_[0.5, np.zeros(sections)], bounds=(-2, 2)).x
    return PowerMean(*unpacked(best), float(np.sqrt(np.mean(misfit_db(best) ** 2))))


@lru_cache(maxsize=16)
def misscaling_losses_db(code: Code, threshold_db: float) -> tuple[float, float]:
    """What the decoder loses when its LLRs are `MISSCALED_DB` too small, and too large."""
    if isinstance(code, Measured):
        return _USUAL_LOSSES_DB
    scales = from_db([0, -MISSCALED_DB, MISSCALED_DB])
    right, timid, bold = (_threshold_db(code, np.ones(code.length), scale, threshold_db + 0.5, 2.5) for scale in scales)
    return max(timid - right, 0.0), max(bold - right, 0.0)


def _threshold_db(code: Code, shares: Floats, scale: float, centre_db: float, reach_db: float) -> float:
    """The mean γ at which a frame is just decoded, if each bit has its share of it. Every call has the same noise."""
    codec, rng = codec_of(code), np.random.default_rng(0)
    decoder, llr = codec.decoder(), lane_array(code.length)
    found_db = np.full((min(-(-_PROBED_BITS // (LANES * code.info_bits)), 16), LANES), centre_db)
    for gamma_db in found_db:
        signs, noise = (
            codec.encode(data := random_signs(rng, code.info_bits)),
            rng.standard_normal(llr.shape, np.float32),
        )
        step_db = reach_db
        while (step_db := step_db / 2) > max(_FINEST_DB, reach_db / 300):
            amplitude = np.outer(np.sqrt(shares), from_db(gamma_db / 2)).astype(np.float32)
            llr[:] = 2 * scale * amplitude * (amplitude * signs + noise)
            decoder.set_llr(llr)
            state = decoder.new_state()
            for _ in range(_STEPS if codec.is_iterative else 1):
                decoder.step(state)
            gamma_db += np.where(decoder.bit_errors(data) > 0, step_db, -step_db)
    return float(found_db.mean())
