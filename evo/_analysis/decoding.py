"""The decoders' side of the evolution: (18) and (21), by look-up."""

import math
from typing import Any

from evo._analysis.combining import Combined
from evo._analysis.llr import log_variance_of, misjudged, variance_of
from evo._analysis.work import TINY, Work
from evo._calibration.decoder_model import KNEE, LOWEST_DB, ROWS_PER_DB
from evo._simd import (
    Array,
    Lanes,
    Variable,
    choose,
    exp,
    interpolate,
    interpolate2,
    log,
    loop,
    maximum,
    sqrt,
    when,
    where_less,
)

_ROWS_PER_NEPER = ROWS_PER_DB * 10 / math.log(10)
_ROW_OF_ONE = -LOWEST_DB * ROWS_PER_DB
_NEGLIGIBLE_VARIANCE = 1e-6  # Its higher moments are left out, as their products would underflow.


def decode(k: Any, heard: Combined, loss: Lanes, factor: Lanes, work: Work) -> Lanes:
    """One step of the decoder, at `factor` times γ, and each branch's variance after it. Returns how far it moved."""
    plan, codes, state, code = work.plan, work.codes, work.state[k], work.plan.code[k]
    transfer, luck, last = codes.transfer[code], state.luck * sqrt(heard.evenness), state.progress
    gamma, offset, columns = heard.gamma * exp(-loss), factor * exp(luck), transfer.shape[1] - 1
    # A layer's steps wait on each other, and this way the look-up need not wait for that exponential.
    row, inverse = _row(heard.gamma * offset) - loss * _ROWS_PER_NEPER, 1 / (gamma + TINY)
    rise = maximum(1 - state.gamma * inverse, 0.0)
    progress = choose(codes.is_finite, maximum(last, interpolate2(transfer, row, last * columns)), last)
    progress -= where_less(last, TINY, 0.0, codes.lag[code] * rise * (progress - last))
    progress = choose(plan.is_soft, progress, where_less(progress, 0.5, 0.0, 1.0))
    extrinsic = KNEE * progress**2 / maximum(1 - progress**2, 1e-6)
    # Noise that is worse than the receiver expects makes its LLRs too large, and the decoder's more so.
    excess = heard.excess - codes.excess_of_noise[code] * luck
    growth, summed = codes.growth[code] * exp(log_variance_of(extrinsic) / 2), Variable()
    for sending in loop(work.sizes.rounds):
        for n in loop(work.sizes.streams):
            side, variance, own_excess = work.heard[sending, n].side, Variable(), Variable(excess)
            with when(codes.is_finite):
                variance.set(variance_of(snr := maximum(extrinsic + side * offset, 0.0)))
                own_excess *= 1 + growth * ((extrinsic + TINY) / (maximum(snr, extrinsic) + TINY))
            with when(~codes.is_finite):
                variance.set(interpolate2(transfer, row, side * inverse * columns))
            summed += variance
            with when(plan.cancels):
                leave(k, sending, n, variance, *misjudged(variance, own_excess), work)
    state.gamma, state.offset, state.progress = gamma, offset, progress
    state.variance = summed * (1 / (work.sizes.rounds * work.sizes.streams))
    return maximum(rise, progress - last)


def leave(k: Any, sending: Any, n: Any, of_bit: Lanes, believed: Lanes, true: Lanes, work: Work) -> None:
    """From the variances of a branch's bits, to what its symbols leave."""
    state, left, flatness = work.state[k], work.left[k, sending, n], Variable(1.0)
    is_sent = where_less(sending, state.rounds_sent, 1.0, 0.0)
    believed, true = (Variable(each * (is_sent * state.is_unknown)) for each in (believed, true))
    with when(work.plan.levels[k] > 1):
        shares = work.plan.power_of_levels[k]
        believed *= _symbol_over_bit(believed, shares)
        true *= _symbol_over_bit(true, shares)
        flatness.set(shares[0] ** 2 + shares[1] ** 2)
    left.believed, left.true, left.cancelled, left.of_bit = believed, true, is_sent - (believed + true) / 2, of_bit
    # The variance of 1 − tanh²(L/2), in a form that is right at both ends; and the part of the fourth cumulant that
    # does not come from that.
    known, variance = 1 - believed, where_less(believed, _NEGLIGIBLE_VARIANCE, 0.0, believed)
    left.spread, left.kurtosis = flatness * 2 * variance * known**2 / (1 + 3 * known), flatness * variance**3


def error_rate(k: Any, factor: Lanes, work: Work) -> Lanes:
    """A frame's own noise is in its progress, and must not count twice."""
    state, code = work.state[k], work.plan.code[k]
    finished = interpolate(work.codes.finished[code], _row(state.gamma * state.offset))
    error = exp(interpolate(work.codes.log_error[code], _row(state.gamma * factor)))
    return where_less(state.progress, finished, 1.0, error)


def _symbol_over_bit(of_bit: Lanes, shares: Array) -> Lanes:
    """A symbol's variance, 1 − Σ cₗ²·(1 − v)^(l + 1), over v. It is summed so that nothing cancels."""
    found, term, known = Variable(), Variable(), Variable(1.0)
    for level in loop(shares.size):
        term += known
        known *= maximum(1 - of_bit, 0.0)
        found += shares[level] * term
    return found


def _row(gamma: Lanes) -> Lanes:
    return log(gamma + TINY) * _ROWS_PER_NEPER + _ROW_OF_ONE
