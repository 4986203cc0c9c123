"""The SNR evolution (17) to (21) for any design, in NumPy. It specifies the kernel, and can be stepped through.

A *stream* is what one layer sends from one antenna, and a *resource* is a subcarrier in one fading block. A *case* is
one channel at one SNR. Every array has the axes `(cases, rounds, resources, streams)`, with a size of 1 where it does
not vary. So a layer's γ is `(cases, 1, 1, 1)`. In the paper's link there is one round and one resource.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats
from evo._closed_forms import TINY, Terms, entropy_of, snr_of_entropy, snr_of_first_term, terms_of
from evo._constellations.curves import demapped_snr, flatness_of, symbol_variance
from evo._estimators.own import CheckedEstimator
from evo._evolution.corrections import (
    decoder_steps,
    estimated_gains,
    frame_noise,
    other_copies,
    overconfidence,
    repeated_symbols,
    unequal_bits,
)
from evo._evolution.decoders import Lookups
from evo._evolution.filtering import Channel, Output, Residual, built_in_output, own_output
from evo._evolution.plan import SETTLED, Plan, State
from evo._tables.lookup.decoder_model import extrinsic_snr, row_of

ROUNDS = 1
RESOURCES = 2
STREAMS = 3


class Frame(NamedTuple):
    """What is particular to a layer's frame in each case."""

    offset: Floats  # On ln γ, for its own noise.
    factor: Floats  # On γ: a loss that the caller asks for.
    is_sent: Floats  # 1 in the rounds of HARQ before it fell silent.
    is_unknown: Floats  # 0 if an earlier receiver decoded it.


class Copies(NamedTuple):
    """The LLRs of one stream in one round, over all resources."""

    snr: Floats
    terms: Terms  # Not those of (17): the means of the exponentials that add up to its bits' entropy.
    scale: Floats  # The factor by which they are too large.
    worth: Floats | float  # The share of that SNR which they are worth.


class DecoderInput(NamedTuple):
    gamma: Floats
    log_scale: Floats
    evenness: Floats  # Of the bits' SNRs.
    side_snr: Floats  # For each copy: what the bit's other copies say.
    share: Floats  # Each copy's, of its bit's SNR.


def evolve(
    plan: Plan, codes: Lookups, channel: Channel, frames: list[Frame], own: CheckedEstimator | None = None
) -> Iterator[list[State]]:
    """(20): each layer's state after each iteration. `own` is a user's estimator, in place of the built-in one."""
    # Nothing is known yet, so every variance is 1, as in (25).
    nothing = np.zeros_like(frames[0].offset)
    ones = np.ones((len(nothing), plan.sizes.rounds, 1, plan.sizes.streams))
    states = [State(nothing, nothing + 1, nothing, nothing + 1, nothing + 1) for _ in frames]
    residuals = [residual_of(k, ones, nothing, frame, plan) for k, frame in enumerate(frames)]
    shares = [1 / copies[:, None, None] for copies in plan.all_copies]

    for iterations_left in reversed(range(plan.iterations)):
        # The paper updates all layers at once. A serial schedule uses each new variance as soon as it has it.
        met = residuals if plan.is_serial else residuals.copy()
        change = 0.0
        for k, frame in enumerate(frames):
            last = states[k]
            copies = estimate(k, met, shares[k], channel, plan, codes, own)  # The terms of (17).
            heard = combine(k, copies, plan, codes)  # Their sum.
            states[k], v, log_scale = decode(k, heard, last, frame, plan, codes)  # (18) and (21).
            shares[k] = heard.share
            if plan.cancels:
                residuals[k] = residual_of(k, v, log_scale, frame, plan)
            rise = decoder_steps.rise_of(states[k].gamma, last.gamma)
            change = max(change, rise.max(), (states[k].progress - last.progress).max())
        yield states.copy()
        if change * iterations_left <= SETTLED:
            return


