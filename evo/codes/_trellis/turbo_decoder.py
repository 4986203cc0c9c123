"""The turbo decoder, whose early iterations in `decode` need only each component's messages to the other.

That pass computes the same numbers as the full one. Memory is slower than arithmetic, so it goes by pairs of steps,
keeps only a pair's first metrics, and works the second out again.
"""

from functools import cached_property
from typing import Any

import numpy as np

from evo._arrays import Ints
from evo._simd import Array, LaneArray, Lanes, kernel, lane_array, load, loop, positive_clip, staged, store, when
from evo.codes._code import MAX_ODDS, MIN_ODDS, are_sure
from evo.codes._trellis.bitwise import BitwiseDecoder, Concatenation, extrinsic_odds, label_weights
from evo.codes._trellis.recursion import Recursion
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
        messages = staged(_messages, self._code.register)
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
    """For each step, the rows of its input and its parity, and its slot; padded at both ends for prefetching."""
    return np.pad(np.column_stack([rows, slots]), ((_PREFETCH_STEPS, _PREFETCH_STEPS), (0, 0))).astype(np.uint32, "C")


def _messages(register: ShiftRegister, channel: Array, message: Array, padded: Array, history: Array) -> None:
    trellis, channel, message = register.trellis(), channel.lanes, message.lanes
    table, steps = padded.reshape(-1, 3).after(_PREFETCH_STEPS), padded.shape[0] - 2 * _PREFETCH_STEPS
    history = history.lanes.reshape(-1, trellis.states + 2)  # A pair's metrics, and the odds of its two inputs.

    def input_odds(t: Any) -> Lanes:
        return positive_clip(channel[table[t, _INPUT]] * message[table[t, _SLOT]], MIN_ODDS, MAX_ODDS)

    alpha = Recursion(trellis)
    for pair in loop(steps // 2):
        alpha.save(history[pair])
        for second in range(2):
            channel.prefetch(table[(t := 2 * pair + second) + _PREFETCH_STEPS, _INPUT])
            message.prefetch(table[t + _PREFETCH_STEPS, _SLOT])
            history[pair, trellis.states + second] = own = input_odds(t)
            alpha.set(alpha.forward(alpha.metrics, label_weights([own, channel[table[t, _PARITY]]])))
        alpha.normalise()

    beta = Recursion(trellis)
    with when(steps & 1):  # The step that is left over is in the tail, whose messages are not used.
        odds = [input_odds(steps - 1), channel[table[steps - 1, _PARITY]]]
        beta.set(beta.backward(beta.metrics, label_weights(odds)))
        beta.normalise()
    for back in loop(steps // 2):
        kept = history[pair := steps // 2 - 1 - back]
        for row in range(trellis.states + 2):
            history.prefetch((pair - _PREFETCH_PAIRS, row))
        both = [[kept[trellis.states + second], channel[table[2 * pair + second, _PARITY]]] for second in range(2)]
        for second in (1, 0):
            message.prefetch(table[(t := 2 * pair + second) - _PREFETCH_STEPS, _SLOT])
            metrics = beta.forward(beta.saved(kept), label_weights(both[0])) if second else beta.saved(kept)
            message[table[t, _SLOT]] = extrinsic_odds(beta, beta.support(metrics, 4), both[second], 0)
            beta.set(beta.backward(beta.metrics, label_weights(both[second])))
        beta.normalise()
