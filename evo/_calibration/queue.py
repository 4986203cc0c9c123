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


class _Seats(NamedTuple):
    """The lanes, and what is in them."""

    frame: Ints
    age: Ints
    is_new: LaneArray
    data: LaneArray
    newcomers: Ints  # Scratch: the lanes that are being filled.
    tally: Ints  # The frames that have been taken, and the lanes that are busy.


def decode_all(received: Received, code: Code, iterations: int) -> Paths:
    decoder, size = codec_of(code).decoder(), len(received.odds) * LANES
    state, watch, advance = decoder.new_state(), Convergence.of(1), staged(_advance)
    variances, errors = np.empty((2, iterations, size), np.float32)
    paths = Paths(variances, errors, np.empty((size, received.rows.shape[1]), np.float32))
    frame, age, newcomers = np.full((3, LANES), _IDLE)
    seats = _Seats(frame, age, lane_array(1), lane_array(code.info_bits), newcomers, np.zeros(2, int))
    while True:
        advance(received, seats, watch, decoder.channel, decoder.extrinsic, decoder.info_rows, state, paths)
        if not seats.tally[1]:
            return paths
        decoder.step(state)


def sum_variances(channel: Array, extrinsic: Array, length: Any, info_rows: Array, sums: Array) -> None:
    """Over the coded bits given the extrinsic odds alone, and the doubt that is left, which says when to stop.

    That is the posterior's variance. But where a few unsent bits hold a decoder up, the channel alone can make all
    coded bits sure, so it is at least that of the unsent information bits, and at least f.
    """
    alone, posterior, of_data = Variable(), Variable(), Variable()
    for row in loop(length):
        alone += variance_of(odds := extrinsic.lanes[row])
        posterior += variance_of(odds * channel.lanes[row])
    for bit in loop(info_rows.size):
        with when((row := info_rows[bit]) >= length):
            of_data += variance_of(extrinsic.lanes[row])
    sums.lanes[0], sums.lanes[1] = alone, maximum(maximum(posterior, of_data), alone / length)


def _advance(
    received: Any, seats: Any, watch: Any, channel: Array, extrinsic: Array, info_rows: Array, state: Array, paths: Any
) -> None:
    found, length, iterations = local(3), received.odds.shape[1], paths.variances.shape[0]
    sum_variances(channel, extrinsic, length, info_rows, found.numbers)
    found[0], found[2] = found[0] / length, count_errors(channel, extrinsic, info_rows, seats.data)
    judge(watch, found.after(1).reshape(1), seats.is_new.lanes[0])
    for lane in loop(LANES):
        with when((frame := seats.frame[lane]) != _IDLE):
            seats.age[lane] = age = seats.age[lane] + 1
            is_over = any_positive(watch.verdicts[1, lane]) | (age == iterations)
            for step in loop(age - 1, age + is_over * (iterations - age)):
                paths.variances[step, frame], paths.bit_errors[step, frame] = (
                    found.numbers[0, lane],
                    found.numbers[2, lane],
                )
            with when(is_over):
                rows, signs = received.rows[frame // LANES], received.signs[frame // LANES]
                for i in loop(rows.size):
                    paths.sampled[frame, i] = extrinsic[rows[i], lane] * signs[i, frame % LANES]
                seats.frame[lane] = _IDLE
    _fill_seats(received, seats, channel, state)


def _fill_seats(received: Any, seats: Any, channel: Array, state: Array) -> None:
    first, count, busy = seats.tally[0], Counter(), Counter()
    seats.is_new.lanes[0] = 0.0
    for lane in loop(LANES):
        with when((seats.frame[lane] == _IDLE) & (first + count < received.odds.shape[0] * LANES)):
            seats.frame[lane], seats.age[lane], seats.newcomers[count], seats.is_new[0, lane] = (
                first + count,
                0,
                lane,
                1.0,
            )
            count.set(count + 1)
        busy.set(busy + (seats.frame[lane] != _IDLE))
    seats.tally[0], seats.tally[1] = first + count, busy
    with when(count):
        for source, target in ((received.odds, channel), (received.data, seats.data)):
            for block in loop((rows := source.shape[1]) // _BLOCK + 1):
                for i in loop(count):
                    group, own, lane = source[(first + i) // LANES], (first + i) % LANES, seats.newcomers[i]
                    for row in loop(block * _BLOCK, least(rows, (block + 1) * _BLOCK)):
                        target[row, lane] = group[row, own]
        for row in loop(state.lanes.size):
            state.lanes.flat[row] = where_less(seats.is_new.lanes[0], 0.5, state.lanes.flat[row], 1.0)
