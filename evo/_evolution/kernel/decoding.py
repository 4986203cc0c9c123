"""`reference.decode` and `reference.residual_of`: (18) and (21), by look-up."""

import numpy as np

from evo._constellations.curves import flatness_of, symbol_variance
from evo._evolution.corrections import decoder_steps, few_interferers, frame_noise, other_copies, overconfidence
from evo._evolution.decoders import Lookups
from evo._evolution.kernel.combining import DecoderInput
from evo._evolution.kernel.memory import Memory
from evo._evolution.plan import Plan
from evo._simd import Lanes, Variable, choose, loop, when
from evo._tables.lookup.decoder_model import ROWS_PER_NEPER, extrinsic_snr, row_of

_GONE = 1e-16  # Less is under any noise, and its products would be subnormal numbers, which are slow.


def decode(k: int, heard: DecoderInput, asked_factor: Lanes, plan: Plan, codes: Lookups, memory: Memory) -> Lanes:
    """One step of the decoder, and each branch's residual after it. Returns how far the layer moved."""
    layer = memory.layers[k]
    code = plan.code[k]
    loss = overconfidence.decoders_loss(heard.log_scale, codes.misscaling_db[code])
    before_loss = heard.gamma * plan.mapping_gain[k]
    gamma = before_loss * np.exp(-loss)
    offset = frame_noise.offset_of(layer.offset, heard.evenness)
    factor = asked_factor * np.exp(offset)
    # A layer's steps wait on each other, and this way the look-up need not wait for that exponential.
    row = row_of(before_loss * factor) - loss * ROWS_PER_NEPER
    log_scale = overconfidence.with_frames_noise(heard.log_scale, offset, codes.scale_of_noise[code])

    rise = decoder_steps.rise_of(gamma, layer.gamma)
    stepped = decoder_steps.progress_after_a_step(codes.transfer[code], row, layer.progress, rise, codes.lag[code])
    stepped = choose(plan.is_soft, stepped, decoder_steps.all_or_nothing(stepped))
    progress = choose(codes.is_finite, stepped, layer.progress)
    extrinsic = extrinsic_snr(progress)
    magnified_by = overconfidence.magnification(extrinsic, codes.growth[code])
    summed = Variable()
    for r in loop(plan.sizes.rounds):
        for n in loop(plan.sizes.streams):
            side_snr = memory.copies[r, n].side_snr
            v = Variable()
            fed_back = Variable(log_scale)
            with when(codes.is_finite):
                v.set(decoder_steps.variance_so_far(extrinsic, factor * side_snr))
                fed_back.set(overconfidence.after_the_decoder(log_scale, magnified_by, extrinsic, factor * side_snr))
            with when(~codes.is_finite):
                v.set(other_copies.variance_at_once(codes.transfer[code], row, gamma, side_snr))
            summed += v
            with when(plan.cancels):
                set_residual((k, r, n), v, *overconfidence.variance_and_mse(v.value, fed_back.value), plan, memory)
    change = np.maximum(rise, progress - layer.progress)
    layer.gamma = gamma
    layer.variance = summed * (1 / (plan.sizes.rounds * plan.sizes.streams))
    layer.progress = progress
    layer.factor = factor
    return change


def set_residual(
    branch: tuple[int, int, int], v: Lanes, variance_of_bit: Lanes, mse_of_bit: Lanes, plan: Plan, memory: Memory
) -> None:
    k, r, _ = branch
    layer = memory.layers[k]
    is_sent = np.where(layer.rounds_sent > r, 1.0, 0.0)
    is_left = np.where(v > _GONE, is_sent * layer.is_unknown, 0.0)
    variance = Variable(variance_of_bit * is_left)
    mse = Variable(mse_of_bit * is_left)
    flatness = Variable(1.0)
    with when(plan.levels[k] > 1):
        variance.set(symbol_variance(variance.value, plan.power_of_levels[k]))
        mse.set(symbol_variance(mse.value, plan.power_of_levels[k]))
        flatness.set(flatness_of(plan.power_of_levels[k]))
    left = memory.residuals[branch]
    left.variance = variance
    left.mse = mse
    left.cancelled = is_sent - (variance + mse) / 2
    left.of_bit = v
    left.spread, left.kurtosis = few_interferers.moments_of(variance.value, flatness.value)


def error_rate(k: int, asked_factor: Lanes, plan: Plan, codes: Lookups, memory: Memory) -> Lanes:
    layer = memory.layers[k]
    tables = codes.finished[plan.code[k]], codes.log_error[plan.code[k]]
    return decoder_steps.error_rate(*tables, layer.progress, layer.gamma * asked_factor, layer.gamma * layer.factor)
