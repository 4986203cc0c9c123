"""The SNR evolution (17)-(21) for fixed channels, one in each lane, with layers taken as the receiver takes them."""

import math
from typing import Any, NamedTuple

from evo._analysis.combining import combine
from evo._analysis.decoding import decode, error_rate, leave
from evo._analysis.estimator import estimate
from evo._analysis.interference import interfere, put_behind, sum_interference
from evo._analysis.sounding import sound
from evo._analysis.work import STATE_ROWS, Work
from evo._arrays import Floats, Ints
from evo._simd import (
    Array,
    Counter,
    LaneArray,
    Lanes,
    Variable,
    any_positive,
    exp,
    loop,
    maximum,
    minimum,
    repeating,
    when,
)

# The evolution ends when, at its present pace, all the iterations that are left would change it by less than this.
_SETTLED = 0.01
# A layer rests once what it leaves is this small beside its own power, and beside the noise or the weakest layer.
_CANCELLED = 1e-4
NEPERS_PER_DB = math.log(10) / 10


class Cases(NamedTuple):
    """Each array is `(groups, LANES)`."""

    ray: Ints  # A row of the gains.
    frame: Ints  # A row of the luck.
    rho_db: LaneArray
    loss_db: LaneArray  # Taken from every γ.


class Sample(NamedTuple):
    """What the cases choose from."""

    gains: Floats  # (rays, resources, antennas, dimensions, 2)
    sounding: Any  # None if the receiver knows them.
    luck: Floats  # (frames, layers): ln of the factor on γ.
    noise_share: float  # Of the complex noise, in one dimension.


def evolve(
    dimensions: int,
    is_matched: bool,
    cases: Any,
    presence: Array,
    sample: Any,
    plan: Any,
    codes: Any,
    scratch: Array,
    tally: Array,
    results: Array,
) -> None:
    """`presence` is `(groups or 1, layers, 2)`: the rounds in which a layer is sent, and 0 if it is known already.

    `results` is `(kept, STATE_ROWS, layers, groups)`: the last iteration, or if there is room, all. Threads share
    `tally`: the groups that have been taken, and the iterations of the last to end.
    """
    work = Work(plan, codes, scratch.lanes, dimensions, sample.sounding is not None)
    with repeating() as taking:
        taking.until((group := tally.take_ticket()) >= cases.ray.shape[0])
        _take_channels(sample, cases.ray[group], cases.rho_db.lanes[group], work)
        for k in loop(work.sizes.layers):
            work.spare.reshape(1).pick(sample.luck, cases.frame[group], start=k)
            _begin(k, work.spare[0], presence.lanes[group % presence.shape[0], k], work)
        factor = exp(cases.loss_db.lanes[group] * -NEPERS_PER_DB)
        tally[1] = _iterate(is_matched, factor, work, results.lanes, group)


def _take_channels(sample: Any, rays: Array, rho_db: Lanes, work: Work) -> None:
    (_, _, antennas, _, _), each = sample.gains.shape, 2 * work.dimensions
    for resource in loop(work.gains.shape[0]):
        work.gains[resource].pick(sample.gains, rays, (resource * antennas + work.plan.first_antenna) * each)
    complex_noise = exp(rho_db * -NEPERS_PER_DB)
    work.noise = work.believed_noise = sample.noise_share * complex_noise
    if work.is_estimated:
        work.believed_noise = work.noise * sound(sample.sounding, rays, complex_noise, work)


def _begin(k: Any, luck: Lanes, presence: Array, work: Work) -> None:
    """Nothing is known yet, so every variance is 1, as in (25)."""
    state = work.state[k]
    state.gamma, state.variance, state.progress, state.luck = 0.0, 1.0, 0.0, luck
    state.rounds_sent, state.is_unknown = presence[0], presence[1]
    for sending in loop(work.sizes.rounds):
        for n in loop(work.sizes.streams):
            leave(k, sending, n, 1.0, 1.0, 1.0, work)
            left = work.left[k, sending, n]
            left.share, left.log_scale = 1 / work.plan.all_copies[k, sending], 0.0
    interfere(k, work)


def _iterate(is_matched: bool, factor: Lanes, work: Work, results: Array, group: Any) -> Counter:
    plan, layers, is_traced = work.plan, work.sizes.layers, results.shape[0] > 1
    run, is_settled, weakest = Counter(), Counter(False), Variable(plan.power[0])
    for k in loop(layers):
        weakest.set(minimum(weakest, plan.power[k]))
    with repeating() as iterating:
        run.set(run + 1)
        change, is_last = Variable(), is_settled | (run == plan.iterations)
        sum_interference(work)
        for k in loop(layers):
            is_due = is_last | is_traced | ~_is_cancelled(k, weakest, work)
            with when(is_due):
                estimate(k, is_matched, work)
                change.set(maximum(change, decode(k, *combine(k, work), factor, work)))
            with when(~plan.is_serial):
                put_behind(k, work)
            with when(is_due & plan.cancels):
                interfere(k, work)
            with when(plan.is_serial):
                put_behind(k, work)
        is_settled.set(~any_positive(change * (plan.iterations - run) - _SETTLED))
        is_last = is_last | (is_settled & is_traced)
        with when(is_last | is_traced):
            for k in loop(layers):
                work.state[k].error = error_rate(k, factor, work)
                for row in range(STATE_ROWS):
                    results[(run - 1) * is_traced, row, k, group] = work.state.rows[k, row]
        iterating.until(is_last)
    return run


def _is_cancelled(k: Any, weakest: Lanes, work: Work) -> Any:
    """In every lane. Such a layer needs only a last step, for its final γ."""
    power = work.plan.power[k]
    allowed = _CANCELLED * minimum(work.noise + weakest * _CANCELLED**0.5, power)
    return ~any_positive(work.state[k].variance * power - allowed)
