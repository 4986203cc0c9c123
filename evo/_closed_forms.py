"""Functions of a Gaussian LLR of SNR γ, N(2γ, 4γ), in forms that a kernel can afford. `evo._llr` has the integrals.

The entropy that it leaves in a bit, 1 − J(γ), is fitted by three *terms*: x, x² and x⁸, where x = exp(−0.545·γ). So its
mean over a sum of independent SNRs is a sum of products.
"""

import math
from typing import TypeAlias

import numpy as np

from evo._arrays import Floats
from evo._simd import polynomial

Terms: TypeAlias = tuple[Floats, ...]
Weights: TypeAlias = tuple[float, ...] | Floats

TINY = 1e-30  # Keeps a logarithm or a quotient finite, in float32 too.
LEAST_EXPONENT = -60.0  # e to this is still far from underflow in float32.

_DECAY = 0.545  # Fitted with the weights.
OF_ENTROPY = (0.74528, 0.24306, 0.01166)  # The terms' weights. The error is under 6e-4.
OF_WRONG_BITS = (0.36, 0.25, 0.33)  # Those that give 2·Q(√γ) instead, to 7% up to 12 dB.
_VARIANCE = (-0.961981, 1.921062, -3.477891, 3.351246, -1.324861)  # The error is under 3e-4, and under 1%.
_RAMP_BLUR = 2 * math.pi * math.log(2) ** 2  # The variance at which a blurred ramp is ln 2 at 0, as ln(1 + eˣ) is.
_TAIL_SCALE = 0.33267  # This and the next are Abramowitz and Stegun's 26.2.16, for the normal tail.
_TAIL = (0.4361836, -0.1201676, 0.9372980)


def variance_of(snr: Floats) -> Floats:
    """E[1 − tanh²(L/2)]."""
    return np.exp(log_variance_of(snr))


def log_variance_of(snr: Floats) -> Floats:
    return np.maximum(-snr * polynomial(snr / (snr + 2), 1, *_VARIANCE), LEAST_EXPONENT)


def terms_of(snr: Floats) -> Terms:
    """Each is kept far enough from zero that its square is a normal float32."""
    x = np.exp(np.maximum(-_DECAY * snr, -34.0))
    square = x**2
    return x, square, np.maximum(square, 1e-7) ** 4


def entropy_of(terms: Terms, weights: Weights = OF_ENTROPY) -> Floats:
    return weights[0] * terms[0] + weights[1] * terms[1] + weights[2] * terms[2]


def snr_of_first_term(x: Floats) -> Floats:
    return np.maximum(np.log(x + TINY) * (-1 / _DECAY), 0.0)


def snr_of_entropy(entropy: Floats, weights: Weights = OF_ENTROPY) -> Floats:
    """J⁻¹(1 − entropy): the root of the quadratic part, and two steps of Newton's method."""
    a, b, c = weights[0], weights[1], weights[2]
    x = 2 * entropy / (a + np.sqrt(a * a + 4 * (b + c) * entropy))
    for _ in range(2):
        seventh = np.maximum(x, 1e-4) ** 6 * x * c
        x = x - (x * (a + b * x + seventh) - entropy) / (a + 2 * b * x + 8 * seventh)
    return snr_of_first_term(x)


def softplus_moments(mean: Floats, variance: Floats, side_snr: Floats) -> tuple[Floats, ...]:
    """E ln(1 + e^(−s·L − Z)) and its first two derivatives in s, at s = 1. L is Gaussian, and Z an LLR of `side_snr`.

    That function is taken as a ramp, blurred by a Gaussian.
    """
    blur = _RAMP_BLUR + 4 * side_snr
    centre = mean + 2 * side_snr
    inverse_deviation = 1 / np.sqrt(blur + variance)
    u = centre * inverse_deviation
    normal_density = np.exp(np.maximum(-u * u / 2, -30.0)) * (2 * math.pi) ** -0.5
    t = 1 / (1 + _TAIL_SCALE * abs(u))
    far_tail = normal_density * t * (_TAIL[0] + t * (_TAIL[1] + t * _TAIL[2]))
    below_zero = np.where(u < 0.0, 1 - far_tail, far_tail)
    density_at_zero = normal_density * inverse_deviation
    mean_at_zero = mean - u * inverse_deviation * variance

    value = density_at_zero * (blur + variance) - centre * below_zero
    slope = density_at_zero * variance - mean * below_zero
    curvature = density_at_zero * (variance * blur * inverse_deviation**2 + mean_at_zero**2)
    return value, slope, curvature
