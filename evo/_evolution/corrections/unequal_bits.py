"""A codeword's bits can have unequal SNRs, where repetition in flat fading gives them all that of (17).

Copies of a bit still add. Different bits merge by their mutual information: γ = J⁻¹(E J(Σs)). Each copy lands on a
resource of its own, so the mean of a term of 1 − J(Σs) is the product of that term's mean over each copy.

Uncoded bits cannot help each other, so they merge by their error rate, Q(√s), which the same terms give with other
weights.
"""

import numpy as np

from evo._arrays import NEPERS_PER_DB, Floats
from evo._closed_forms import LEAST_EXPONENT

_LEAST_SNR = 1e-12  # So that bits with no signal at all still have a mean.


def term_of_copies(log_term: Floats) -> Floats:
    """A term of a bit's entropy, from the sum over its copies of ln of that term's mean."""
    return np.exp(np.maximum(log_term, LEAST_EXPONENT))


def weight_in_the_scale(snr: Floats) -> Floats:
    """s/(1 + s)². The LLRs' scale is a mean with these weights, as hopeless bits and safe ones do not feel it."""
    return snr / (1 + snr) ** 2 + _LEAST_SNR


def power_of_a_section(gamma: Floats, weight: Floats, exponent: float) -> Floats:
    """wₙ·γₙᵖ. Sections that are different outputs of a code are not alike, and merge as (Σ wₙ·γₙᵖ)^(1/p)."""
    return weight * np.exp(np.maximum(exponent * np.log(gamma + _LEAST_SNR), LEAST_EXPONENT))


def power_mean(sum_of_powers: Floats, exponent: float) -> Floats:
    return np.exp(np.log(sum_of_powers) / exponent)


def with_weak_data(gamma: Floats, entropy: Floats, entropy_of_data: Floats, loss_db: float) -> Floats:
    """γ loses L·(1 − q)⁴ dB if the bits of the lowest redundancy version have q times the mean information.

    Those hold the data, and the others cannot stand in for them as their information says.
    """
    information = 1.001 - entropy  # A little more, so that it is never zero.
    lack = np.clip((entropy_of_data - entropy) / information, 0.0, 1.0)
    return gamma * np.exp(-NEPERS_PER_DB * loss_db * lack**4)
