"""The least SNR at which no group of users is in outage, for a channel in each lane."""

import math

import numpy as np

from evo._arrays import Complexes, Floats, Ints
from evo._simd import (
    LANES,
    Array,
    Counter,
    Lanes,
    Variable,
    any_positive,
    clip,
    exp,
    in_parts,
    lane_array,
    local,
    log,
    loop,
    maximum,
    repeating,
    sqrt,
    staged,
    total,
    where_less,
)
from evo._simd.hermitian import Complex, add_outer, inner, solve

# Newton's method on ln of the scale, in which capacity is convex.
_REACH = 60.0
_MOST_STEPS = 60
_LONGEST_FALL = -4.0
_LONGEST_RISE = 8.0
_LAST_STEP = 1e-3
_FAINT = 5e-4  # Below this SNR, a first-order term is nearer than what float32 leaves of 1 + SNR.


def needed_scale(gains: Complexes, powers: Floats, rates: Floats, groups: list[Ints], deviation: Floats) -> Floats:
    """For each channel, the least s at which each group has C + `deviation`·√V of at least its users' `rates`.

    C is the mean of log₂ det(I + s·Σ power·HHᴴ) over the resources, and V its dispersion. `gains` is `(channels,
    resources, rx, antennas)`, and `powers` and `rates` are `(channels, users)`.
    """
    count, resources, rx, antennas = gains.shape
    users = powers.shape[1]
    channel = np.minimum(np.arange(count + -count % LANES), count - 1).reshape(-1, LANES)
    asked = np.column_stack([powers, rates * math.log(2), deviation]).astype(np.float32)
    members = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
    scratch = lane_array(resources, users, antennas // users, rx, 2), lane_array(asked.shape[1])
    log_scale = lane_array(len(channel))
    staged(_search, rx)(channel, in_parts(gains.swapaxes(2, 3)), asked, *members, *scratch, log_scale)
    log_scale = log_scale.ravel()[:count]
    return np.where(log_scale < _REACH, np.exp(log_scale, dtype=float), np.inf)


def _search(
    rx: int, channel: Array, gains: Array, asked: Array, members: Array, starts: Array, *scratch: Array
) -> None:
    columns, own, results = (each.lanes for each in scratch)
    users = columns.shape[1]
    for batch in loop(channel.shape[0]):
        columns.pick(gains, channel[batch])
        own.pick(asked, channel[batch])
        needed = Variable(-_REACH)
        log_scale = Variable(0.0)
        for group in loop(starts.size - 1):
            group_members = members.after(starts[group]).reshape(starts[group + 1] - starts[group])
            steps = Counter()
            rate = total(own[users + group_members[i]] for i in loop(group_members.size))
            # Most groups need no more than the earlier ones did, and take one look.
            with repeating() as newton:
                capacity, slope, dispersion = _capacity(rx, exp(log_scale), columns, own, group_members)
                step = (rate - capacity - own[2 * users] * sqrt(maximum(dispersion, 0.0))) / maximum(slope, 1e-20)
                moved = clip(log_scale + clip(step, _LONGEST_FALL, _LONGEST_RISE), needed, _REACH)
                is_moving = any_positive(abs(moved - log_scale) - _LAST_STEP)
                log_scale.set(moved)
                steps.set(steps + 1)
                newton.until(~is_moving | (steps == _MOST_STEPS))
            needed.set(log_scale)
        results[batch] = needed


def _capacity(rx: int, scale: Lanes, columns: Array, powers: Array, users: Array) -> list[Lanes]:
    """In nats: C, its slope in ln of the scale, and V. The last two are sums over the inverse of I + s·HHᴴ."""
    sums = [Variable() for _ in range(3)]
    factors = local(rx, rx)
    w = local(rx, 2)
    for resource in loop(columns.shape[0]):
        for i in loop(rx):
            for j in loop(rx):
                factors[i, j] = 0.0
        for member in loop(users.size):
            for antenna in loop(columns.shape[2]):
                add_outer(factors, scale * powers[users[member]], columns[resource, users[member], antenna])
        trace = total(factors[i, i] for i in loop(rx))
        own = [Variable() for _ in range(3)]
        for i in loop(rx):
            own[0] += log(1 + factors[i, i])
            factors[i, i] = 1 / (1 + factors[i, i])
        for i in loop(rx):
            for j in loop(rx):
                Complex(i == j, 0.0).put(w[j])
            solve(factors, w)
            own[1] += 1 - w[i, 0]
            own[2] += 1 - inner(w, w).real
        for so_far, exact, first_order in zip(sums, own, (trace, trace, 2 * trace), strict=True):
            so_far += where_less(trace, _FAINT, first_order, exact)
    return [each * (1 / columns.shape[0]) for each in sums]
