"""What LLRs are worth when the estimate of the gains is far off on some resources, and close on others.

A decoder does about as well as their *generalised* mutual information says: 1 − E log₂(1 + e^(−s·L)) at the best
single factor s. It then loses a little more for their being 1/s times too large. A bit's other copies are added to
s·L, as one Gaussian LLR.
"""

import math

from evo._analysis.llr import snr_of_uncertainty, softplus_moments, terms_of, uncertainty_of
from evo._analysis.work import HEARD_ROWS, LEFT_ROWS, LOG_SCALE, SCALE, SHARE, SNR, TERMS, WEIGHT, Work
from evo._simd import Lanes, any_positive, clip, exp, inline, load, maximum, minimum, splat, store

# Newton's method on ln s. It starts from the last iteration's, so one step is usually enough.
_MOST_STEPS, _LONGEST_STEP, _LAST_STEP, _REACH = 8, 0.7, 0.25, 5.0
_MOST_WORTH = 1.5  # For where all bits are safe.
_TINY = 1e-20


@inline
def keep(branch: int, resource: int, snr: Lanes, scale: Lanes, turn: Lanes, work: Work) -> None:
    """One resource's LLRs. An error in phase, of tangent `turn`, adds the other axis's bit or takes it away."""
    row, mean = 4 * (branch * work.llrs.shape[1] + resource), 2 * scale * snr
    store(work.llrs, row, mean)
    store(work.llrs, row + 1, mean * turn)
    store(work.llrs, row + 2, maximum(2 * scale * mean - mean * turn * mean * turn, 0.0))
    store(work.llrs, row + 3, snr)


@inline
def weigh(k: int, branch: int, work: Work) -> None:
    """Give a branch its SCALE, and as its WEIGHT the share of its SNR that its LLRs are worth."""
    heard, left = branch * HEARD_ROWS, (k * len(work.llrs) + branch) * LEFT_ROWS
    copies, log_factor = maximum(1 / load(work.left, left + SHARE), 1.0), load(work.left, left + LOG_SCALE)
    side = (copies - 1) * load(work.heard, heard + SNR)
    # The closed form is rough, so only its change from LLRs of the right size is used.
    right_loss, right_slope = _if_right(branch, side, work)
    for _ in range(_MOST_STEPS):
        loss, slope, curvature = _as_they_are(branch, exp(log_factor), side, work)
        slope -= right_slope
        step = clip(-slope / (curvature + maximum(slope, 0.0) + _TINY), -_LONGEST_STEP, _LONGEST_STEP)
        step = clip(log_factor + step, -_REACH, _REACH) - log_factor
        loss += slope * step / 2 - right_slope * log_factor - right_loss
        log_factor += step
        if not any_positive(abs(step) - _LAST_STEP):
            break
    (first, second, third), terms = terms_of(side), heard + TERMS
    right = uncertainty_of(
        first * load(work.heard, terms), second * load(work.heard, terms + 1), third * load(work.heard, terms + 2)
    )
    actual = clip(right + copies * loss / math.log(2), right / 4, 1.0)  # Were all the copies like this one.
    worth = (snr_of_uncertainty(actual) + 1e-6) / (snr_of_uncertainty(right) + 1e-6)
    store(work.left, left + LOG_SCALE, log_factor)
    store(work.heard, heard + SCALE, exp(-log_factor))
    store(work.heard, heard + WEIGHT, minimum(worth, _MOST_WORTH))


@inline
def _if_right(branch: int, side: Lanes, work: Work) -> tuple[Lanes, Lanes]:
    resources, loss, slope = work.llrs.shape[1], splat(0.0), splat(0.0)
    for row in range(4 * branch * resources, 4 * (branch + 1) * resources, 4):
        snr = load(work.llrs, row + 3)
        own = softplus_moments(2 * snr, 4 * snr, side)
        loss, slope = loss + own[0], slope + own[1]
    return loss * (1 / resources), slope * (1 / resources)


@inline
def _as_they_are(branch: int, factor: Lanes, side: Lanes, work: Work) -> tuple[Lanes, Lanes, Lanes]:
    resources, loss, slope, curvature = work.llrs.shape[1], splat(0.0), splat(0.0), splat(0.0)
    for row in range(4 * branch * resources, 4 * (branch + 1) * resources, 4):
        mean, other = factor * load(work.llrs, row), factor * load(work.llrs, row + 1)
        variance = factor * factor * load(work.llrs, row + 2)
        more, less = softplus_moments(mean + other, variance, side), softplus_moments(mean - other, variance, side)
        loss, slope, curvature = loss + more[0] + less[0], slope + more[1] + less[1], curvature + more[2] + less[2]
    each = 0.5 / resources
    return loss * each, slope * each, curvature * each
