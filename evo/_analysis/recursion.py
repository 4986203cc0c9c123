"""The SNR evolution (17)-(21) for fixed channels, one in each lane, with layers taken as the receiver takes them."""

import math
from collections.abc import Callable
from functools import cache

from evo._analysis.interference import estimate, interfere, sum_interference, take_channels
from evo._analysis.llr import snr_of_first, snr_of_uncertainty, terms_of, uncertainty_of, variance_of
from evo._analysis.work import BELIEVED, ERROR, GAMMA, OFFSET, PROGRESS, STATE_ROWS, TRUE, VARIANCE, Plan, Work
from evo._arrays import Floats, Ints
from evo._calibration.decoder_model import KNEE, LOWEST_DB, ROWS_PER_DB
from evo._calibration.decoders import Lookups
from evo._calibration.probes import MISSCALED_DB
from evo._simd import (
    LANES,
    LaneArray,
    Lanes,
    any_positive,
    clip,
    exp,
    inline,
    interpolate,
    interpolate2,
    kernel,
    load,
    log,
    maximum,
    minimum,
    registers,
    splat,
    sqrt,
    store,
    where_less,
)

_DB_PER_NEPER = 10 / math.log(10)
_LEVELLING = 0.25
_ROWS_PER_NEPER = ROWS_PER_DB * _DB_PER_NEPER
_ROW_OF_ONE = -LOWEST_DB * ROWS_PER_DB
# The evolution ends when, at its present pace, all the iterations that are left would change it by less than this.
_SETTLED = 0.01
# A layer rests once what it leaves is this small beside its own power, and beside the noise or the weakest layer.
_CANCELLED = 1e-4
_TINY = 1e-30


@cache
def evolution_kernel(dimensions: int, is_estimated: bool) -> Callable[..., int]:
    triangle = dimensions * (dimensions + 1) // 2

    @kernel
    def evolve(
        rays: Ints,
        cases: LaneArray,
        gains: Floats,
        luck: Floats,
        plan: Plan,
        codes: Lookups,
        work: Work,
        results: LaneArray,
    ) -> int:
        """A case is a ray, a noise variance and a factor on γ. A ray has `gains`, and a factor for each layer.

        `results` is `(cases, kept, layers, rows)`: the last iteration, or if there is room, all. Returns their number.
        """
        covariance, column = registers(triangle), registers(dimensions)
        layers, kept, run = len(plan.power), results.shape[1], 0
        for case in range(len(cases)):
            noise, factor = load(cases, 2 * case), load(cases, 2 * case + 1)
            take_channels(gains, rays[case, 0], noise, work, dimensions, is_estimated)
            _begin(luck, rays[case, 1], factor, plan, work)
            is_settled = False
            for run in range(1, plan.iterations + 1):
                sum_interference(plan, work, noise, dimensions)
                change, is_last = splat(0.0), is_settled or run == plan.iterations
                for k in range(layers):
                    if is_last or kept > 1 or not _is_cancelled(k, noise, plan, work):
                        efficiency, llr_scale = estimate(
                            k, plan, work, noise, covariance, column, dimensions, is_estimated
                        )
                        if is_estimated:
                            efficiency *= _misscaled(llr_scale, codes.misscaling_db[plan.code[k]])
                        gamma = _combine(k, efficiency, plan, codes, work)
                        change = maximum(change, _decode(k, gamma, plan, codes, work))
                        if is_estimated:
                            _misjudge(k, llr_scale, work)
                    interfere(k, plan, work)
                if kept > 1:
                    _report(plan, codes, work, factor, results, case * kept + run - 1)
                is_settled = not any_positive(change * (plan.iterations - run) - _SETTLED)
                if is_last or (is_settled and kept > 1):
                    break
            _report(plan, codes, work, factor, results, case * kept + min(run, kept) - 1)
        return run

    return evolve


