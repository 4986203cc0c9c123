"""`reference.estimate` and `filtering.built_in_output`: the terms of (17)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evo._closed_forms import TINY, snr_of_first_term, terms_of
from evo._constellations.curves import demapped_snr
from evo._evolution.corrections import estimated_gains, few_interferers, repeated_symbols, unequal_bits
from evo._evolution.decoders import Lookups
from evo._evolution.kernel.interference import sum_moments
from evo._evolution.kernel.memory import Channel, Copies, Memory, Output, Residual
from evo._evolution.plan import Plan
from evo._simd import Array, Counter, Lanes, Variable, any_positive, local, loop, repeating, splat, when
from evo._simd.hermitian import Complex, decompose, inner, quadratic, solve

_ROUNDING = 1e-6  # Of a sum in float32. What is left after a stream's own part is taken out is not known below this.
_LAST_NEWTON_STEP = 0.25  # In ln c. The method starts from the last iteration's, so one step is usually enough.


class _Filtered(NamedTuple):
    """One stream on one resource, before the corrections that follow the filter."""

    snr: Lanes
    scale: Lanes
    phase_error: Lanes
    precision: Lanes  # One over the power of all else, as it is believed.
    interfered: Lanes  # The share of that power which is not noise.


def estimate(k: int, is_one_antenna: bool, channel: Channel, plan: Plan, codes: Lookups, memory: Memory) -> None:
    """Fill `memory.copies`."""
    sizes = plan.sizes
    later = memory.interference(memory.from_layer_on[k]).covariance
    earlier = memory.interference(memory.of_earlier).covariance
    covariance = local(2, memory.dimensions, memory.dimensions)
    w = local(memory.dimensions, 2)
    for row in loop(memory.copies.rows.size):
        memory.copies.rows.flat[row] = 0.0
    for r in loop(sizes.rounds):
        sum_moments(k, r, memory)
        for in_round in loop(sizes.resources):
            resource = r * sizes.resources + in_round
            for cell in loop(covariance.size):
                covariance.flat[cell] = later[resource].flat[cell] + earlier[resource].flat[cell]
            factors = None if is_one_antenna else decompose(covariance[0], channel.noise)
            for n in loop(sizes.streams):
                place = resource, plan.antenna[k] + n
                left = memory.residuals[k, r, n]
                for i in loop(memory.dimensions):
                    Complex.at(channel.believed_gains[place][i]).put(w[i])
                if factors:
                    solve(factors, w)
                filtered = _filtered(k, w, covariance, place, left, is_one_antenna, channel, plan, memory)
                snr, scale = _corrected(k, w, filtered, place, left, channel, plan, codes, memory)
                _add_resource(memory.copies[r, n], snr, scale, sizes.resources)
                if channel.is_estimated:
                    output = memory.outputs[in_round, n]
                    output.snr = snr
                    output.scale = scale
                    output.phase_error = filtered.phase_error
        for n in loop(sizes.streams):
            _merge_resources((k, r, n), channel, plan, memory)


def _filtered(
    k: int,
    w: Array,
    covariance: Array,
    place: tuple[int, int],
    left: Residual,
    is_one_antenna: bool,
    channel: Channel,
    plan: Plan,
    memory: Memory,
) -> _Filtered:
    """The covariance includes the stream itself, so its own part is taken out."""
    power = memory.layers[k].power
    believed_noise = channel.believed_noise(place[0])
    noise_gain = inner(w, w).real
    expected = inner(w, channel.believed_gains[place]).real
    everything = quadratic(covariance[0], w) if is_one_antenna else expected
    least = _ROUNDING * everything + TINY
    own_believed = power * left.variance * expected**2
    believed = np.maximum(everything - own_believed, np.maximum(believed_noise * noise_gain, least))
    true = believed + quadratic(covariance[1], w)
    if channel.is_estimated:
        signal, across = inner(w, channel.gains[place])
        overrating, phase_error, amplitude_error = estimated_gains.own_errors(signal, across, expected, plan.levels[k])
        powers = signal**2, expected**2, (signal - expected) ** 2
        true += power * (
            amplitude_error - estimated_gains.unexpected_power(left.variance, left.mse, left.cancelled, *powers)
        )
    else:
        signal = expected
        overrating = splat(1.0)
        phase_error = splat(0.0)
        true -= power * (left.mse - left.variance) * expected**2
    true = np.maximum(true, np.maximum(channel.noise * noise_gain, least))
    precision = 1 / believed
    interfered = np.maximum(1 - believed_noise * noise_gain * precision, _ROUNDING)
    return _Filtered(power * signal**2 / true, overrating * precision * true, phase_error, precision, interfered)


def _corrected(
    k: int,
    w: Array,
    filtered: _Filtered,
    place: tuple[int, int],
    left: Residual,
    channel: Channel,
    plan: Plan,
    codes: Lookups,
    memory: Memory,
) -> tuple[Lanes, Lanes]:
    resource, own_antenna = place
    snr = Variable(filtered.snr)
    scale = Variable(filtered.scale)
    with when(plan.levels[k] > 1):
        share = Variable(1.0)
        with when(plan.repeats_symbols):
            share.set(_share_of_its_round(place, channel, plan))
        snr.set(share * demapped_snr(snr.value / share.value, left.of_bit, codes.demapper[plan.levels[k] - 1]))
    with when(plan.sizes.discrete):
        spread = Variable()
        kurtosis = Variable()
        for antenna in loop(plan.sizes.discrete):
            through = inner(w, channel.believed_gains[resource, antenna])
            weight = few_interferers.squared_share(through.real, through.imag, filtered.precision)
            moments = memory.moments[antenna == own_antenna, antenna]
            spread += moments.spread * weight
            kurtosis += moments.kurtosis * weight
        so_far = snr.value, scale.value, spread.value, kurtosis.value
        new_snr, new_scale = few_interferers.corrected(*so_far, filtered.interfered, left.share, codes.constants)
        snr.set(new_snr)
        scale.set(new_scale)
    return snr, estimated_gains.limited(scale.value)


def _share_of_its_round(place: tuple[int, int], channel: Channel, plan: Plan) -> Lanes:
    resource, antenna = place
    resources = plan.sizes.resources
    of_all_rounds = Variable()
    for r in loop(plan.sizes.rounds):
        gains = channel.gains[r * resources + resource % resources, antenna]
        of_all_rounds += inner(gains, gains).real
    energy = inner(channel.gains[place], channel.gains[place]).real
    return repeated_symbols.share_of_a_round(energy, of_all_rounds.value)


def _add_resource(copies: Copies, snr: Lanes, scale: Lanes, resources: int) -> None:
    with when(resources == 1):
        copies.snr = snr
        copies.scale = scale
    with when(resources > 1):
        weight = unequal_bits.weight_in_the_scale(snr)
        copies.scale += weight * scale
        copies.sum_of_weights += weight
        copies.terms = tuple(so_far + term for so_far, term in zip(copies.terms, terms_of(snr), strict=True))


def _merge_resources(branch: tuple[int, int, int], channel: Channel, plan: Plan, memory: Memory) -> None:
    resources = plan.sizes.resources
    copies = memory.copies[branch[1:]]
    copies.worth = 1.0
    with when((resources == 1) & ~plan.is_uniform):
        copies.terms = terms_of(copies.snr)
    with when(resources > 1):
        copies.terms = tuple(term * (1 / resources) for term in copies.terms)
        copies.snr = snr_of_first_term(copies.first_term)
        copies.scale /= copies.sum_of_weights
        if channel.is_estimated:
            _find_scale_and_worth(copies, memory.residuals[branch], branch[2], memory)


def _find_scale_and_worth(copies: Copies, left: Residual, n: int, memory: Memory) -> None:
    def means(values_of: Callable[[Output], tuple[Lanes, ...]]) -> tuple[Lanes, ...]:
        sums = Variable(), Variable(), Variable()
        for resource in loop(memory.sizes.resources):
            for so_far, value in zip(sums, values_of(memory.outputs[resource, n]), strict=True):
                so_far += value
        return tuple(each * (1 / memory.sizes.resources) for each in sums)

    side_snr = estimated_gains.side_snr_of(copies.snr, left.share)
    if_right = means(lambda each: estimated_gains.loss_if_right(each.snr, side_snr))
    loss = Variable()
    steps = Counter()
    with repeating() as newton:
        c = np.exp(left.log_c)
        as_it_is = means(
            lambda each: estimated_gains.loss_as_it_is(each.snr, c * each.scale, each.phase_error, side_snr)
        )
        step, loss_left = estimated_gains.newton_step(left.log_c, as_it_is, if_right)
        loss.set(loss_left)
        left.log_c += step
        steps += 1
        newton.until(~any_positive(abs(step) - _LAST_NEWTON_STEP) | (steps == estimated_gains.MOST_NEWTON_STEPS))
    believed = means(lambda each: estimated_gains.believed_terms(each.snr, each.scale))
    copies.scale = estimated_gains.scale_of(left.log_c, copies.snr, believed)
    copies.worth = estimated_gains.worth_of(loss.value, copies.terms, side_snr, left.share)
