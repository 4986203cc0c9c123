"""The receiver can be wrong about how sure it is, where the paper's LLRs always have the right size.

So a stream has two variances: the *variance* that the receiver believes, which sets its filters and the size of its
LLRs, and the true mean square error, *mse*, which sets what they are worth. An LLR's *scale* is the factor by which
it is too large. A decoder magnifies that, so its means are too sure, so the estimator expects too little interference,
and the scale grows again. Decoding is a race against this loop.
"""

import numpy as np

from evo._arrays import NEPERS_PER_DB, Floats
from evo._closed_forms import TINY, log_variance_of
from evo._tables.storing.table_file import MISSCALED_DB

# The slope of ln(v/(1 − v)) that is believed, and the curvature of the mse over v·(1 − v), in ln of the scale.
# The integrals give 1.3 to 1.8, and 0.7 to 1, for v from 0.1 to 0.9.
_BELIEF_SLOPE = 1.6
_MSE_CURVATURE = 0.8
_MOST_LOG_SCALE = 1.5  # Past this, that expansion fails.
# The loss from LLRs of the wrong size grows as a square at first. When they are too large it soon levels off, at that
# of a max-log decoder. When they are too small it goes on, since the decoder needs a certain size.
_LEVELLING_IF_LARGE = 1.0
_LEVELLING_IF_SMALL = 0.1


def sum_of_scaled_copies(snr: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """For a bit's copies with the SNRs sᵢ and scales cᵢ, from Σsᵢ, Σcᵢsᵢ and Σcᵢ²sᵢ.

    Their sum has the SNR (Σcᵢsᵢ)²/Σcᵢ²sᵢ. Returns that over Σsᵢ, and ln of the sum's scale, Σcᵢ²sᵢ/Σcᵢsᵢ.
    """
    mean = np.maximum(mean, TINY)
    return (mean / snr) * (mean / variance), np.log(variance / mean)


def decoders_loss(log_scale: Floats, losses_db: Floats) -> Floats:
    """On ln γ. The table has the loss when the LLRs are 3 dB too small, and too large. This curve meets both."""
    x = log_scale * (1 / (NEPERS_PER_DB * MISSCALED_DB))
    levelling = np.where(x < 0.0, _LEVELLING_IF_SMALL, _LEVELLING_IF_LARGE)
    tabled_db = np.where(x < 0.0, losses_db[0], losses_db[1])
    return tabled_db * NEPERS_PER_DB * x**2 * (1 + levelling) / (1 + levelling * x**2)


def with_frames_noise(log_scale: Floats, offset: Floats, scale_of_noise: float) -> Floats:
    """Noise that is worse than the receiver expects, with a negative `offset` on ln γ, makes its LLRs too large."""
    return log_scale - scale_of_noise * offset


def magnification(extrinsic_snr: Floats, growth: float) -> Floats:
    """growth·√v: what a decoder adds to each unit of ln of the scale. It is most while the decoder is far from done."""
    return growth * np.exp(log_variance_of(extrinsic_snr) / 2)


def after_the_decoder(log_scale: Floats, magnified_by: Floats, extrinsic_snr: Floats, side_snr: Floats) -> Floats:
    """ln of the scale of what is fed back. Only the decoder's share of that LLR is magnified."""
    decoders_share = (extrinsic_snr + TINY) / (extrinsic_snr + np.maximum(side_snr, 0.0) + TINY)
    return log_scale * (1 + magnified_by * decoders_share)


def variance_and_mse(v: Floats, log_scale: Floats) -> tuple[Floats, Floats]:
    """Of a bit that would have the variance v, if its LLR had the right size.

    The first moves with the scale at once, and the second only as a square, since the right size is the best one.
    """
    log_scale = np.clip(log_scale, -_MOST_LOG_SCALE, _MOST_LOG_SCALE)
    known = np.maximum(1 - v, 0.0)
    unknown = v * np.exp(-_BELIEF_SLOPE * log_scale)
    return unknown / (unknown + known), v * (1 + _MSE_CURVATURE * known * log_scale**2)