@inline
def _begin(luck: Floats, rays: Ints, factor: Lanes, plan: Plan, work: Work) -> None:
    """Nothing is known yet, so every variance is 1, as in (25)."""
    for k in range(len(plan.power)):
        for lane in range(LANES):
            work.state[k, OFFSET, lane] = luck[rays[lane], k]
        store(work.state, STATE_ROWS * k + OFFSET, factor * load(work.state, STATE_ROWS * k + OFFSET))
        store(work.state, STATE_ROWS * k + GAMMA, 0.0)
        store(work.state, STATE_ROWS * k + VARIANCE, 1.0)
        store(work.state, STATE_ROWS * k + PROGRESS, 0.0)
        for row in range(2 * len(work.snr)):
            store(work.variance, 2 * k * len(work.snr) + row, 1.0)
        interfere(k, plan, work)


@inline
def _is_cancelled(k: int, noise: Lanes, plan: Plan, work: Work) -> bool:
    """In every lane. Such a layer needs only a last step, for its final γ."""
    allowed = _CANCELLED * minimum(noise + plan.power[-1] * _CANCELLED**0.5, plan.power[k])
    return not any_positive(load(work.state, STATE_ROWS * k + VARIANCE) * plan.power[k] - allowed)


@inline
def _misscaled(llr_scale: Lanes, losses_db: Floats) -> Lanes:
    """The factor on γ that equals LLRs of the wrong size. The loss in dB grows as a square, and then levels off."""
    off = log(llr_scale + _TINY) * (_DB_PER_NEPER / MISSCALED_DB)
    shape = off * off * (1 + _LEVELLING) / (1 + _LEVELLING * off * off)
    return exp(where_less(off, 0.0, losses_db[1], losses_db[0]) * shape * (-1 / _DB_PER_NEPER))


@inline
def _misjudge(k: int, llr_scale: Lanes, work: Work) -> None:
    """Means from LLRs that are s times too large leave more than they should, and the receiver believes it is less.

    To first order in ln s, and at both ends of the range of v, the odds v/(1 − v) that it believes are s² too small.
    """
    too_small = clip(llr_scale, 0.4, 2.5)
    for row in range(2 * k * len(work.snr), 2 * (k + 1) * len(work.snr), 2):
        variance = load(work.variance, row)
        believed = variance * too_small * too_small
        store(work.variance, row + BELIEVED, believed / (believed + 1 - variance))
        store(work.variance, row + TRUE, variance * (1 + (1 - variance) * log(too_small) * log(too_small)))


@inline
def _combine(k: int, efficiency: Lanes, plan: Plan, codes: Lookups, work: Work) -> Lanes:
    """(17): the γ at the decoder. Copies of a bit add, and different bits merge by their mutual information.

    Sections that are different outputs of a convolutional code merge by that code's own power mean.
    """
    streams, code = len(work.snr) // plan.sections, plan.code[k]
    exponent, gamma, total = codes.exponent[code], splat(0.0), splat(0.0)
    for section in range(plan.sections):
        gamma = _add_copies(section * streams, streams, plan.copies[k], efficiency, plan, work)
        if exponent:
            store(work.snr, section, gamma)
            total += codes.weights[code, section] * exp(maximum(exponent * log(gamma + 1e-12), -80.0))
        elif plan.sections > 1:
            first, second, third = terms_of(gamma)
            total += uncertainty_of(first, second, third)
    if not exponent:
        return snr_of_uncertainty(total / plan.sections) if plan.sections > 1 else gamma
    gamma = exp(log(total) / exponent)
    # An error event spans the sections, so a bit is told the more by the others, the less it is told by its own.
    for n in range(plan.sections):
        store(work.side, n, load(work.side, n) + gamma - load(work.snr, n))
    return gamma


