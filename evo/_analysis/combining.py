"""(17): from what each of a layer's branches hears, to the γ at its decoder.

Copies of a bit add, and different bits merge by their mutual information. Sections that are different outputs of a
convolutional code merge by that code's own power mean.
"""

import math
from typing import Any, NamedTuple

from evo._analysis.llr import snr_of_uncertainty, terms_of, uncertainty_of
from evo._analysis.work import TINY, Work
from evo._calibration.probes import MISSCALED_DB
from evo._simd import (
    Array,
    Lanes,
    Variable,
    any_positive,
    choose,
    clip,
    exp,
    log,
    loop,
    maximum,
    total,
    when,
    where_less,
)

_DB_PER_NEPER = 10 / math.log(10)
# The loss from LLRs of the wrong size grows as a square at first. When they are too large it soon levels off, at that
# of a max-log decoder. When they are too small it goes on, since the decoder needs a certain size.
_LEVELLING_IF_LARGE, _LEVELLING_IF_SMALL = 1.0, 0.1


class Combined(NamedTuple):
    gamma: Lanes
    excess: Lanes  # ln of the factor by which the LLRs are too large.
    evenness: Lanes  # Of the bits' SNRs.


def combine(k: Any, work: Work) -> tuple[Combined, Lanes]:
    """With it, the nepers of γ that the LLRs' size costs the decoder. Each branch gets its side information."""
    plan, code = work.plan, work.plan.code[k]
    each, exponent = work.sizes.streams // plan.sections, work.codes.exponent[code]
    gamma, excess, evenness, weights, summed = (Variable() for _ in range(5))
    by_power_mean = any_positive(abs(exponent))
    for section in loop(plan.sections):
        own = _add_copies(k, section * each, (section + 1) * each, work)
        gamma.set(own.gamma)
        evenness += own.evenness * (1 / plan.sections)
        with when(plan.sections == 1):
            excess.set(own.excess)
        with when(plan.sections > 1):
            weights += (weight := gamma / (1 + gamma) ** 2 + 1e-12)
            excess += weight * own.excess
            powered = work.codes.weights[code, section] * exp(maximum(exponent * log(gamma + 1e-12), -80.0))
            summed += choose(by_power_mean, powered, uncertainty_of(*terms_of(gamma)))
            work.heard[0, section].weight = gamma
    with when(plan.sections > 1):
        excess.set(excess / weights)
        with when(~by_power_mean):
            gamma.set(snr_of_uncertainty(summed * (1 / plan.sections)))
        with when(by_power_mean):
            gamma.set(exp(log(summed) / exponent))
            # An error event spans the sections, so a bit is told the more by the others, the less it is by its own.
            for sending in loop(work.sizes.rounds):
                for n in loop(work.sizes.streams):
                    work.heard[sending, n].side += gamma - work.heard[0, n].weight
    gamma *= plan.mapping_gain[k]
    return Combined(gamma, excess, evenness), _misscaling_loss(excess, work.codes.misscaling_db[code])


def _add_copies(k: Any, start: Any, stop: Any, work: Work) -> Combined:
    """For a bit that each of these streams sends."""
    plan, rounds = work.plan, work.sizes.rounds
    summed, mean, variance = Variable(TINY), Variable(), Variable(TINY)
    for sending in loop(rounds):
        all_copies = TINY + total(
            plan.fellow_copies[k, sending, other] * work.heard[other, n].snr
            for other in loop(rounds)
            for n in loop(start, stop)
        )
        inverse = 1 / all_copies
        for n in loop(start, stop):
            heard = work.heard[sending, n]
            summed += (part := plan.mean_copies[k, sending] * heard.snr)
            mean += (worth := part * heard.weight * heard.scale)
            variance += worth * heard.scale
            work.left[k, sending, n].share = maximum(heard.snr * inverse, 1e-6)
            heard.side = maximum(all_copies - heard.snr, 0.0)
    gamma, evenness = Variable(summed), Variable(1.0)
    with when(~plan.is_uniform):
        _over_kinds_of_bits(k, start, stop, gamma, evenness, work)
    # Copies that are weighted by SNRs that are only believed add up to less.
    mean.set(maximum(mean, TINY))
    gamma *= (mean / summed) * (mean / variance)
    kept = choose(plan.uses_copies, gamma / summed, 0.0)
    for sending in loop(rounds):
        for n in loop(start, stop):
            work.heard[sending, n].side *= kept
    return Combined(gamma, log(variance / mean), evenness)


def _over_kinds_of_bits(k: Any, start: Any, stop: Any, gamma: Variable, evenness: Variable, work: Work) -> None:
    """Each copy lands on a resource of its own, so the mean of each exponential of a bit's SNR is a product.

    Noise moves a bit's uncertainty x with a variance that goes as x·(1 − x). Evenness is the mean of that, over what
    it would be at the mean x: bits that are safe or hopeless leave less to luck.
    """
    plan, rounds = work.plan, work.sizes.rounds
    for sending in loop(rounds):
        logarithms = Variable(), Variable(), Variable()
        for n in loop(start, stop):
            for logarithm, term in zip(logarithms, work.heard[sending, n].terms, strict=True):
                logarithm += log(term + TINY)
        work.heard[sending, start].terms = logarithms
    uncertainty, of_key, mean, square = (Variable() for _ in range(4))
    for kind in loop(plan.shares.shape[1]):
        exponents = Variable(), Variable(), Variable()
        for sending in loop(rounds):
            for exponent, term in zip(exponents, work.heard[sending, start].terms, strict=True):
                exponent += plan.copies[k, kind, sending] * term
        first, second, third = (exp(maximum(each, -60.0)) for each in exponents)
        own, share = uncertainty_of(first, second, third), plan.shares[k, kind]
        uncertainty += share * own
        of_key += plan.key_shares[k, kind] * own
        mean += share * first
        square += share * second
    gamma.set(snr_of_uncertainty(uncertainty))
    with when(any_positive(loss_db := plan.lopsided_loss_db[k])):
        lack = clip((of_key - uncertainty) / (1.001 - uncertainty), 0.0, 1.0)
        gamma *= exp(lack**4 * loss_db * (-1 / _DB_PER_NEPER))
    evenness.set(clip((mean - square + 1e-5) / (mean * (1 - mean) + 1e-5), 0.0, 1.0))


def _misscaling_loss(excess: Lanes, losses_db: Array) -> Lanes:
    off = excess * (_DB_PER_NEPER / MISSCALED_DB)
    levelling = where_less(off, 0.0, _LEVELLING_IF_SMALL, _LEVELLING_IF_LARGE)
    shape = off**2 * (1 + levelling) / (1 + levelling * off**2)
    return where_less(off, 0.0, losses_db[0], losses_db[1]) * (1 / _DB_PER_NEPER) * shape
