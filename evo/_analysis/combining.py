"""(17): from what each of a layer's branches hears, to the γ at its decoder.

Copies of a bit add, and different bits merge by their mutual information. Sections that are different outputs of a
convolutional code merge by that code's own power mean.
"""

import math

from evo._analysis.llr import snr_of_uncertainty, terms_of, uncertainty_of
from evo._analysis.work import HEARD_ROWS, LEFT_ROWS, SCALE, SHARE, SIDE, SNR, TERMS, WEIGHT, Plan, Work
from evo._arrays import Floats
from evo._calibration.decoders import Lookups
from evo._calibration.probes import MISSCALED_DB
from evo._simd import Lanes, clip, exp, inline, load, log, maximum, splat, store, where_less

_TINY = 1e-30
_DB_PER_NEPER = 10 / math.log(10)
# The loss from LLRs of the wrong size grows as a square at first. When they are too large it soon levels off, at that
# of a max-log decoder. When they are too small it goes on, since the decoder needs a certain size.
_LEVELLING_IF_LARGE, _LEVELLING_IF_SMALL = 1.0, 0.1


@inline
def combine(k: int, plan: Plan, codes: Lookups, work: Work) -> tuple[Lanes, Lanes, Lanes]:
    """γ; the *excess*, ln of the factor by which the LLRs are too large; and the *evenness* of the bits' SNRs.

    Each branch gets its side information.
    """
    (rounds, streams, _, _), code = work.heard.shape, plan.code[k]
    each, exponent = streams // plan.sections, codes.exponent[code]
    gamma, total, excess, weights, evenness = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(1.0)
    for section in range(plan.sections):
        gamma, own_excess, evenness = _add_copies(k, section * each, each, plan, work)
        if plan.sections == 1:
            excess, weights = own_excess, splat(1.0)
            break
        weight = gamma / ((1 + gamma) * (1 + gamma)) + 1e-12
        excess, weights = excess + weight * own_excess, weights + weight
        if exponent:
            store(work.heard, section * HEARD_ROWS + WEIGHT, gamma)
            total += codes.weights[code, section] * exp(maximum(exponent * log(gamma + 1e-12), -80.0))
        else:
            first, second, third = terms_of(gamma)
            total += uncertainty_of(first, second, third)
    if exponent:
        gamma = exp(log(total) / exponent)
        # An error event spans the sections, so a bit is told the more by the others, the less it is told by its own.
        for branch in range(rounds * streams):
            side = load(work.heard, branch * HEARD_ROWS + SIDE) - load(
                work.heard, branch % streams * HEARD_ROWS + WEIGHT
            )
            store(work.heard, branch * HEARD_ROWS + SIDE, side + gamma)
    elif plan.sections > 1:
        gamma = snr_of_uncertainty(total / plan.sections)
    excess /= weights
    return gamma * plan.mapping_gain[k] * _misscaled(excess, codes.misscaling_db[code]), excess, evenness


@inline
def _add_copies(k: int, start: int, count: int, plan: Plan, work: Work) -> tuple[Lanes, Lanes, Lanes]:
    """For a bit that each of these streams sends."""
    rounds, streams, _, _ = work.heard.shape
    total, mean, variance = splat(_TINY), splat(0.0), splat(_TINY)
    for sending in range(rounds):
        all_copies = splat(_TINY)
        for other in range(rounds):
            for n in range(start, start + count):
                all_copies += plan.fellow_copies[k, sending, other] * load(
                    work.heard, (other * streams + n) * HEARD_ROWS + SNR
                )
        inverse = 1 / all_copies
        for n in range(start, start + count):
            heard = (sending * streams + n) * HEARD_ROWS
            snr, scale = load(work.heard, heard + SNR), load(work.heard, heard + SCALE)
            part = plan.mean_copies[k, sending] * snr
            worth = part * load(work.heard, heard + WEIGHT)
            total, mean, variance = total + part, mean + worth * scale, variance + worth * scale * scale
            store(work.left, ((k * rounds + sending) * streams + n) * LEFT_ROWS + SHARE, maximum(snr * inverse, 1e-6))
            store(work.heard, heard + SIDE, maximum(all_copies - snr, 0.0))
    gamma, evenness = (total, splat(1.0)) if plan.is_uniform else _over_kinds_of_bits(k, start, count, plan, work)
    # Copies that are weighted by SNRs that are only believed add up to less.
    mean = maximum(mean, _TINY)
    gamma, excess = gamma * (mean / variance) * (mean / total), log(variance / mean)
    worth = gamma / total if plan.uses_copies else splat(0.0)
    for sending in range(rounds):
        for n in range(start, start + count):
            side = (sending * streams + n) * HEARD_ROWS + SIDE
            store(work.heard, side, worth * load(work.heard, side))
    return gamma, excess, evenness


@inline
def _over_kinds_of_bits(k: int, start: int, count: int, plan: Plan, work: Work) -> tuple[Lanes, Lanes]:
    """Each copy lands on a resource of its own, so the mean of each exponential of a bit's SNR is a product.

    Noise moves a bit's uncertainty x with a variance that goes as x·(1 − x). Evenness is the mean of that, over what
    it would be at the mean x: bits that are safe or hopeless leave less to luck.
    """
    rounds, streams, _, _ = work.heard.shape
    uncertainty, of_key, mean, square = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for sending in range(rounds):
        for term in range(TERMS, TERMS + 3):
            logarithm = splat(0.0)
            for n in range(start, start + count):
                logarithm += log(load(work.heard, (sending * streams + n) * HEARD_ROWS + term) + _TINY)
            store(work.heard, (sending * streams + start) * HEARD_ROWS + term, logarithm)
    for kind in range(plan.shares.shape[1]):
        first, second, third = splat(0.0), splat(0.0), splat(0.0)
        for sending in range(rounds):
            row, copies = (sending * streams + start) * HEARD_ROWS + TERMS, plan.copies[k, kind, sending]
            first, second = first + copies * load(work.heard, row), second + copies * load(work.heard, row + 1)
            third += copies * load(work.heard, row + 2)
        first, second, third = exp(maximum(first, -60.0)), exp(maximum(second, -60.0)), exp(maximum(third, -60.0))
        own, share = uncertainty_of(first, second, third), plan.shares[k, kind]
        uncertainty, of_key = uncertainty + share * own, of_key + plan.key_shares[k, kind] * own
        mean, square = mean + share * first, square + share * second
    gamma = snr_of_uncertainty(uncertainty)
    if plan.lopsided_loss_db[k]:
        lack = clip((of_key - uncertainty) / (1.001 - uncertainty), 0.0, 1.0)
        gamma *= exp(lack * lack * lack * lack * (plan.lopsided_loss_db[k] / -_DB_PER_NEPER))
    return gamma, clip((mean - square + 1e-5) / (mean * (1 - mean) + 1e-5), 0.0, 1.0)


@inline
def _misscaled(excess: Lanes, losses_db: Floats) -> Lanes:
    """The factor on γ that costs the decoder as much as LLRs of the wrong size do."""
    off = excess * (_DB_PER_NEPER / MISSCALED_DB)
    levelling = where_less(off, 0.0, _LEVELLING_IF_SMALL, _LEVELLING_IF_LARGE)
    shape = off * off * (1 + levelling) / (1 + levelling * off * off)
    return exp(where_less(off, 0.0, losses_db[0], losses_db[1]) * shape * (-1 / _DB_PER_NEPER))
