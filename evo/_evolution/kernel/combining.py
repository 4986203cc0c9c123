"""`reference.combine`: the sum in (17)."""

from typing import NamedTuple

import numpy as np

from evo._closed_forms import TINY, entropy_of, snr_of_entropy, terms_of
from evo._evolution.corrections import frame_noise, other_copies, overconfidence, unequal_bits
from evo._evolution.decoders import Lookups
from evo._evolution.kernel.memory import Memory
from evo._evolution.plan import Plan
from evo._simd import Lanes, Variable, any_positive, choose, loop, total, when


class DecoderInput(NamedTuple):
    gamma: Lanes
    log_scale: Lanes
    evenness: Lanes


def combine(k: int, plan: Plan, codes: Lookups, memory: Memory) -> DecoderInput:
    """Each branch also gets its share and its side SNR."""
    code = plan.code[k]
    streams = plan.sizes.streams // plan.sections
    exponent = codes.exponent[code]
    is_by_power_mean = any_positive(abs(exponent))
    gamma, log_scale, evenness, weights, summed = (Variable() for _ in range(5))
    for section in loop(plan.sections):
        own = _add_copies(k, section * streams, (section + 1) * streams, plan, memory)
        evenness += own.evenness * (1 / plan.sections)
        with when(plan.sections == 1):
            gamma.set(own.gamma)
            log_scale.set(own.log_scale)
        with when(plan.sections > 1):
            weight = unequal_bits.weight_in_the_scale(own.gamma)
            weights += weight
            log_scale += weight * own.log_scale
            power = unequal_bits.power_of_a_section(own.gamma, codes.weights[code, section], exponent)
            summed += choose(is_by_power_mean, power, entropy_of(terms_of(own.gamma), plan.term_weights[k]))
            memory.copies[0, section].sections_gamma = own.gamma
    with when(plan.sections > 1):
        log_scale /= weights
        with when(~is_by_power_mean):
            gamma.set(snr_of_entropy(summed.value * (1 / plan.sections), plan.term_weights[k]))
        with when(is_by_power_mean):
            gamma.set(unequal_bits.power_mean(summed.value, exponent))
            for r in loop(plan.sizes.rounds):
                for n in loop(plan.sizes.streams):
                    memory.copies[r, n].side_snr += gamma - memory.copies[0, n].sections_gamma
    return DecoderInput(gamma, log_scale, evenness)


def _add_copies(k: int, start: int, stop: int, plan: Plan, memory: Memory) -> DecoderInput:
    """For a bit that each of these streams sends."""
    rounds = plan.sizes.rounds
    snr, mean, variance = (Variable(TINY) for _ in range(3))
    for r in loop(rounds):
        of_all_copies = total(
            plan.copies_if_sent[k, r, other] * memory.copies[other, n].snr
            for other in loop(rounds)
            for n in loop(start, stop)
        )
        for n in loop(start, stop):
            copies = memory.copies[r, n]
            part = plan.mean_copies[k, r] * copies.snr
            snr += part
            mean += part * copies.worth * copies.scale
            variance += part * copies.worth * copies.scale * copies.scale
            memory.residuals[k, r, n].share, copies.side_snr = other_copies.share_and_side_snr(
                copies.snr, of_all_copies
            )
    gamma = Variable(snr)
    evenness = Variable(1.0)
    with when(~plan.is_uniform):
        merged_gamma, merged_evenness = _merge_bits(k, start, stop, plan, memory)
        gamma.set(merged_gamma)
        evenness.set(merged_evenness)
    efficiency, log_scale = overconfidence.sum_of_scaled_copies(snr.value, mean.value, variance.value)
    gamma *= efficiency
    on_side_snr = choose(plan.uses_copies, gamma / snr, 0.0)
    for r in loop(rounds):
        for n in loop(start, stop):
            memory.copies[r, n].side_snr *= on_side_snr
    return DecoderInput(gamma, log_scale, evenness)


def _merge_bits(k: int, start: int, stop: int, plan: Plan, memory: Memory) -> tuple[Lanes, Lanes]:
    """The first stream's terms are overwritten with the sums of all the streams' logarithms."""
    for r in loop(plan.sizes.rounds):
        over_streams = Variable(), Variable(), Variable()
        for n in loop(start, stop):
            for so_far, term in zip(over_streams, memory.copies[r, n].terms, strict=True):
                so_far += np.log(term + TINY)
        memory.copies[r, start].terms = over_streams
    entropy, entropy_of_data, mean_x, mean_x_squared = (Variable() for _ in range(4))
    for kind in loop(plan.shares.shape[1]):
        over_copies = Variable(), Variable(), Variable()
        for r in loop(plan.sizes.rounds):
            for so_far, log_term in zip(over_copies, memory.copies[r, start].terms, strict=True):
                so_far += plan.copies[k, kind, r] * log_term
        terms = tuple(unequal_bits.term_of_copies(each.value) for each in over_copies)
        of_kind = entropy_of(terms, plan.term_weights[k])
        entropy += plan.shares[k, kind] * of_kind
        entropy_of_data += plan.shares_of_data[k, kind] * of_kind
        mean_x += plan.shares[k, kind] * terms[0]
        mean_x_squared += plan.shares[k, kind] * terms[1]
    gamma = Variable(snr_of_entropy(entropy.value, plan.term_weights[k]))
    loss_db = plan.weak_data_loss_db[k]
    with when(any_positive(loss_db)):
        gamma.set(unequal_bits.with_weak_data(gamma.value, entropy.value, entropy_of_data.value, loss_db))
    return gamma, frame_noise.evenness_of(mean_x.value, mean_x_squared.value)