def estimate(
    k: int,
    residuals: list[Residual],
    share: Floats,
    channel: Channel,
    plan: Plan,
    codes: Lookups,
    own: CheckedEstimator | None,
) -> Copies:
    """The terms of (17): the SNR of each of layer k's streams, against the noise and all that is not cancelled."""

    def demapped(snr: Floats) -> Floats:
        w: Floats | float = 1.0
        if plan.repeats_symbols:
            energy = (abs(np.split(channel.gains, plan.sizes.layers, axis=-1)[k]) ** 2).sum(axis=-2)
            w = repeated_symbols.share_of_a_round(energy, energy.sum(ROUNDS, keepdims=True))
        return w * demapped_snr(snr / w, residuals[k].of_bit, codes.demapper[plan.levels[k] - 1])

    if own is None:
        output = built_in_output(k, residuals, share, channel, demapped, plan, codes.constants)
    else:
        output = own_output(k, residuals, channel, demapped, own)
    if plan.sizes.resources == 1:
        return Copies(output.snr, terms_of(output.snr), output.scale, 1.0)

    terms = tuple(term.mean(RESOURCES, keepdims=True) for term in terms_of(output.snr))
    snr = snr_of_first_term(terms[0])
    if channel.is_estimated:
        return Copies(snr, terms, *scale_and_worth(output, snr, terms, share))
    weights = unequal_bits.weight_in_the_scale(output.snr)
    scale = np.average(output.scale, RESOURCES, weights, keepdims=True)
    return Copies(snr, terms, scale, 1.0)


def scale_and_worth(output: Output, snr: Floats, terms: Terms, share: Floats) -> tuple[Floats, Floats]:
    """Of LLRs that were made from estimated gains, by their generalised mutual information."""

    def means(values: tuple[Floats, ...]) -> tuple[Floats, ...]:
        return tuple(each.mean(RESOURCES, keepdims=True) for each in values)

    side_snr = estimated_gains.side_snr_of(snr, share)
    if_right = means(estimated_gains.loss_if_right(output.snr, side_snr))
    log_c = np.zeros_like(snr)
    for _ in range(estimated_gains.MOST_NEWTON_STEPS):
        scale = np.exp(log_c) * output.scale
        as_it_is = means(estimated_gains.loss_as_it_is(output.snr, scale, output.phase_error, side_snr))
        step, loss = estimated_gains.newton_step(log_c, as_it_is, if_right)
        log_c = log_c + step
    believed = means(estimated_gains.believed_terms(output.snr, output.scale))
    return estimated_gains.scale_of(log_c, snr, believed), estimated_gains.worth_of(loss, terms, side_snr, share)


def combine(k: int, copies: Copies, plan: Plan, codes: Lookups) -> DecoderInput:
    """The sum in (17), over the copies of a bit. With superposition, each stream sends a *section* of its own."""

    def over_streams(values: Floats) -> Floats:
        return values.sum(STREAMS, keepdims=True) if plan.sections == 1 else values

    def over_copies(values: Floats) -> Floats:
        return over_streams(plan.mean_copies[k, :, None, None] * values).sum(ROUNDS, keepdims=True) + TINY

    snr = over_copies(copies.snr)
    if plan.is_uniform:
        gamma = snr
        evenness = np.ones_like(snr)
    else:
        log_terms = tuple(over_streams(np.log(term + TINY)) for term in copies.terms)
        gamma, evenness = merge_bits(k, log_terms, plan)

    useful = copies.worth * copies.snr
    mean = over_copies(copies.scale * useful)
    variance = over_copies(copies.scale**2 * useful)
    efficiency, log_scale = overconfidence.sum_of_scaled_copies(snr, mean, variance)
    gamma = gamma * efficiency

    of_all_copies = np.einsum("rq,cq...->cr...", plan.copies_if_sent[k], over_streams(copies.snr))
    share, side_snr = other_copies.share_and_side_snr(copies.snr, of_all_copies)
    side_snr = side_snr * gamma / snr * plan.uses_copies

    heard = DecoderInput(gamma, log_scale, evenness, side_snr, share)
    return merge_sections(k, heard, plan, codes) if plan.sections > 1 else heard


