"""Functions of a Gaussian LLR of SNR γ, in lanes: closed forms fitted to the integrals in `_calibration.gaussian`.

The uncertainty, 1 − J(γ), is a sum of three exponentials. So its mean over a sum of independent SNRs is a sum of
products, which is how copies on random resources are merged exactly.
"""

import math

from evo._simd import Lanes, clip, exp, inline, log, maximum, sqrt

_DECAY = 0.545
_WEIGHTS = (0.74528, 0.24306, 0.01166)  # Of x, x² and x⁸, where x = exp(−_DECAY·γ). The error is under 6e-4.
_VARIANCE = (-0.961981, 1.921062, -3.477891, 3.351246, -1.324861)  # The error is under 3e-4, and under 1%.
_LEAST = 1e-30
# The slope of ln(v/(1 − v)) that is believed, and the curvature of the true v over v·(1 − v), in ln of an LLR's size.
# The integrals give 1.3 to 1.8, and 0.7 to 1, for v from 0.1 to 0.9. Past this excess the expansion fails.
_BELIEF_SLOPE, _ERROR_CURVATURE, _MOST_EXCESS = 1.6, 0.8, 1.5
_PROBIT, _SURE = math.pi / 2, 25.0


@inline
def variance_of(snr: Lanes) -> Lanes:
    """E[1 − tanh²(L/2)]."""
    t, (a, b, c, d, e) = snr / (snr + 2), _VARIANCE
    return exp(maximum(-snr * (1 + t * (a + t * (b + t * (c + t * (d + t * e))))), -60.0))


@inline
def terms_of(snr: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The three exponentials. Each is kept far enough from zero that its square is a normal number."""
    first = exp(maximum(-_DECAY * snr, -34.0))
    second = first * first
    fourth = maximum(second, 1e-7) * maximum(second, 1e-7)
    return first, second, fourth * fourth


@inline
def uncertainty_of(first: Lanes, second: Lanes, third: Lanes) -> Lanes:
    return _WEIGHTS[0] * first + _WEIGHTS[1] * second + _WEIGHTS[2] * third


@inline
def snr_of_first(term: Lanes) -> Lanes:
    return maximum(log(term + _LEAST) * (-1 / _DECAY), 0.0)


@inline
def snr_of_uncertainty(uncertainty: Lanes) -> Lanes:
    """The root of the quadratic part, and two steps of Newton's method."""
    a, b, c = _WEIGHTS
    x = 2 * uncertainty / (a + sqrt(a * a + 4 * (b + c) * uncertainty))
    for _ in range(2):
        square = maximum(x, 1e-4) * maximum(x, 1e-4)
        seventh = square * square * square * x * c
        x -= (x * (a + b * x + seventh) - uncertainty) / (a + 2 * b * x + 8 * seventh)
    return snr_of_first(x)


@inline
def misjudged(variance: Lanes, excess: Lanes) -> tuple[Lanes, Lanes]:
    """The variance that the receiver believes, and the true mean square error, if its LLRs are e^`excess` too large.

    The first moves at once, and the second only as a square, since the right size is the best one.
    """
    excess = clip(excess, -_MOST_EXCESS, _MOST_EXCESS)
    believed, known = variance * exp(-_BELIEF_SLOPE * excess), maximum(1 - variance, 0.0)
    return believed / (believed + known), variance * (1 + _ERROR_CURVATURE * known * excess * excess)


@inline
def tanh_moments(mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """E[1 − tanh x] and E[1 − tanh² x] for a Gaussian x, by taking tanh as the normal distribution function."""
    narrowing = 1 / sqrt(1 + _PROBIT * variance)
    doubt = 2 / (1 + exp(clip(2 * mean * narrowing, -_SURE, _SURE)))
    return doubt, narrowing * doubt * (2 - doubt) + _LEAST


@inline
def with_moments(doubt: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """The inverse: the SNR of the Gaussian x that has these moments, and its variance over its mean."""
    known = maximum(2 - doubt, _LEAST)
    widening = clip(doubt * known / variance, 1.0001, 1e6)
    mean, spread = widening * log(known / doubt) / 2, (widening * widening - 1) / _PROBIT
    return mean * mean / spread + _LEAST, spread * mean / (mean * mean + 1e-12) + _LEAST
