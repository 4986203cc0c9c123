"""Encoding and bit-wise MAP decoding on binary trellises.

`rows[step, j]` says which row of a lane array holds bit j of that step's label. Interleaving,
concatenation and puncturing are thus only a choice of rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from evo._arrays import Flags, Ints
from evo._simd import Array, LaneArray, Lanes, Variable, lane_array, least, loop, positive_clip, staged, when
from evo.codes._code import MAX_ODDS, MIN_ODDS, LaneDecoder
from evo.codes._trellis.butterflies import ButterflyMap
from evo.codes._trellis.recursion import NEVER_ZERO, Recursion, odds_limit
from evo.codes._trellis.trellis import ShiftRegister

_PREFETCH_STEPS = 12
_MOST_UNROLLED_MEMORY = 6


@dataclass(frozen=True)
class Concatenation:
    """Copies of one shift register that encode the same data, each in its own order.

    `rows[copy]` and `slots[copy]` say, for each step, where its bits are and which input it carries.
    Slots from `info_bits` on belong to the tails. A circular trellis has none: it ends where it began.
    """

    register: ShiftRegister
    rows: Ints
    slots: Ints
    length: int
    is_circular: bool

    @classmethod
    def punctured(
        cls, register: ShiftRegister, bits: Ints, slots: Ints, is_sent: Flags, is_circular: bool = False
    ) -> "Concatenation":
        """Number the `bits` anew, so that those sent come first and keep their order."""
        row_of_bit = np.argsort(np.argsort(~is_sent, kind="stable"))
        rows = np.ascontiguousarray(row_of_bit[bits], np.int32)
        return cls(register, rows, slots.astype(np.int32), int(is_sent.sum()), is_circular)

    @property
    def info_rows(self) -> Ints:
        return self.rows[0, : None if self.is_circular else -self.register.memory, 0]

    @property
    def work(self) -> int:
        """Each branch is taken forwards, backwards and for the extrinsics, and each coded bit weighed."""
        return int(self.slots.size * 6 * 2**self.register.memory + 6 * self.rows.size)

    def encode(self, data: LaneArray) -> LaneArray:
        signs = lane_array(self.rows.max() + 1)
        signs[self.info_rows] = data
        for rows in self.rows:
            staged(_encode, self.register, self.is_circular)(signs, rows)
        return signs[: self.length]


class BitwiseDecoder(LaneDecoder):
    """One MAP pass over each copy. The state is the latest extrinsic odds of each input."""

    def __init__(self, code: Concatenation, max_log: bool = False) -> None:
        super().__init__(code.rows.max() + 1, code.slots.max() + 1, code.info_rows)
        self._code = code
        self._map: Callable[..., None] = (
            ButterflyMap(code.register, max_log, code.is_circular)
            if code.is_circular or code.register.memory > _MOST_UNROLLED_MEMORY
            else staged(_map, code.register, max_log)
        )
        self._history = lane_array(code.rows.shape[1] << code.register.memory)

    def step(self, state: LaneArray) -> None:
        for rows, slots in zip(self._code.rows, self._code.slots, strict=True):
            self._map(self.channel, state, self.extrinsic, rows, slots, self._history)
        self._forget_unshared(state)

    def _forget_unshared(self, state: LaneArray) -> None:
        # An input that only one copy sees must not come back to it as prior knowledge.
        state[len(self.info_rows) if len(self._code.rows) > 1 else 0 :] = 1


def _encode(register: ShiftRegister, is_circular: bool, signs: Array, rows: Array) -> None:
    """On signs, exclusive-or is a product. The inputs are read from `signs`, and the tail's are written."""
    signs, steps, cells = signs.lanes, rows.shape[0], [Variable(1.0) for _ in range(register.memory)]

    def product(mask: int, values: list[Lanes]) -> Lanes:
        return math.prod(value for cell, value in enumerate(values) if mask >> cell & 1)

    # A circular trellis first takes in the end of its data.
    for time in loop(steps - register.memory * is_circular, 2 * steps):
        own, fed_back = rows[time - steps * (time >= steps)], product(register.loop, cells)
        with when((time >= 2 * steps - register.memory) & (not is_circular)):
            signs[own[0]] = fed_back
        values = [*(cell.value for cell in cells), signs[own[0]] * fed_back]
        for j, taps in enumerate(register.taps, 1):
            signs[own[j]] = product(taps, values)
        for cell, value in zip(cells, values[1:], strict=True):
            cell.set(value)


def label_weights(odds: list[Lanes], left_out: int | None = None) -> list[Lanes]:
    """Each label's weight: the product of the odds of its zero bits, but for the one left out."""
    return [
        math.prod(each for j, each in enumerate(odds) if j != left_out and not label >> j & 1)
        for label in range(1 << len(odds))
    ]


def extrinsic_odds(beta: Recursion, support: list[Lanes], odds: list[Lanes], j: int) -> Lanes:
    """Of a label's bit j."""
    terms = [(label >> j & 1, support[label] * weight) for label, weight in enumerate(label_weights(odds, j))]
    zero, one = beta.sums([(1, NEVER_ZERO)] * (len(odds) > 2) + terms, 2)
    return positive_clip(zero / one, MIN_ODDS, MAX_ODDS)


def _map(
    register: ShiftRegister,
    max_log: bool,
    channel: Array,
    message: Array,
    extrinsic: Array,
    rows: Array,
    slots: Array,
    history: Array,
) -> None:
    """`message` brings the other copy's extrinsic odds of each input, and takes this copy's away."""
    trellis, bits, steps = register.trellis(), 1 + len(register.taps), rows.shape[0]
    channel, message, extrinsic, rows = channel.lanes, message.lanes, extrinsic.lanes, rows.reshape(steps, bits)
    history, limit = history.lanes.reshape(steps, trellis.states), odds_limit(bits)

    def odds_at(t: Any, prior: Lanes) -> list[Lanes]:
        odds = [channel[rows[t, 0]] * prior, *(channel[rows[t, j]] for j in range(1, bits))]
        return [
            each if j and limit >= MAX_ODDS else positive_clip(each, 1 / limit, limit) for j, each in enumerate(odds)
        ]

    # With two bits in a label, a step scales the best metric by e^-20 to e^40, and float32 holds two such steps.
    # The passes skip different steps, so that one factor of each product of their metrics is normalised.
    alpha = Recursion(trellis, max_log)
    for t in loop(steps):
        ahead = least(t + _PREFETCH_STEPS, steps - 1)
        channel.prefetch(rows[ahead, 0])
        message.prefetch(slots[ahead])
        alpha.save(history[t])
        alpha.set(alpha.forward(alpha.metrics, label_weights(odds_at(t, message[slots[t]]))))
        with when((t & 1) | (bits > 2)):
            alpha.normalise()

    beta = Recursion(trellis, max_log)
    for back in loop(steps):
        ahead = (t := steps - 1 - back) - least(t, _PREFETCH_STEPS)
        channel.prefetch(rows[ahead, 0])
        message.prefetch(slots[ahead])
        extrinsic.prefetch(rows[ahead, 0])
        odds, support = odds_at(t, prior := message[slots[t]]), beta.support(beta.saved(history[t]), 1 << bits)
        message[slots[t]] = own = extrinsic_odds(beta, support, odds, 0)
        extrinsic[rows[t, 0]] = positive_clip(own * prior, MIN_ODDS, MAX_ODDS)
        for j in range(1, bits):
            extrinsic[rows[t, j]] = extrinsic_odds(beta, support, odds, j)
        beta.set(beta.backward(beta.metrics, label_weights(odds)))
        with when(~(t & 1) | (bits > 2)):
            beta.normalise()
