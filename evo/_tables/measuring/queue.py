"""Decoding a queue of frames whose data are known. A lane takes the next frame as soon as its own is finished.

All that happens between two steps is one kernel, since with short frames Python would take longer than the decoder.
"""

from typing import Any, NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._simd import (
    LANES,
    Array,
    Counter,
    LaneArray,
    Variable,
    any_positive,
    lane_array,
    least,
    local,
    loop,
    maximum,
    staged,
    when,
    where_less,
)
from evo.codes import Code
from evo.codes._code import codec_of, count_errors
from evo.codes._convergence import Convergence, judge, variance_of

_BLOCK = 128  # Rows that are copied for all new lanes before the next are, so that they stay in the cache.
_IDLE = -1


class Received(NamedTuple):
    """Groups of `LANES` frames. `rows` are the bits sampled in each group, and `signs` their values."""

    data: LaneArray
    odds: LaneArray
    rows: Ints
    signs: LaneArray


class Paths(NamedTuple):
    variances: Floats  # `(steps, frames)`: the mean over a frame's bits. A finished frame's last value is held.
    bit_errors: Floats
    sampled: Floats  # `(frames, rows)`: the final extrinsic odds, negated if the bit is 1.


class _InLanes(NamedTuple):
    """The lanes, and what is in them."""

    frame: Ints
    age: Ints
    is_new: LaneArray
    data: LaneArray
    being_filled: Ints  # Scratch.
    tally: Ints  # The frames that have been taken, and the lanes that are busy.


def decode_all(received: Received, code: Code, iterations: int) -> Paths:
    decoder = codec_of(code).decoder()
    size = len(received.odds) * LANES
    state = decoder.new_state()
    convergence = Convergence.of(1)
    advance = staged(_advance)
    variances, errors = np.empty((2, iterations, size), np.float32)
    paths = Paths(variances, errors, np.empty((size, received.rows.shape[1]), np.float32))
    frame, age, being_filled = np.full((3, LANES), _IDLE)
    lanes = _InLanes(frame, age, lane_array(1), lane_array(code.info_bits), being_filled, np.zeros(2, int))
    while True:
        advance(received, lanes, convergence, decoder.channel, decoder.extrinsic, decoder.info_rows, state, paths)
        if not lanes.tally[1]:
            return paths
        decoder.step(state)


def _sum_variances(channel: Array, extrinsic: Array, length: int, info_rows: Array, sums: Array) -> None:
    """Over the coded bits given the extrinsic odds alone, and the doubt that is left, which says when to stop.

    That is the posterior's variance. But where a few unsent bits hold a decoder up, the channel alone can make all
    coded bits sure, so it is at least that of the unsent information bits, and at least f.
    """
    alone = Variable()
    posterior = Variable()
    of_data = Variable()
    for row in loop(length):
        odds = extrinsic.lanes[row]
        alone += variance_of(odds)
        posterior += variance_of(odds * channel.lanes[row])
    for bit in loop(info_rows.size):
        row = info_rows[bit]
        with when(row >= length):
            of_data += variance_of(extrinsic.lanes[row])
    sums.lanes[0] = alone
    sums.lanes[1] = maximum(maximum(posterior, of_data), alone / length)


def _advance(
    received: Received,
    lanes: Any,
    convergence: Any,
    channel: Array,
    extrinsic: Array,
    info_rows: Array,
    state: Array,
    paths: Paths,
) -> None:
    found = local(3)
    length = received.odds.shape[1]
    iterations = paths.variances.shape[0]
    _sum_variances(channel, extrinsic, length, info_rows, found.numbers)
    found[0] = found[0] / length
    found[2] = count_errors(channel, extrinsic, info_rows, lanes.data)
    judge(convergence, found.after(1).reshape(1), lanes.is_new.lanes[0])
    for lane in loop(LANES):
        frame = lanes.frame[lane]
        with when(frame != _IDLE):
            lanes.age[lane] = age = lanes.age[lane] + 1
            is_over = any_positive(convergence.verdicts[1, lane]) | (age == iterations)
            for step in loop(age - 1, age + is_over * (iterations - age)):
                paths.variances[step, frame] = found.numbers[0, lane]
                paths.bit_errors[step, frame] = found.numbers[2, lane]
            with when(is_over):
                rows = received.rows[frame // LANES]
                signs = received.signs[frame // LANES]
                for i in loop(rows.size):
                    paths.sampled[frame, i] = extrinsic[rows[i], lane] * signs[i, frame % LANES]
                lanes.frame[lane] = _IDLE
    _fill_lanes(received, lanes, channel, state)


def _fill_lanes(received: Received, lanes: Any, channel: Array, state: Array) -> None:
    first = lanes.tally[0]
    count = Counter()
    busy = Counter()
    lanes.is_new.lanes[0] = 0.0
    for lane in loop(LANES):
        with when((lanes.frame[lane] == _IDLE) & (first + count < received.odds.shape[0] * LANES)):
            lanes.frame[lane] = first + count
            lanes.age[lane] = 0
            lanes.being_filled[count] = lane
            lanes.is_new[0, lane] = 1.0
            count.set(count + 1)
        busy.set(busy + (lanes.frame[lane] != _IDLE))
    lanes.tally[0] = first + count
    lanes.tally[1] = busy
    with when(count):
        for source, target in ((received.odds, channel), (received.data, lanes.data)):
            rows = source.shape[1]
            for block in loop(rows // _BLOCK + 1):
                for i in loop(count):
                    group = source[(first + i) // LANES]
                    own = (first + i) % LANES
                    lane = lanes.being_filled[i]
                    for row in loop(block * _BLOCK, least(rows, (block + 1) * _BLOCK)):
                        target[row, lane] = group[row, own]
        for row in loop(state.lanes.size):
            state.lanes.flat[row] = where_less(lanes.is_new.lanes[0], 0.5, state.lanes.flat[row], 1.0)
