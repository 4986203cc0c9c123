"""The estimator's side of the evolution: the terms of (17), which are each stream's SNR against all the rest."""

import math
from typing import Any, NamedTuple

from evo._analysis.discrete import effects, fourth_moments, sum_moments
from evo._analysis.llr import snr_of_first, terms_of
from evo._analysis.mismatch import keep, weigh
from evo._analysis.work import TINY, Heard, Left, Work
from evo._calibration.demapper import LOWEST_SNR_DB, SNR_STEP_DB
from evo._simd import Array, Lanes, Variable, choose, clip, exp, interpolate2, local, log, loop, maximum, when
from evo._simd.hermitian import Complex, decompose, inner, quadratic, solve

_ROUNDING = 1e-6  # Of a sum in float32. What is left after a stream's own part is taken out is not known below this.
_ROWS_PER_NEPER = 10 / math.log(10) / SNR_STEP_DB
_MOST_SCALE = 1e4  # For where a resource's signal vanishes.


class _Output(NamedTuple):
    """Of one stream's filter on one resource."""

    snr: Lanes
    scale: Lanes  # The factor by which its LLRs are too large.
    turn: Lanes  # The tangent of the error in phase.
    precision: Lanes  # One over the power of all else, as it is believed.
    interfered: Lanes  # The share of that power which is not noise.


def estimate(k: Any, is_matched: bool, work: Work) -> None:
    """Fill `work.heard`. One receive antenna looks along a stream's own gain, as (13) does, and several by MMSE."""
    sizes, dimensions, heard = work.sizes, work.dimensions, work.heard.rows.flat
    ahead, behind = (work.interference(cells).covariance for cells in (work.ahead[k], work.behind))
    covariance, w = local(2, dimensions, dimensions), local(dimensions, 2)
    for row in loop(heard.size):
        heard[row] = 0.0
    for sending in loop(sizes.rounds):
        sum_moments(k, sending, work)
        for place in loop(sizes.resources):
            resource = sending * sizes.resources + place
            for cell in loop(covariance.size):
                covariance.flat[cell] = ahead[resource].flat[cell] + behind[resource].flat[cell]
            factors = None if is_matched else decompose(covariance[0], work.noise)
            for n in loop(sizes.streams):
                antenna, left = work.plan.antenna[k] + n, work.left[k, sending, n]
                for i in loop(dimensions):
                    Complex.at(work.believed_gains[resource, antenna, i]).put(w[i])
                if factors:
                    solve(factors, w)
                output = _filtered(k, w, covariance, (resource, antenna), left, is_matched, work)
                snr, scale = _corrected(k, w, output, (resource, antenna), left, work)
                _add(work.heard[sending, n], snr, scale, sizes.resources)
                if work.is_estimated:
                    keep(work.llrs[sending, n, place], snr, scale, output.turn)
        for n in loop(sizes.streams):
            _merge_resources(k, sending, n, work)


def _filtered(
    k: Any, w: Array, covariance: Array, place: tuple[Any, Any], left: Left, is_matched: bool, work: Work
) -> _Output:
    """The filter w follows from what is believed, and its worth from what is true."""
    power, length, gain = work.plan.power[k], inner(w, w).real, inner(w, work.believed_gains[place]).real
    along = quadratic(covariance[0], w) if is_matched else gain
    # Take out the stream's own part, which leaves the power of all else: as believed, and in truth.
    own_believed, own_true, least = power * left.believed, power * left.true, _ROUNDING * along + TINY
    believed = maximum(along - own_believed * gain**2, maximum(work.believed_noise * length, least))
    true = believed + quadratic(covariance[1], w) + own_believed * gain**2 - own_true * gain**2
    signal, turn, overrating = gain, 0.0, 1.0
    if work.is_estimated:
        signal, across = inner(w, work.gains[place])
        missed, inverse = power * (signal - gain) ** 2, signal / (signal**2 + TINY)
        true -= left.cancelled * missed + (own_true + own_believed) / 2 * (signal - gain) * (signal + gain)
        is_qam = work.plan.levels[k] > 1  # Its decisions need the right amplitude too.
        true += choose(is_qam, missed, 0.0)
        turn, overrating = choose(is_qam, 0.0, across * inverse), gain * inverse
    true, precision = maximum(true, maximum(work.noise * length, least)), 1 / believed
    interfered = maximum(1 - work.believed_noise * length * precision, _ROUNDING)
    return _Output(power * signal**2 / true, overrating * precision * true, turn, precision, interfered)


def _corrected(
    k: Any, w: Array, output: _Output, place: tuple[Any, Any], left: Left, work: Work
) -> tuple[Lanes, Lanes]:
    """The SNR and the scale, after QAM's demapper and for interference that is not Gaussian."""
    snr, scale, (resource, antenna) = Variable(output.snr), Variable(output.scale), place
    with when((levels := work.plan.levels[k]) > 1):
        losses, row = work.codes.demapper[levels - 1], log(snr + TINY) * _ROWS_PER_NEPER - LOWEST_SNR_DB / SNR_STEP_DB
        snr *= exp(interpolate2(losses, row, left.of_bit * (losses.shape[1] - 1)))
    with when(work.sizes.discrete):
        spread, kurtosis = fourth_moments(w, output.precision, work.believed_gains[resource], antenna, work)
        # Knowing which symbols are clean cannot gain more than the interference's whole share.
        spread = spread * output.interfered / (output.interfered + spread)
        on_snr, on_scale = effects(snr, spread, kurtosis, left.share, work.codes.constants)
        snr *= on_snr
        scale *= on_scale
    return snr, clip(scale, -_MOST_SCALE, _MOST_SCALE)


def _add(heard: Heard, snr: Lanes, scale: Lanes, resources: Any) -> None:
    """One resource's part. Bits that are hopeless or safe there have little say in the size of the LLRs."""
    with when(resources == 1):
        heard.snr, heard.scale = snr, scale
    with when(resources > 1):
        weight = snr / (1 + snr) ** 2 + 1e-12
        heard.scale += weight * scale
        heard.weight += weight
        heard.terms = (so_far + term for so_far, term in zip(heard.terms, terms_of(snr), strict=True))


def _merge_resources(k: Any, sending: Any, n: Any, work: Work) -> None:
    heard, resources = work.heard[sending, n], work.sizes.resources
    with when(resources == 1):
        heard.weight = 1.0
        with when(~work.plan.is_uniform):
            heard.terms = terms_of(heard.snr)
    with when(resources > 1):
        heard.terms = (term * (1 / resources) for term in heard.terms)
        heard.snr, heard.scale, heard.weight = snr_of_first(heard.first), heard.scale / heard.weight, 1.0
        if work.is_estimated:
            weigh(heard, work.left[k, sending, n], work.llrs.rows[sending, n])
