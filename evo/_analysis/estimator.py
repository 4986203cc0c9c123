"""The estimator's side of the evolution: the terms of (17), which are each stream's SNR against all the rest."""

import math

from evo._analysis.discrete import effects, fourth_moments
from evo._analysis.llr import snr_of_first, terms_of
from evo._analysis.mismatch import keep, weigh
from evo._analysis.work import (
    BELIEVED,
    CANCELLED,
    HEARD_ROWS,
    LEFT_ROWS,
    OF_BIT,
    SCALE,
    SHARE,
    SNR,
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
    splat,
    store,
)
from evo._simd.hermitian import decompose, quadratic, solve

_TINY = 1e-30
_ROUNDING = 1e-6  # Of a sum in float32. What is left after a stream's own part is taken out is not known below this.
_ROWS_PER_NEPER = 10 / math.log(10) / SNR_STEP_DB
_MOST_SCALE = 1e4  # For where a resource's signal vanishes.


@inline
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
                own_true = power * load(work.left, left + TRUE)
                true -= own_true * gain * gain
                turn = splat(0.0)  # The tangent of the error in phase.
                if is_estimated:
                    missed = power * (signal - gain) * (signal - gain)
                    true -= load(work.left, left + CANCELLED) * missed
                    true -= (
                        (own_true + power * load(work.left, left + BELIEVED)) / 2 * (signal - gain) * (signal + gain)
                    )
                    if plan.levels[k] > 1:  # QAM's decisions need the right amplitude too.
                        true += missed
                    else:
                        for i in range(dimensions):
                            row = own + 2 * (dimensions + i)
                            turn += w[2 * i] * load(work.gains, row + 1) - w[2 * i + 1] * load(work.gains, row)
                        turn *= signal / (signal * signal + _TINY)
                true, precision = maximum(true, maximum(noise * length, least)), 1 / believed

                snr = power * signal * signal / true
                scale = gain * precision * true * signal / (signal * signal + _TINY)
                if plan.levels[k] > 1:
                    losses = codes.demapper[plan.levels[k] - 1]
                    place = log(snr + _TINY) * _ROWS_PER_NEPER - LOWEST_SNR_DB / SNR_STEP_DB
                    snr *= exp(interpolate2(losses, place, load(work.left, left + OF_BIT) * (losses.shape[1] - 1)))
                if len(work.discrete):
                    spread, kurtosis = fourth_moments(
                        w, precision, first, plan.antenna[k], n, left, power, work, dimensions
                    )
                    # Knowing which symbols are clean cannot gain more than the interference's whole share.
                    share = maximum(1 - noise * plan.believed_noise * length * precision, _ROUNDING)
                    spread *= share / (share + spread)
                    on_snr, on_scale = effects(snr, spread, kurtosis, load(work.left, left + SHARE), codes.constants)
                    snr, scale = snr * on_snr, scale * on_scale
                heard = (sending * streams + n) * HEARD_ROWS
                scale = clip(scale, -_MOST_SCALE, _MOST_SCALE)
                _add(heard, snr, scale, each, work)
                if is_estimated and each > 1:
                    keep(sending * streams + n, resource - sending * each, snr, scale, turn, work)
    for branch in range(rounds * streams):
        _merge_resources(branch * HEARD_ROWS, each, plan, work)
        if is_estimated and each > 1:
            weigh(k, branch, work)


@inline
def _add(heard: int, snr: Lanes, scale: Lanes, resources: int, work: Work) -> None:
    """One resource's part. Bits that are hopeless or safe there have little say in the size of the LLRs."""
    weight = splat(1.0) if resources == 1 else snr / ((1 + snr) * (1 + snr)) + 1e-12
    store(work.heard, heard + SNR, snr)
    store(work.heard, heard + SCALE, load(work.heard, heard + SCALE) + weight * scale)
    store(work.heard, heard + WEIGHT, load(work.heard, heard + WEIGHT) + weight)
    if resources > 1:
        for i, term in enumerate(terms_of(snr)):
            store(work.heard, heard + TERMS + i, load(work.heard, heard + TERMS + i) + term)


@inline
def _merge_resources(heard: int, resources: int, plan: Plan, work: Work) -> None:
    if resources == 1:
        if not plan.is_uniform:
            for i, term in enumerate(terms_of(load(work.heard, heard + SNR))):
                store(work.heard, heard + TERMS + i, term)
        return
    store(work.heard, heard + SCALE, load(work.heard, heard + SCALE) / load(work.heard, heard + WEIGHT))
    for row in range(heard + TERMS, heard + HEARD_ROWS):
        store(work.heard, row, load(work.heard, row) * (1 / resources))
    first = load(work.heard, heard + TERMS)
    store(work.heard, heard + SNR, snr_of_first(first))
    store(work.heard, heard + WEIGHT, 1.0)
