"""The interference from a few streams is not Gaussian, where (15) takes only its mean variance.

Two sums of fourth order describe it, each over the interferers' squared shares of its power. The *spread* is how much
its variance differs between symbols, which the receiver knows and gains by: step (a) of (15) gives that gain away. The
*kurtosis* is how much flatter than a Gaussian it is, which makes the LLRs the wrong size. Both fall as one over the
number of interferers.
"""

import numpy as np

from evo._arrays import Floats
from evo._evolution.corrections.constants import Constants

MOST_ANTENNAS = 16  # With more, the interference is taken as Gaussian.

_NEGLIGIBLE_VARIANCE = 1e-6  # Its higher moments are left out, as their products would underflow.
_MOST_U = 0.6  # At about 5 dB. The effects were not fitted above that, where few decoders still struggle.
_LEAST_SNR_FACTOR = 0.3  # Keeps an SNR positive, far outside the range of the fit.
_LEAST_SCALE = 0.65  # Bounded interference leaves LLRs smaller than they could be, but costs no more than it gains.


def moments_of(variance: Floats, flatness: Floats) -> tuple[Floats, Floats]:
    """One stream's spread and kurtosis, at unit power. `flatness` is 1 for a binary symbol.

    The first is the variance of 1 − tanh²(L/2), in a form that is right at both ends. The second is the part of the
    fourth cumulant that does not come from that.
    """
    known = 1 - variance
    v = np.where(variance < _NEGLIGIBLE_VARIANCE, 0.0, variance)
    return flatness * 2 * v * known**2 / (1 + 3 * known), flatness * v**3


def squared_share(real: Floats, imaginary: Floats, precision: Floats) -> Floats:
    """The weight of an interferer's moments, from its gain through the filter, and one over all else's power there.

    A stream in phase with the wanted one is one interferer, and one at 45° is two of half the power.
    """
    return (real**2 * precision) ** 2 + (imaginary**2 * precision) ** 2


def corrected(
    snr: Floats, scale: Floats, spread: Floats, kurtosis: Floats, interfered: Floats, share: Floats, fit: Constants
) -> tuple[Floats, Floats]:
    """s·(1 + S·(a₁ + a₂u) + w·K·(a₃ + a₄u)), and the scale times 1 + w·(a₅·S·u + K·(a₆ + a₇u)).

    The copy has the SNR s, which is the `share` w of its bit's γ, and u = min((γ/(1 + γ))², 0.6). A sum of copies is
    nearer to Gaussian than each is, but keeps the gain in each one's mean SNR. `interfered` is the share of the
    unwanted power that is not noise: knowing which symbols are clean cannot gain more than that.
    """
    spread = spread * interfered / (interfered + spread)
    kurtosis = np.minimum(kurtosis, 1.0)
    u = np.minimum((snr / (snr + share)) ** 2, _MOST_U)

    gain_of_spread = spread * (fit.spread_gain + fit.spread_gain_slope * u)
    gain_of_kurtosis = share * kurtosis * (fit.kurtosis_gain + fit.kurtosis_gain_slope * u)
    on_snr = np.maximum(1 + gain_of_spread + gain_of_kurtosis, _LEAST_SNR_FACTOR)

    excess_of_spread = spread * fit.spread_excess_slope * u
    excess_of_kurtosis = kurtosis * (fit.kurtosis_excess + fit.kurtosis_excess_slope * u)
    on_scale = np.maximum(1 + share * (excess_of_spread + excess_of_kurtosis), _LEAST_SCALE)
    return snr * on_snr, scale * on_scale
