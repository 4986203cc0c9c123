"""Functions of a Gaussian LLR of SNR γ, in lanes: closed forms fitted to the integrals in `_calibration.gaussian`.

The uncertainty, 1 − J(γ), is a sum of three exponentials. So its mean over a sum of independent SNRs is a sum of
products, which is how copies on random resources are merged exactly.
"""

import math

from evo._simd import Lanes, clip, exp, log, maximum, polynomial, sqrt, where_less

_DECAY = 0.545
_WEIGHTS = (0.74528, 0.24306, 0.01166)  # Of x, x² and x⁸, where x = exp(−_DECAY·γ). The error is under 6e-4.
_VARIANCE = (-0.961981, 1.921062, -3.477891, 3.351246, -1.324861)  # The error is under 3e-4, and under 1%.
_LEAST = 1e-30
# The slope of ln(v/(1 − v)) that is believed, and the curvature of the true v over v·(1 − v), in ln of an LLR's size.
# The integrals give 1.3 to 1.8, and 0.7 to 1, for v from 0.1 to 0.9. Past this excess the expansion fails.
_BELIEF_SLOPE, _ERROR_CURVATURE, _MOST_EXCESS = 1.6, 0.8, 1.5
_BLUR, _PEAK = 2 * math.pi * math.log(2) ** 2, (2 * math.pi) ** -0.5
_TAIL_SCALE, _TAIL = 0.33267, (0.4361836, -0.1201676, 0.9372980)  # Abramowitz and Stegun, 26.2.16.


def variance_of(snr: Lanes) -> Lanes:
    """E[1 − tanh²(L/2)]."""
    return exp(log_variance_of(snr))


def log_variance_of(snr: Lanes) -> Lanes:
    return maximum(-snr * polynomial(snr / (snr + 2), 1, *_VARIANCE), -60.0)


def terms_of(snr: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The three exponentials. Each is kept far enough from zero that its square is a normal number."""
    first = exp(maximum(-_DECAY * snr, -34.0))
    second = first * first
    fourth = maximum(second, 1e-7) * maximum(second, 1e-7)
    return first, second, fourth * fourth


def uncertainty_of(first: Lanes, second: Lanes, third: Lanes) -> Lanes:
    return _WEIGHTS[0] * first + _WEIGHTS[1] * second + _WEIGHTS[2] * third


def snr_of_first(term: Lanes) -> Lanes:
    return maximum(log(term + _LEAST) * (-1 / _DECAY), 0.0)


def snr_of_uncertainty(uncertainty: Lanes) -> Lanes:
    """The root of the quadratic part, and two steps of Newton's method."""
    a, b, c = _WEIGHTS
    x = 2 * uncertainty / (a + sqrt(a * a + 4 * (b + c) * uncertainty))
    for _ in range(2):
        square = maximum(x, 1e-4) * maximum(x, 1e-4)
        seventh = square * square * square * x * c
        x -= (x * (a + b * x + seventh) - uncertainty) / (a + 2 * b * x + 8 * seventh)
    return snr_of_first(x)


def misjudged(variance: Lanes, excess: Lanes) -> tuple[Lanes, Lanes]:
    """The variance that the receiver believes, and the true mean square error, if its LLRs are e^`excess` too large.

    The first moves at once, and the second only as a square, since the right size is the best one.
    """
    excess = clip(excess, -_MOST_EXCESS, _MOST_EXCESS)
    believed, known = variance * exp(-_BELIEF_SLOPE * excess), maximum(1 - variance, 0.0)
    return believed / (believed + known), variance * (1 + _ERROR_CURVATURE * known * excess * excess)


def softplus_moments(mean: Lanes, variance: Lanes, side: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """E ln(1 + e^(−s·L − Z)) and its first two derivatives in s, at s = 1. L is Gaussian, and Z an LLR of SNR `side`.

    That function is taken as a ramp, blurred by a Gaussian.
    """
    blur, centre = _BLUR + 4 * side, mean + 2 * side
    inverse = 1 / sqrt(blur + variance)
    u, (a, b, c) = centre * inverse, _TAIL
    density, t = exp(maximum(-u * u / 2, -30.0)) * _PEAK, 1 / (1 + _TAIL_SCALE * abs(u))
    tail = density * t * (a + t * (b + t * c))
    tail, density, lean = where_less(u, 0.0, 1 - tail, tail), density * inverse, mean - u * inverse * variance
    curvature = density * (variance * blur * inverse * inverse + lean * lean)
    return density * (blur + variance) - centre * tail, density * variance - mean * tail, curvature
