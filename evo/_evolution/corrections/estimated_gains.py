"""The receiver may have only estimates ĥ of the gains h, where the paper's knows them.

Then it cancels through the wrong gain, and its LLRs are far off on some resources and close on others. A decoder does
about as well as their *generalised* mutual information says: 1 − E log₂(1 + e^(−c·L)) at the best single factor c. A
bit's other copies are added to c·L, as one Gaussian LLR of the *side* SNR.
"""

import math

import numpy as np

from evo._arrays import Floats
from evo._closed_forms import (
    TINY,
    Terms,
    entropy_of,
    snr_of_entropy,
    snr_of_first_term,
    softplus_moments,
    terms_of,
)

MOST_NEWTON_STEPS = 8  # Enough for steps of the longest to cover the reach.
_LONGEST_STEP = 0.7  # In ln c. The loss is a parabola only about this far.
_REACH = 5.0  # LLRs that are further off than this are worthless at any c.
_MOST_WORTH = 1.5  # For where all bits are safe.
_MOST_SCALE = 1e4  # For where a resource's signal vanishes.
_LEAST_SNR = 1e-6  # Below this, the closed forms resolve nothing.


def unexpected_power(
    variance: Floats, mse: Floats, cancelled: Floats, of_gain: Floats, of_estimate: Floats, of_error: Floats
) -> Floats:
    """E|h·x − ĥ·m|² less the variance·|ĥ|² that is expected, from |h|², |ĥ|² and |h − ĥ|².

    The symbol x has the mean m, and `cancelled` is E[x·m*].
    """
    return (mse + variance) / 2 * of_gain + cancelled * of_error + (mse - 3 * variance) / 2 * of_estimate


def own_errors(signal: Floats, across: Floats, expected: Floats, levels: int) -> tuple[Floats, Floats, Floats]:
    """The wanted stream comes through its filter as `signal` + j·`across`, in place of `expected`.

    Returns the factor by which its LLRs are too large for that, the tangent of their error in phase, and the power of
    their error in amplitude. Only a symbol with several bits on an axis feels the last, and takes the phase as noise.
    """
    inverse = signal / (signal**2 + TINY)
    phase_error = np.where(levels > 1, 0.0, across * inverse)
    amplitude_error = np.where(levels > 1, (signal - expected) ** 2, 0.0)
    return expected * inverse, phase_error, amplitude_error


def limited(scale: Floats) -> Floats:
    return np.clip(scale, -_MOST_SCALE, _MOST_SCALE)


def side_snr_of(snr: Floats, share: Floats) -> Floats:
    """Were all of a bit's copies like this one, which has the `share` of its SNR."""
    return (np.maximum(1 / share, 1.0) - 1) * snr


def loss_if_right(snr: Floats, side_snr: Floats) -> tuple[Floats, ...]:
    """On one resource: E ln(1 + e^(−c·L − Z)), with its slope and curvature in c, for LLRs of the right size."""
    return softplus_moments(2 * snr, 4 * snr, side_snr)


def loss_as_it_is(snr: Floats, scale: Floats, phase_error: Floats, side_snr: Floats) -> tuple[Floats, ...]:
    """The same for LLRs of this scale, which includes c. The symbol's other bit adds to each, or takes away."""
    mean = 2 * scale * snr
    of_other_bit = mean * phase_error
    variance = np.maximum(2 * scale * mean - of_other_bit**2, 0.0)
    helped = softplus_moments(mean + of_other_bit, variance, side_snr)
    hindered = softplus_moments(mean - of_other_bit, variance, side_snr)
    return tuple((one + other) / 2 for one, other in zip(helped, hindered, strict=True))


def newton_step(log_c: Floats, as_it_is: tuple[Floats, ...], if_right: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    """From those two as means over the resources: the step in ln c, and the loss that is left after it, in nats.

    The closed form is rough, so only its change from LLRs of the right size is used.
    """
    loss, slope, curvature = as_it_is
    right_loss, right_slope, _ = if_right
    slope = slope - right_slope
    step = np.clip(-slope / (curvature + np.maximum(slope, 0.0) + 1e-20), -_LONGEST_STEP, _LONGEST_STEP)
    step = np.clip(log_c + step, -_REACH, _REACH) - log_c
    return step, loss + slope * step / 2 - right_slope * log_c - right_loss


def believed_terms(snr: Floats, scale: Floats) -> Terms:
    """Of LLRs as large as these, were they only as reliable as they say."""
    return terms_of(snr * np.maximum(scale, 0.0))


def scale_of(log_c: Floats, snr: Floats, mean_believed_terms: Terms) -> Floats:
    """1/c. But where few LLRs are wrong the best c is any large one, and they are no worse than they say."""
    believed_snr = snr_of_first_term(mean_believed_terms[0])
    return np.maximum(np.exp(-log_c), np.minimum(believed_snr / (snr + _LEAST_SNR), 1.0))


def worth_of(loss: Floats, terms: Terms, side_snr: Floats, share: Floats) -> Floats:
    """The share of their SNR that LLRs with this `loss` are worth. `terms` are the means over the resources."""
    right = entropy_of(tuple(own * other for own, other in zip(terms, terms_of(side_snr), strict=True)))
    copies = np.maximum(1 / share, 1.0)
    actual = np.clip(right + copies * loss * (1 / math.log(2)), right / 4, 1.0)
    return np.minimum((snr_of_entropy(actual) + _LEAST_SNR) / (snr_of_entropy(right) + _LEAST_SNR), _MOST_WORTH)