def merge_bits(k: int, log_terms: Terms, plan: Plan) -> tuple[Floats, Floats]:
    """γ and evenness, of bits that meet different resources, or that are of different *kinds*: sent unequally often."""
    terms = tuple(unequal_bits.term_of_copies(np.tensordot(plan.copies[k], each, (1, ROUNDS))) for each in log_terms)

    def mean(by_kind: Floats, shares: Floats) -> Floats:
        return np.tensordot(shares, by_kind, 1)[:, None]

    by_kind = entropy_of(terms, plan.term_weights[k])
    entropy = mean(by_kind, plan.shares[k])
    entropy_of_data = mean(by_kind, plan.shares_of_data[k])
    gamma = snr_of_entropy(entropy, plan.term_weights[k])
    gamma = unequal_bits.with_weak_data(gamma, entropy, entropy_of_data, plan.weak_data_loss_db[k])
    return gamma, frame_noise.evenness_of(mean(terms[0], plan.shares[k]), mean(terms[1], plan.shares[k]))


def merge_sections(k: int, sections: DecoderInput, plan: Plan, codes: Lookups) -> DecoderInput:
    code = plan.code[k]
    exponent = codes.exponent[code]
    side_snr = sections.side_snr
    if exponent:
        powers = unequal_bits.power_of_a_section(sections.gamma, codes.weights[code], exponent)
        gamma = unequal_bits.power_mean(powers.sum(STREAMS, keepdims=True), exponent)
        # An error event spans the sections, so a bit is told the more by the others, the less it is by its own.
        side_snr = side_snr + gamma - sections.gamma
    else:
        entropy = entropy_of(terms_of(sections.gamma), plan.term_weights[k]).mean(STREAMS, keepdims=True)
        gamma = snr_of_entropy(entropy, plan.term_weights[k])
    weights = unequal_bits.weight_in_the_scale(sections.gamma)
    log_scale = np.average(sections.log_scale, STREAMS, weights, keepdims=True)
    return DecoderInput(gamma, log_scale, sections.evenness.mean(STREAMS, keepdims=True), side_snr, sections.share)


def decode(
    k: int, heard: DecoderInput, last: State, frame: Frame, plan: Plan, codes: Lookups
) -> tuple[State, Floats, Floats]:
    """(18) and (21). Returns the layer's state, and for each copy of a bit, v and ln of the scale of its LLR."""
    code = plan.code[k]
    loss = overconfidence.decoders_loss(heard.log_scale, codes.misscaling_db[code])
    gamma = heard.gamma * plan.mapping_gain[k] * np.exp(-loss)
    offset = frame_noise.offset_of(frame.offset, heard.evenness)
    factor = frame.factor * np.exp(offset)
    row = row_of(gamma * factor)
    log_scale = overconfidence.with_frames_noise(heard.log_scale, offset, codes.scale_of_noise[code])

    if codes.is_finite:
        rise = decoder_steps.rise_of(gamma, last.gamma)
        progress = decoder_steps.progress_after_a_step(codes.transfer[code], row, last.progress, rise, codes.lag[code])
        if not plan.is_soft:
            progress = decoder_steps.all_or_nothing(progress)
        extrinsic = extrinsic_snr(progress)
        v = decoder_steps.variance_so_far(extrinsic, factor * heard.side_snr)
        magnified_by = overconfidence.magnification(extrinsic, codes.growth[code])
        log_scale = overconfidence.after_the_decoder(log_scale, magnified_by, extrinsic, factor * heard.side_snr)
    else:  # The mean model, which is the paper's.
        progress = last.progress
        v = other_copies.variance_at_once(codes.transfer[code], row, gamma, heard.side_snr)

    tables = codes.finished[code], codes.log_error[code]
    error = decoder_steps.error_rate(*tables, progress, gamma * frame.factor, gamma * factor)
    return State(gamma, v.mean((ROUNDS, STREAMS), keepdims=True), progress, error, factor), v, log_scale


def residual_of(k: int, v: Floats, log_scale: Floats, frame: Frame, plan: Plan) -> Residual:
    """(16): from the variance of a layer's bits, to what its symbols leave uncancelled."""
    of_bits = overconfidence.variance_and_mse(v, log_scale)
    is_left = frame.is_sent * frame.is_unknown
    variance, mse = (symbol_variance(is_left * each, plan.power_of_levels[k]) for each in of_bits)
    return Residual(
        variance, mse, frame.is_sent - (variance + mse) / 2, v, flatness_of(plan.power_of_levels[k]) + 0 * v
    )
