"""The turbo decoder, whose early iterations in `decode` need only each component's messages to the other.

That pass computes the same numbers as the full one. Memory is slower than arithmetic, so it goes by pairs of steps,
keeps only a pair's first metrics, and works the second out again.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from evo._arrays import Ints
from evo._simd import (
    LaneArray,
    Lanes,
    Registers,
    inline,
    kernel,
    lane_array,
    load,
    positive_clip,
    prefetch,
    registers,
    splat,
    store,
)
from evo.codes._code import MAX_ODDS, MIN_ODDS, are_sure
from evo.codes._trellis.bitwise import BitwiseDecoder, Concatenation
from evo.codes._trellis.recursion import add_branches, normalise, pin_to_zero, step_backward, step_forward
from evo.codes._trellis.trellis import ShiftRegister

_PREFETCH_STEPS, _PREFETCH_PAIRS = 12, 4
_INPUT, _PARITY, _SLOT = range(3)
_MOST_PAIRED_MEMORY = 4
_FEW_BITS = 64


class TurboDecoder(BitwiseDecoder):
    """For two copies of a register with one parity."""

    def __init__(self, code: Concatenation) -> None:
        super().__init__(code)
        self._watched = code.slots[0, : min(_FEW_BITS, len(self.info_rows))]

    @cached_property
    def _tables(self) -> list[Ints]:
        return list(map(_step_table, self._code.rows, self._code.slots))

    @cached_property
    def _known(self) -> LaneArray:
        """The odds of the watched bits, from the channel and the first copy."""
        return lane_array(len(self.info_rows))

    def advance(self, state: LaneArray) -> None:
        if self._code.register.memory > _MOST_PAIRED_MEMORY:
            self.step(state)
            return
        first, second = self._tables
        messages = _message_kernel(self._code.register)
        messages(self.channel, state, first, self._history)
        _multiply(self.channel, self.info_rows[: len(self._watched)], state, self._known)
        messages(self.channel, state, second, self._history)
        self._forget_unshared(state)

    def is_settled(self, state: LaneArray) -> bool:
        """To watch every bit costs time, so that begins only once the first few are sure."""
        if self._code.register.memory > _MOST_PAIRED_MEMORY:
            return are_sure(self.channel, self.info_rows, self.extrinsic, self.info_rows)
        watched, size = self._watched, len(self.info_rows)
        is_sure, is_close = (are_sure(self._known, bits, state, bits) for bits in (watched, watched[:_FEW_BITS]))
        self._watched = self._code.slots[0, : size if is_close else min(_FEW_BITS, size)]
        return is_sure and len(watched) == size


@kernel
def _multiply(channel: LaneArray, rows: Ints, message: LaneArray, product: LaneArray) -> None:
    for bit, row in enumerate(rows):
        store(product, bit, load(channel, row) * load(message, bit))


def _step_table(rows: Ints, slots: Ints) -> Ints:
    """For each step, the rows of its input and its parity, and its slot; flat, and padded for prefetching."""
    return (
        np.pad(np.column_stack([rows, slots]), ((_PREFETCH_STEPS, _PREFETCH_STEPS), (0, 0))).astype(np.uint32).ravel()
    )


@inline
def _at(table: Ints, t: int, column: int) -> int:
    return int(table[np.uint64(3 * (t + _PREFETCH_STEPS) + column)])  # Unsigned, to spare a test for negatives.


@inline
def _input_odds(channel: LaneArray, message: LaneArray, table: Ints, t: int) -> Lanes:
    odds = load(channel, _at(table, t, _INPUT)) * load(message, _at(table, t, _SLOT))
    return positive_clip(odds, MIN_ODDS, MAX_ODDS)


@inline
def _weigh(weights: Registers, own: Lanes, parity: Lanes) -> None:
    weights[0], weights[1], weights[2], weights[3] = own * parity, parity, own, splat(1.0)


@inline
def _message(
    support: Registers, alpha: Registers, beta: Registers, parity: Lanes, next_state: Ints, label: Ints
) -> Lanes:
    for sent in range(4):
        support[sent] = splat(0.0)
    for state in range(len(next_state)):
        add_branches(support, state, alpha[state], beta, next_state, label, False)
    return positive_clip((support[0] * parity + support[2]) / (support[1] * parity + support[3]), MIN_ODDS, MAX_ODDS)


@cache
def _message_kernel(register: ShiftRegister) -> Callable[..., None]:
    next_state, label = register.trellis().tables()
    states = len(next_state)
    kept = states + 2  # A pair's metrics, and the odds of its two inputs.

    @kernel
    def messages(channel: LaneArray, message: LaneArray, table: Ints, history: LaneArray) -> None:
        alpha, beta, spare = registers(states), registers(states), registers(states)
        weights, support = registers(4), registers(4)
        steps = len(table) // 3 - 2 * _PREFETCH_STEPS

        pin_to_zero(alpha, states)
        for pair in range(steps // 2):
            for state in range(states):
                store(history, pair * kept + state, alpha[state])
            for second in range(2):
                t = 2 * pair + second
                prefetch(channel, _at(table, t + _PREFETCH_STEPS, _INPUT))
                prefetch(message, _at(table, t + _PREFETCH_STEPS, _SLOT))
                own = _input_odds(channel, message, table, t)
                store(history, pair * kept + states + second, own)
                _weigh(weights, own, load(channel, _at(table, t, _PARITY)))
                step_forward(alpha, weights, spare, next_state, label, False)
            normalise(alpha, states)

        pin_to_zero(beta, states)
        if steps & 1:  # The step that is left over is in the tail, whose messages are not used.
            last = steps - 1
            _weigh(weights, _input_odds(channel, message, table, last), load(channel, _at(table, last, _PARITY)))
            step_backward(beta, weights, spare, next_state, label, False)
            normalise(beta, states)
        for pair in range(steps // 2 - 1, -1, -1):
            t, first = 2 * pair, pair * kept
            prefetch(message, _at(table, t - _PREFETCH_STEPS, _SLOT))
            prefetch(message, _at(table, t + 1 - _PREFETCH_STEPS, _SLOT))
            for row in range(kept):
                prefetch(history, first - _PREFETCH_PAIRS * kept + row)

            for state in range(states):
                alpha[state] = load(history, first + state)
            _weigh(weights, load(history, first + states), load(channel, _at(table, t, _PARITY)))
            step_forward(alpha, weights, spare, next_state, label, False)
            parity = load(channel, _at(table, t + 1, _PARITY))
            store(message, _at(table, t + 1, _SLOT), _message(support, alpha, beta, parity, next_state, label))
            _weigh(weights, load(history, first + states + 1), parity)
            step_backward(beta, weights, spare, next_state, label, False)

            for state in range(states):
                alpha[state] = load(history, first + state)
            parity = load(channel, _at(table, t, _PARITY))
            store(message, _at(table, t, _SLOT), _message(support, alpha, beta, parity, next_state, label))
            _weigh(weights, load(history, first + states), parity)
            step_backward(beta, weights, spare, next_state, label, False)
            normalise(beta, states)

    return messages
