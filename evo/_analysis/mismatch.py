"""What LLRs are worth when the estimate of the gains is far off on some resources, and close on others.

A decoder does about as well as their *generalised* mutual information says: 1 − E log₂(1 + e^(−s·L)) at the best
single factor s. It then loses a little more for their being 1/s times too large. A bit's other copies are added to
s·L, as one Gaussian LLR.
"""

import math
from collections.abc import Callable

from evo._analysis.llr import snr_of_uncertainty, softplus_moments, terms_of, uncertainty_of
from evo._analysis.work import Heard, Left, Llr
from evo._simd import Array, Counter, Lanes, Variable, any_positive, clip, exp, loop, maximum, minimum, repeating

# Newton's method on ln s. It starts from the last iteration's, so one step is usually enough.
_MOST_STEPS, _LONGEST_STEP, _LAST_STEP, _REACH = 8, 0.7, 0.25, 5.0
_MOST_WORTH = 1.5  # For where all bits are safe.
_TINY = 1e-20


def keep(llr: Llr, snr: Lanes, scale: Lanes, turn: Lanes) -> None:
    """One resource's LLRs. An error in phase, of tangent `turn`, adds the other axis's bit or takes it away."""
    mean = 2 * scale * snr
    llr.mean, llr.other_axis, llr.snr = mean, mean * turn, snr
    llr.variance = maximum(2 * scale * mean - (mean * turn) ** 2, 0.0)


def weigh(heard: Heard, left: Left, llrs: Array) -> None:
    """Give a branch its scale, and as its weight the share of its SNR that its LLRs are worth."""
    copies, log_factor, steps = maximum(1 / left.share, 1.0), Variable(left.log_scale), Counter()
    side = (copies - 1) * heard.snr
    # The closed form is rough, so only its change from LLRs of the right size is used.
    right_loss, right_slope, _ = _mean(llrs, lambda llr: [softplus_moments(2 * llr.snr, 4 * llr.snr, side)])
    with repeating() as newton:
        loss, slope, curvature = _as_they_are(llrs, exp(log_factor), side)
        slope -= right_slope
        step = clip(-slope / (curvature + maximum(slope, 0.0) + _TINY), -_LONGEST_STEP, _LONGEST_STEP)
        step = clip(log_factor + step, -_REACH, _REACH) - log_factor
        loss += slope * step / 2 - right_slope * log_factor - right_loss
        log_factor += step
        steps.set(steps + 1)
        newton.until(~any_positive(abs(step) - _LAST_STEP) | (steps == _MOST_STEPS))
    right = uncertainty_of(*(own * other for own, other in zip(heard.terms, terms_of(side), strict=True)))
    actual = clip(right + copies * loss * (1 / math.log(2)), right / 4, 1.0)  # Were all the copies like this one.
    worth = (snr_of_uncertainty(actual) + 1e-6) / (snr_of_uncertainty(right) + 1e-6)
    left.log_scale, heard.scale, heard.weight = log_factor, exp(-log_factor), minimum(worth, _MOST_WORTH)


def _as_they_are(llrs: Array, factor: Lanes, side: Lanes) -> list[Lanes]:
    def both_signs(llr: Llr) -> list[tuple[Lanes, ...]]:
        mean, other, variance = factor * llr.mean, factor * llr.other_axis, factor**2 * llr.variance
        return [softplus_moments(each, variance, side) for each in (mean + other, mean - other)]

    return _mean(llrs, both_signs)


def _mean(llrs: Array, moments_of: Callable[[Llr], list[tuple[Lanes, ...]]]) -> list[Lanes]:
    """Over the resources, and over the cases that each has."""
    sums = Variable(), Variable(), Variable()
    for resource in loop(llrs.shape[0]):
        cases = moments_of(Llr(llrs[resource]))
        for so_far, *parts in zip(sums, *cases, strict=True):
            so_far += sum(parts)
    return [each * (1 / (llrs.shape[0] * len(cases))) for each in sums]
