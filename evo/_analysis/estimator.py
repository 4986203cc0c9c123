"""The estimator's side of the evolution: the terms of (17), which are each stream's SNR against all the rest."""

import math

from evo._analysis.llr import snr_of_first, tanh_moments, terms_of, with_moments
from evo._analysis.work import (
    BELIEVED,
    CANCELLED,
    HEARD_KURTOSIS,
    HEARD_ROWS,
    HEARD_SPREAD,
    KURTOSIS,
    LEFT_ROWS,
    MOMENTS,
    OF_BIT,
    SCALE,
    SNR,
    SPREAD,
    TERMS,
    TRUE,
    WEIGHT,
    Plan,
    Work,
)
from evo._calibration.decoders import Lookups
from evo._calibration.demapper import LOWEST_SNR_DB, SNR_STEP_DB
from evo._simd import (
    Lanes,
    Registers,
    clip,
    exp,
    inline,
    interpolate2,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
    unrolled,
)
from evo._simd.hermitian import decompose, quadratic, solve

_TINY = 1e-30
_ROUNDING = 1e-6  # Of a sum in float32. What is left after a stream's own part is taken out is not known below this.
_ROWS_PER_NEPER = 10 / math.log(10) / SNR_STEP_DB
_MOST_SCALE = 1e4


@unrolled
def estimate(
    k: int,
    plan: Plan,
    codes: Lookups,
    work: Work,
    noise: Lanes,
    covariance: Registers,
    excess: Registers,
    inverse: Registers,
    w: Registers,
    dimensions: int,
    is_estimated: bool,
) -> None:
    """Fill `work.heard`. The filter w follows from what is believed, and its worth from what is true."""
    (rounds, streams, _, _), (resources, antennas, views, _, _, _) = work.heard.shape, work.gains.shape
    power, size, cells, each = plan.power[k], dimensions * dimensions, len(work.behind), resources // rounds
    for row in range(rounds * streams * HEARD_ROWS):
        store(work.heard, row, 0.0)
    for sending in range(rounds):
        for i in range(2 * len(work.discrete)):
            cell = 2 * (resources * size + sending * antennas) + i
            store(work.discrete, i, load(work.ahead, (k + 1) * cells + cell) + load(work.behind, cell))
        for resource in range(sending * each, (sending + 1) * each):
            for i in range(size):
                cell = 2 * resource * size + i
                covariance[i] = load(work.ahead, k * cells + cell) + load(work.behind, cell)
                excess[i] = load(work.ahead, k * cells + cell + size) + load(work.behind, cell + size)
            if dimensions > 1 and not plan.is_matched:
                decompose(covariance, inverse, dimensions, noise)
            for n in range(streams):
                first, step = resource * antennas * views * 2 * dimensions, views * 2 * dimensions
                own, left = first + (plan.antenna[k] + n) * step, ((k * rounds + sending) * streams + n) * LEFT_ROWS
                for i in range(2 * dimensions):
                    w[i] = load(work.gains, own + i)
                if dimensions > 1 and not plan.is_matched:
                    solve(covariance, inverse, w, dimensions)
                gain, signal, length = splat(0.0), splat(0.0), splat(0.0)
                for i in range(2 * dimensions):
                    gain += w[i] * load(work.gains, own + i)
                    signal += w[i] * load(work.gains, own + (2 * dimensions if is_estimated else 0) + i)
                    length += w[i] * w[i]
                along = quadratic(covariance, w, dimensions) if dimensions == 1 or plan.is_matched else gain

                # Take out the stream's own part, which leaves the power of all else: as believed, and in truth.
                own_believed, least = power * load(work.left, left + BELIEVED) * gain * gain, _ROUNDING * along + _TINY
                believed = maximum(along - own_believed, maximum(noise * plan.believed_noise * length, least))
                true = believed + quadratic(excess, w, dimensions) + own_believed
                true -= power * load(work.left, left + TRUE) * signal * signal
                if is_estimated:
                    missed = power * (signal - gain) * (signal - gain)
                    true -= load(work.left, left + CANCELLED) * missed
                    if plan.levels[k] > 1:  # QAM's decisions need the right amplitude too.
                        true, signal = true + missed, gain
                true, precision = maximum(true, maximum(noise * length, least)), 1 / believed

                spread, kurtosis = splat(0.0), splat(0.0)
                for antenna in range(len(work.discrete)):
                    re, im = splat(0.0), splat(0.0)
                    for i in range(dimensions):
                        a, b = (
                            load(work.gains, first + antenna * step + 2 * i),
                            load(work.gains, first + antenna * step + 2 * i + 1),
                        )
                        re += w[2 * i] * a + w[2 * i + 1] * b
                        im += w[2 * i] * b - w[2 * i + 1] * a
                    re, im = re * re * precision, im * im * precision
                    of_spread, of_kurtosis = _discrete(antenna, antenna - plan.antenna[k], n, left, power, work)
                    spread += of_spread * (re * re + im * im)
                    kurtosis += of_kurtosis * (re * re + im * im)
                # Knowing which symbols are clean cannot gain more than the interference's whole share.
                share = maximum(1 - noise * plan.believed_noise * length * precision, _ROUNDING)
                spread *= share / (share + spread)

                snr = power * signal * signal / true * (1 + codes.constants.spread_gain * spread)
                scale = gain * precision * true * signal / (signal * signal + _TINY)
                if plan.levels[k] > 1:
                    losses = codes.demapper[plan.levels[k] - 1]
                    row = log(snr + _TINY) * _ROWS_PER_NEPER - LOWEST_SNR_DB / SNR_STEP_DB
                    snr *= exp(interpolate2(losses, row, load(work.left, left + OF_BIT) * (losses.shape[1] - 1)))
                heard = (sending * streams + n) * HEARD_ROWS
                _add(
                    heard,
                    snr,
                    clip(scale, -_MOST_SCALE, _MOST_SCALE),
                    spread,
                    minimum(kurtosis, 1.0),
                    each,
                    work,
                    is_estimated,
                )
    for branch in range(rounds * streams):
        _merge_resources(branch * HEARD_ROWS, each, plan, work, is_estimated)


