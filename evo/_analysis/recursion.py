"""The SNR evolution (17)-(21) for fixed channels, one in each lane, with layers taken as the receiver takes them."""

import math
from collections.abc import Callable
from functools import cache

from evo._analysis.combining import combine
from evo._analysis.estimator import estimate
from evo._analysis.interference import interfere, put_behind, sum_interference, take_channels
from evo._analysis.llr import misjudged, variance_of
from evo._analysis.work import (
    BELIEVED,
    CANCELLED,
    ERROR,
    GAMMA,
    HEARD_ROWS,
    KURTOSIS,
    LEFT_ROWS,
    LOG_SCALE,
    LUCK,
    OF_BIT,
    OFFSET,
    PROGRESS,
    SHARE,
    SIDE,
    SPREAD,
    STATE_ROWS,
    TRUE,
    VARIANCE,
    Plan,
    Work,
)
from evo._arrays import Floats, Ints
from evo._calibration.decoder_model import KNEE, LOWEST_DB, ROWS_PER_DB
from evo._calibration.decoders import Lookups
from evo._simd import (
    LANES,
    LaneArray,
    Lanes,
    any_positive,
    by_reference,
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

_ROWS_PER_NEPER = ROWS_PER_DB * 10 / math.log(10)
_ROW_OF_ONE = -LOWEST_DB * ROWS_PER_DB
# The evolution ends when, at its present pace, all the iterations that are left would change it by less than this.
_SETTLED = 0.01
# A layer rests once what it leaves is this small beside its own power, and beside the noise or the weakest layer.
_CANCELLED = 1e-4
_NEGLIGIBLE_VARIANCE = 1e-6  # Its higher moments are left out, as their products would underflow.
_TINY = 1e-30


@cache
def evolution_kernel(dimensions: int, is_estimated: bool) -> Callable[..., int]:
    """For gains of so many complex `dimensions`."""
    square, real_dimensions = dimensions * dimensions, 2 * dimensions

    @kernel
    def evolve(
        rays: Ints,
        cases: LaneArray,
        presence: LaneArray,
        gains: Floats,
        luck: Floats,
        given: tuple[Plan, Lookups, Work],
        results: LaneArray,
    ) -> int:
        """A case has a row each of `gains` and `luck`, a noise variance, a factor on γ, and a `presence`.

        `results` is `(cases, kept, layers, rows)`: the last iteration, or if there is room, all. Returns their number.
        """
        plan, codes, work = by_reference(given[0]), by_reference(given[1]), by_reference(given[2])
        covariance, excess, inverse, w = (
            registers(square),
            registers(square),
            registers(dimensions),
            registers(real_dimensions),
        )
        layers, kept, run, weakest = len(plan.power), results.shape[1], 0, plan.power[0]
        for power in plan.power:
            weakest = min(weakest, power)
        for case in range(len(cases)):
            noise, factor = load(cases, 2 * case), load(cases, 2 * case + 1)
            take_channels(gains, rays[case, 0], noise, plan, work)
            for row in range(2 * layers):
                store(work.presence, row, load(presence, case % len(presence) * 2 * layers + row))
            is_settled = False
            # Round 0 only lays out what the layers leave while nothing is known.
            for run in range(plan.iterations + 1):
                change, is_last = splat(0.0), is_settled or run == plan.iterations
                if run:
                    sum_interference(plan, work, noise, dimensions)
                for k in range(layers):
                    is_due = not run or is_last or kept > 1 or not _is_cancelled(k, noise, weakest, plan, work)
                    if not run:
                        _begin(k, luck, rays[case, 1], plan, work)
                    elif is_due:
                        estimate(k, plan, codes, work, noise, covariance, excess, inverse, w, dimensions, is_estimated)
                        gamma, too_large, evenness = combine(k, plan, codes, work)
                        moved = _decode(k, gamma, too_large, evenness, factor, plan, codes, work)
                        change = maximum(change, moved)
                    if run and not plan.is_serial:
                        put_behind(k, work)
                    if is_due and (plan.cancels or not run):
                        interfere(k, plan, work, dimensions, is_estimated)
                    if run and plan.is_serial:
                        put_behind(k, work)
                if run:
                    is_settled = not any_positive(change * (plan.iterations - run) - _SETTLED)
                    is_last = is_last or (is_settled and kept > 1)
                    if is_last or kept > 1:
                        _report(plan, codes, work, factor, results, case * kept + min(run, kept) - 1)
                    if is_last:
                        break
        return run

    return evolve


@inline
def _begin(k: int, luck: Floats, rows: Ints, plan: Plan, work: Work) -> None:
    """Nothing is known yet, so every variance is 1, as in (25)."""
    for lane in range(LANES):
        work.state[k, LUCK, lane] = luck[rows[lane], k]
    store(work.state, STATE_ROWS * k + GAMMA, 0.0)
    store(work.state, STATE_ROWS * k + VARIANCE, 1.0)
    store(work.state, STATE_ROWS * k + PROGRESS, 0.0)
    _, rounds, streams, _, _ = work.left.shape
    for branch in range(rounds * streams):
        _leave(k, branch, splat(1.0), splat(1.0), splat(1.0), plan, work)
        left = (k * rounds * streams + branch) * LEFT_ROWS
        store(work.left, left + SHARE, 1 / plan.all_copies[k, branch // streams])
        store(work.left, left + LOG_SCALE, 0.0)


@inline
def _is_cancelled(k: int, noise: Lanes, weakest: float, plan: Plan, work: Work) -> bool:
    """In every lane. Such a layer needs only a last step, for its final γ."""
    allowed = _CANCELLED * minimum(noise + weakest * _CANCELLED**0.5, plan.power[k])
    return not any_positive(load(work.state, STATE_ROWS * k + VARIANCE) * plan.power[k] - allowed)


@inline
def _decode(
    k: int, gamma: Lanes, excess: Lanes, evenness: Lanes, factor: Lanes, plan: Plan, codes: Lookups, work: Work
) -> Lanes:
    """(18): one step of the decoder, and each branch's variance after it. Returns how far the layer moved."""
    state, code, branches = STATE_ROWS * k, plan.code[k], work.left.shape[1] * work.left.shape[2]
    transfer = codes.transfer[code]
    luck, last = load(work.state, state + LUCK) * sqrt(evenness), load(work.state, state + PROGRESS)
    offset = factor * exp(luck)
    row, columns = _row(gamma * offset), transfer.shape[1] - 1
    progress = maximum(last, interpolate2(transfer, row, last * columns)) if codes.is_finite else last
    rise = maximum(1 - load(work.state, state + GAMMA) / (gamma + _TINY), 0.0)
    progress -= where_less(last, _TINY, 0.0, codes.lag[code] * rise * (progress - last))
    if not plan.is_soft:
        progress = where_less(progress, 0.5, 0.0, 1.0)
    extrinsic = KNEE * progress * progress / maximum(1 - progress * progress, 1e-6)
    # Noise that is worse than the receiver expects makes its LLRs too large, and the decoder's more so.
    excess -= codes.excess_of_noise[code] * luck
    growth = codes.growth[code] * sqrt(variance_of(extrinsic)) * (extrinsic + _TINY)
    mean = splat(0.0)
    for branch in range(branches):
        side = load(work.heard, branch * HEARD_ROWS + SIDE)
        if codes.is_finite:
            snr = maximum(extrinsic + side * offset, 0.0)
            variance, own_excess = variance_of(snr), excess * (1 + growth / (maximum(snr, extrinsic) + _TINY))
        else:
            variance, own_excess = interpolate2(transfer, row, side / (gamma + _TINY) * columns), excess
        believed, true = misjudged(variance, own_excess)
        mean += variance
        if plan.cancels:
            _leave(k, branch, variance, believed, true, plan, work)
    store(work.state, state + GAMMA, gamma)
    store(work.state, state + OFFSET, offset)
    store(work.state, state + VARIANCE, mean * (1 / branches))
    store(work.state, state + PROGRESS, progress)
    return maximum(rise, progress - last)


@inline
def _leave(k: int, branch: int, of_bit: Lanes, believed: Lanes, true: Lanes, plan: Plan, work: Work) -> None:
    """From the variances of a branch's bits, to what its symbols leave."""
    _, rounds, streams, _, _ = work.left.shape
    is_sent, unknown = (
        where_less(branch // streams, load(work.presence, 2 * k), 1.0, 0.0),
        load(work.presence, 2 * k + 1),
    )
    believed, true, flatness = believed * is_sent * unknown, true * is_sent * unknown, 1.0
    if plan.levels[k] > 1:
        shares = plan.power_of_levels[k]
        believed, true, flatness = (
            _of_symbol(believed, shares),
            _of_symbol(true, shares),
            shares[0] ** 2 + shares[1] ** 2,
        )
    left, known = (k * rounds * streams + branch) * LEFT_ROWS, 1 - believed
    store(work.left, left + BELIEVED, believed)
    store(work.left, left + TRUE, true)
    store(work.left, left + CANCELLED, is_sent - (believed + true) / 2)
    store(work.left, left + OF_BIT, of_bit)
    # The variance of 1 − tanh²(L/2), in a form that is right at both ends; and the part of the fourth cumulant that
    # does not come from that.
    believed = where_less(believed, _NEGLIGIBLE_VARIANCE, 0.0, believed)
    store(work.left, left + SPREAD, flatness * 2 * believed * known * known / (1 + 3 * known))
    store(work.left, left + KURTOSIS, flatness * believed * believed * believed)


@inline
def _of_symbol(of_bit: Lanes, shares: Floats) -> Lanes:
    """1 − Σ cₗ²·(1 − v)^(l + 1), summed so that nothing cancels."""
    total, term, known = splat(0.0), splat(0.0), splat(1.0)
    for share in shares:
        term, known = term + known, known * maximum(1 - of_bit, 0.0)
        total += share * term
    return of_bit * total


@inline
def _report(plan: Plan, codes: Lookups, work: Work, factor: Lanes, results: LaneArray, place: int) -> None:
    """The error rate, (21). A frame's own noise is in its progress, and must not count twice."""
    for k in range(len(plan.power)):
        state, code = STATE_ROWS * k, plan.code[k]
        gamma, progress = load(work.state, state + GAMMA), load(work.state, state + PROGRESS)
        error = exp(interpolate(codes.log_error[code], _row(gamma * factor)))
        finished = interpolate(codes.finished[code], _row(gamma * load(work.state, state + OFFSET)))
        store(work.state, state + ERROR, where_less(progress, finished, 1.0, error))
    for row in range(STATE_ROWS * len(plan.power)):
        store(results, STATE_ROWS * len(plan.power) * place + row, load(work.state, row))


@inline
def _row(gamma: Lanes) -> Lanes:
    return log(gamma + _TINY) * _ROWS_PER_NEPER + _ROW_OF_ONE
