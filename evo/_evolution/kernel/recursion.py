"""`reference.evolve`: the iterations, for a group of cases at a time."""

from typing import Any, NamedTuple

import numpy as np

from evo._arrays import NEPERS_PER_DB, Floats
from evo._evolution.decoders import Lookups
from evo._evolution.kernel.combining import combine
from evo._evolution.kernel.decoding import decode, error_rate, set_residual
from evo._evolution.kernel.estimator import estimate
from evo._evolution.kernel.interference import add_to_earlier, begin_sums, find_interference
from evo._evolution.kernel.memory import Channel, Memory
from evo._evolution.plan import SETTLED, Plan, State
from evo._pilots.estimates import Estimates
from evo._pilots.grid_estimates import GridEstimates
from evo._simd import Array, Counter, Lanes, Variable, Whole, any_positive, loop, repeating, when

# A layer rests once what it leaves is this small beside its own power, and beside the noise or the weakest layer.
_CANCELLED = 1e-4


class Sample(NamedTuple):
    """What the cases choose from."""

    gains: Floats  # (rays, resources, antennas, dimensions, 2)
    estimates: Estimates | GridEstimates | None  # None if the receiver knows them.
    offsets: Floats  # (frames, layers): on ln γ.
    powers: Floats  # Likewise.
    noise_share: float  # Of the complex noise, in one dimension.


def evolve(
    dimensions: int,
    is_one_antenna: bool,
    cases: Any,
    sample: Sample,
    plan: Plan,
    codes: Lookups,
    scratch: Array,
    tally: Array,
    results: Array,
) -> None:
    """The `Cases` come in groups of lanes. One group's presence may serve for all.

    `results` is `(fields of a State, iterations, layers, groups)`: the last iteration, or if there is room, all.
    Threads share `tally`: the groups that have been taken, and the iterations of the last to end.
    """
    memory = Memory(plan.sizes, dimensions, sample.estimates is not None, scratch.lanes)
    with repeating() as taking:
        group = tally.take_ticket()
        taking.until(group >= cases.ray.shape[0])
        channel = _channel(sample, cases.ray[group], cases.rho_db.lanes[group], plan, memory)
        presence = cases.presence.lanes[group % cases.presence.shape[0]]
        for k in loop(plan.sizes.layers):
            memory.spare.reshape(1).pick(sample.offsets, cases.frame[group], start=k)
            memory.spare.after(1).reshape(1).pick(sample.powers, cases.frame[group], start=k)
            _begin(k, memory.spare[0], memory.spare[1], presence[k], plan, memory)
            find_interference(k, channel, plan, memory)
        factor = np.exp(-NEPERS_PER_DB * cases.loss_db.lanes[group])
        tally[1] = _iterate(is_one_antenna, factor, channel, plan, codes, memory, results.lanes, group)


def _channel(sample: Sample, rays: Array, rho_db: Lanes, plan: Plan, memory: Memory) -> Channel:
    antennas = sample.gains.shape[2]
    for resource in loop(memory.gains.shape[0]):
        start = (resource * antennas + plan.first_antenna) * 2 * memory.dimensions
        memory.gains[resource].pick(sample.gains, rays, start)
    complex_noise = np.exp(-NEPERS_PER_DB * rho_db)
    noise = sample.noise_share * complex_noise
    if sample.estimates is None:
        return Channel(memory.gains, noise, memory.gains, memory.noise_rise, False)
    sample.estimates.in_lanes(
        rays, complex_noise, plan.first_antenna, memory.spare, memory.estimates, memory.noise_rise
    )
    return Channel(memory.gains, noise, memory.estimates, memory.noise_rise, True)


def _begin(k: int, offset: Lanes, power: Lanes, presence: Array, plan: Plan, memory: Memory) -> None:
    layer = memory.layers[k]
    layer.gamma = 0.0
    layer.variance = 1.0
    layer.progress = 0.0
    layer.power = power
    layer.offset = offset
    layer.rounds_sent = presence[0]
    layer.is_unknown = presence[1]
    for r in loop(plan.sizes.rounds):
        for n in loop(plan.sizes.streams):
            set_residual((k, r, n), 1.0, 1.0, 1.0, plan, memory)
            memory.residuals[k, r, n].share = 1 / plan.all_copies[k, r]
            memory.residuals[k, r, n].log_c = 0.0


def _iterate(
    is_one_antenna: bool,
    factor: Lanes,
    channel: Channel,
    plan: Plan,
    codes: Lookups,
    memory: Memory,
    results: Array,
    group: Whole,
) -> Counter:
    is_traced = results.shape[1] > 1
    iteration = Counter()
    is_settled = Counter(False)
    weakest = Variable(memory.layers[0].power)
    for k in loop(plan.sizes.layers):
        weakest.set(np.minimum(weakest, memory.layers[k].power))
    with repeating() as iterating:
        iteration += 1
        change = Variable()
        strongest_left = Variable()
        is_final = is_settled | (iteration == plan.iterations)
        begin_sums(channel, memory)
        for k in loop(plan.sizes.layers):
            # A layer that is cancelled or drowned in every lane needs only a last step, for its final γ.
            layer = memory.layers[k]
            allowed = _CANCELLED * np.minimum(channel.noise + weakest * _CANCELLED**0.5, layer.power)
            is_left = any_positive(layer.variance * layer.power - allowed)
            is_heard = any_positive(layer.power - plan.drowned_share * strongest_left)
            is_due = is_final | is_traced | (is_left & is_heard)
            with when(is_due):
                estimate(k, is_one_antenna, channel, plan, codes, memory)
                heard = combine(k, plan, codes, memory)
                change.set(np.maximum(change, decode(k, heard, factor, plan, codes, memory)))
            strongest_left.set(np.maximum(strongest_left, layer.variance * layer.power))
            with when(~plan.is_serial):
                add_to_earlier(k, memory)
            with when(is_due & plan.cancels):
                find_interference(k, channel, plan, memory)
            with when(plan.is_serial):
                add_to_earlier(k, memory)
        is_settled.set(~any_positive(change * (plan.iterations - iteration) - SETTLED))
        is_over = is_final | (is_settled & is_traced)
        with when(is_over | is_traced):
            for k in loop(plan.sizes.layers):
                memory.layers[k].error = error_rate(k, factor, plan, codes, memory)
                for field in range(len(State._fields)):
                    results[field, (iteration - 1) * is_traced, k, group] = memory.layers.rows[k, field]
        iterating.until(is_over)
    return iteration