@inline
def _discrete(antenna: int, stream: int, n: int, left: int, power: float, work: Work) -> tuple[Lanes, Lanes]:
    """The spread and kurtosis on an antenna, which may be another `stream` of the layer whose stream n is in hand."""
    spread, kurtosis = load(work.discrete, 2 * antenna), load(work.discrete, 2 * antenna + 1)
    if stream != n and 0 <= stream < work.heard.shape[1]:
        spread += power * power * load(work.left, left + (stream - n) * LEFT_ROWS + SPREAD)
        kurtosis += power * power * load(work.left, left + (stream - n) * LEFT_ROWS + KURTOSIS)
    return spread, kurtosis


@inline
def _add(
    heard: int, snr: Lanes, scale: Lanes, spread: Lanes, kurtosis: Lanes, resources: int, work: Work, is_estimated: bool
) -> None:
    """One resource's part. Bits that are hopeless or safe there have little say in how the LLRs are misshapen."""
    weight = splat(1.0) if resources == 1 else snr / ((1 + snr) * (1 + snr)) + 1e-12
    for row, value in (
        (SNR, snr),
        (SCALE, scale),
        (HEARD_SPREAD, spread),
        (HEARD_KURTOSIS, kurtosis),
        (WEIGHT, splat(1.0)),
    ):
        store(work.heard, heard + row, load(work.heard, heard + row) + weight * value)
    if resources > 1:
        for i, term in enumerate(terms_of(snr)):
            store(work.heard, heard + TERMS + i, load(work.heard, heard + TERMS + i) + term)
        if is_estimated:
            for i, moment in enumerate(tanh_moments(scale * snr, scale * scale * snr) + tanh_moments(snr, snr)):
                store(work.heard, heard + MOMENTS + i, load(work.heard, heard + MOMENTS + i) + moment)


@inline
def _merge_resources(heard: int, resources: int, plan: Plan, work: Work, is_estimated: bool) -> None:
    if resources == 1:
        if not plan.is_uniform:
            for i, term in enumerate(terms_of(load(work.heard, heard + SNR))):
                store(work.heard, heard + TERMS + i, term)
        return
    for row in (SCALE, HEARD_SPREAD, HEARD_KURTOSIS):
        store(work.heard, heard + row, load(work.heard, heard + row) / load(work.heard, heard + WEIGHT))
    for row in range(heard + TERMS, heard + HEARD_ROWS):
        store(work.heard, row, load(work.heard, row) * (1 / resources))
    first = load(work.heard, heard + TERMS)
    store(work.heard, heard + SNR, snr_of_first(first))
    store(work.heard, heard + WEIGHT, 1.0)
    if is_estimated:
        # An estimate is far off on some resources and close on others. Such LLRs are worth what a Gaussian one with
        # the same two moments is, beside the one that matches LLRs of the right size on every resource.
        snr, scale = with_moments(load(work.heard, heard + MOMENTS), load(work.heard, heard + MOMENTS + 1))
        best, right = with_moments(load(work.heard, heard + MOMENTS + 2), load(work.heard, heard + MOMENTS + 3))
        store(work.heard, heard + SCALE, clip(scale / right, -_MOST_SCALE, _MOST_SCALE))
        store(work.heard, heard + WEIGHT, minimum(snr / best, 1.0))