@inline
def _add_copies(start: int, streams: int, copies: float, efficiency: Lanes, plan: Plan, work: Work) -> Lanes:
    """The SNR of a bit that each of these streams sends `copies` times, and what each copy hears from the others."""
    total = splat(0.0)
    for n in range(start, start + streams):
        if not plan.is_uniform:
            store(work.snr, n, snr_of_first(load(work.terms, 3 * n)))
        total += load(work.snr, n)
    gamma = copies * total
    if not plan.is_uniform:  # Each copy lands on a resource of its own, and some bits may have one copy more.
        first, second = _mean_term(0, start, streams, copies, work), _mean_term(1, start, streams, copies, work)
        gamma = snr_of_uncertainty(uncertainty_of(first, second, _mean_term(2, start, streams, copies, work)))
    gamma *= efficiency
    each = gamma / (copies * total + _TINY)
    for n in range(start, start + streams):
        store(work.side, n, maximum(gamma - each * load(work.snr, n), 0.0) if plan.hears_copies else splat(0.0))
    return gamma


@inline
def _mean_term(term: int, start: int, streams: int, copies: float, work: Work) -> Lanes:
    logarithm, whole = splat(0.0), int(copies)
    for n in range(start, start + streams):
        logarithm += log(load(work.terms, 3 * n + term) + _TINY)
    one_more = 1 + (copies - whole) * (exp(maximum(logarithm, -15.0)) - 1)
    return exp(maximum(whole * logarithm, -60.0)) * one_more


@inline
def _decode(k: int, gamma: Lanes, plan: Plan, codes: Lookups, work: Work) -> Lanes:
    """(18): one step of the decoder, and each stream's variance after it. Returns how far the layer moved."""
    state, streams, transfer = STATE_ROWS * k, len(work.snr), codes.transfer[plan.code[k]]
    luck, last = load(work.state, state + OFFSET), load(work.state, state + PROGRESS)
    row, columns = _row(gamma * luck), transfer.shape[1] - 1
    progress = maximum(last, interpolate2(transfer, row, last * columns)) if codes.is_finite else last
    extrinsic = KNEE * progress * progress / maximum(1 - progress * progress, 1e-6)
    side_information, mismatch = codes.fitted[plan.code[k], 0], codes.fitted[plan.code[k], 1]
    mean = splat(0.0)
    for n in range(streams):
        if codes.is_finite:
            variance = variance_of(maximum(extrinsic + load(work.side, n) * luck, 0.0))
        else:
            variance = interpolate2(transfer, row, load(work.side, n) / (gamma + _TINY) * columns)
        mean += variance
        if codes.is_finite:
            variance = _effective_variance(variance, load(work.snr, n) * side_information, mismatch)
        store(work.variance, 2 * (k * streams + n), variance)
    change = maximum(1 - load(work.state, state + GAMMA) / (gamma + _TINY), progress - last)
    store(work.state, state + GAMMA, gamma)
    store(work.state, state + VARIANCE, mean * (1 / streams))
    store(work.state, state + PROGRESS, progress)
    return change


@inline
def _effective_variance(variance: Lanes, prominence: Lanes, mismatch: float) -> Lanes:
    """The variance that would do the other streams as much harm, were it the same in every symbol and every frame.

    The receiver knows which symbols are left uncertain, which helps the more, the more this stream stands out. But
    what a short frame really leaves strays from what it believes, and the bad side costs more than the good side
    gains. Neither matters while nothing is known.
    """
    known = maximum(1 - variance, 0.0)
    return variance * (1 + mismatch * sqrt(known)) / (1 + prominence * known * known)


@inline
def _report(plan: Plan, codes: Lookups, work: Work, factor: Lanes, results: LaneArray, place: int) -> None:
    """The error rate, (21). A frame's own luck is in its progress, and must not count twice."""
    for k in range(len(plan.power)):
        state, code = STATE_ROWS * k, plan.code[k]
        error = exp(interpolate(codes.log_error[code], _row(load(work.state, state + GAMMA) * factor)))
        store(
            work.state, state + ERROR, where_less(load(work.state, state + PROGRESS), codes.finished[code], 1.0, error)
        )
    for row in range(STATE_ROWS * len(plan.power)):
        store(results, STATE_ROWS * len(plan.power) * place + row, load(work.state, row))


@inline
def _row(gamma: Lanes) -> Lanes:
    return log(gamma + _TINY) * _ROWS_PER_NEPER + _ROW_OF_ONE
