"""Encoding and bit-wise MAP decoding on binary trellises.

`rows[step, j]` says which row of a lane array holds bit j of that step's label. Interleaving,
concatenation and puncturing are thus only a choice of rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from evo._arrays import Flags, Ints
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
from evo.codes._code import MAX_ODDS, MIN_ODDS, LaneDecoder
from evo.codes._trellis.butterflies import ButterflyMap
from evo.codes._trellis.recursion import (
    NEVER_ZERO,
    add_branches,
    combine,
    normalise,
    odds_limit,
    pin_to_zero,
    step_backward,
    step_forward,
)
from evo.codes._trellis.trellis import MAX_MEMORY, ShiftRegister

_PREFETCH_STEPS = 12
_MOST_UNROLLED_MEMORY = 6
_CELLS = MAX_MEMORY + 1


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
            _encode(
                signs, rows, np.array(self.register.taps), self.register.loop, self.register.memory, self.is_circular
            )
        return signs[: self.length]


class BitwiseDecoder(LaneDecoder):
    """One MAP pass over each copy. The state is the latest extrinsic odds of each input."""

    def __init__(self, code: Concatenation, max_log: bool = False) -> None:
        super().__init__(code.rows.max() + 1, code.slots.max() + 1, code.info_rows)
        self._code = code
        self._map: Callable[..., None] = (
            ButterflyMap(code.register, max_log, code.is_circular)
            if code.is_circular or code.register.memory > _MOST_UNROLLED_MEMORY
            else _map_kernel(code.register, max_log)
        )
        self._history = lane_array(code.rows.shape[1] << code.register.memory)

    def step(self, state: LaneArray) -> None:
        for rows, slots in zip(self._code.rows, self._code.slots, strict=True):
            self._map(self.channel, state, self.extrinsic, rows, slots, self._history)
        self._forget_unshared(state)

    def _forget_unshared(self, state: LaneArray) -> None:
        # An input that only one copy sees must not come back to it as prior knowledge.
        state[len(self.info_rows) if len(self._code.rows) > 1 else 0 :] = 1


@kernel
def _encode(signs: LaneArray, rows: Ints, taps: Ints, loop: int, memory: int, is_circular: bool) -> None:
    """On signs, exclusive-or is a product. The inputs are read from `signs`, and the tail's are written."""
    cells = registers(_CELLS)
    for cell in range(_CELLS):
        cells[cell] = splat(1.0)
    for t in range(-memory if is_circular else 0, len(rows)):
        fed_back = splat(1.0)
        for cell in range(memory):
            if loop >> cell & 1:
                fed_back *= cells[cell]
        if t >= len(rows) - memory and not is_circular:
            store(signs, rows[t, 0], fed_back)
        cells[memory] = load(signs, rows[t, 0]) * fed_back
        for j in range(len(taps)):
            output = splat(1.0)
            for cell in range(memory + 1):
                if taps[j] >> cell & 1:
                    output *= cells[cell]
            store(signs, rows[t, j + 1], output)
        for cell in range(memory):
            cells[cell] = cells[cell + 1]


@inline
def _weigh(weights: Registers, odds: Registers, bits: int, left_out: int) -> None:
    """Each label's weight: the product of the odds of its zero bits, but for the one left out."""
    for label in range(1 << bits):
        weight = splat(1.0)
        for j in range(bits):
            if j != left_out and not label >> j & 1:
                weight *= odds[j]
        weights[label] = weight


@inline
def _extrinsic(support: Registers, odds: Registers, weights: Registers, bits: int, j: int, max_log: bool) -> Lanes:
    _weigh(weights, odds, bits, j)
    zero, one = splat(0.0), splat(NEVER_ZERO if bits > 2 else 0.0)
    for label in range(1 << bits):
        if label >> j & 1:
            one = combine(one, support[label] * weights[label], max_log)
        else:
            zero = combine(zero, support[label] * weights[label], max_log)
    return positive_clip(zero / one, MIN_ODDS, MAX_ODDS)


@inline
def _read_odds(odds: Registers, channel: LaneArray, rows: Ints, t: int, prior: Lanes, bits: int, limit: float) -> None:
    odds[0] = positive_clip(load(channel, rows[t, 0]) * prior, 1 / limit, limit)
    for j in range(1, bits):
        odds[j] = load(channel, rows[t, j])
        if limit < MAX_ODDS:
            odds[j] = positive_clip(odds[j], 1 / limit, limit)


@cache
def _map_kernel(register: ShiftRegister, max_log: bool) -> Callable[..., None]:
    next_state, label = register.trellis().tables()
    states, bits = len(next_state), 1 + len(register.taps)
    labels = 1 << bits
    limit = odds_limit(bits)
    # With two bits in a label, a step scales the best metric by e^-20 to e^40, and float32 holds two such steps.
    # The passes skip different steps, so that one factor of each product of their metrics is normalised.
    always_normalises = bits > 2

    @kernel
    def bitwise_map(
        channel: LaneArray,
        message: LaneArray,
        extrinsic: LaneArray,
        rows: Ints,
        slots: Ints,
        history: LaneArray,
    ) -> None:
        """`message` brings the other copy's extrinsic odds of each input, and takes this copy's away."""
        metrics, spare = registers(states), registers(states)
        odds, weights, support = registers(bits), registers(labels), registers(labels)
        steps = len(rows)

        pin_to_zero(metrics, states)
        for t in range(steps):
            ahead = min(t + _PREFETCH_STEPS, steps - 1)
            prefetch(channel, rows[ahead, 0])
            prefetch(message, slots[ahead])
            for state in range(states):
                store(history, t * states + state, metrics[state])
            _read_odds(odds, channel, rows, t, load(message, slots[t]), bits, limit)
            _weigh(weights, odds, bits, -1)
            step_forward(metrics, weights, spare, next_state, label, max_log)
            if always_normalises or t & 1:
                normalise(metrics, states)

        pin_to_zero(metrics, states)
        for t in range(steps - 1, -1, -1):
            ahead = max(t - _PREFETCH_STEPS, 0)
            prefetch(channel, rows[ahead, 0])
            prefetch(message, slots[ahead])
            prefetch(extrinsic, rows[ahead, 0])
            prior = load(message, slots[t])
            _read_odds(odds, channel, rows, t, prior, bits, limit)
            for sent in range(labels):
                support[sent] = splat(0.0)
            for state in range(states):
                alpha = load(history, t * states + state)
                add_branches(support, state, alpha, metrics, next_state, label, max_log)
            own = _extrinsic(support, odds, weights, bits, 0, max_log)
            store(message, slots[t], own)
            store(extrinsic, rows[t, 0], positive_clip(own * prior, MIN_ODDS, MAX_ODDS))
            for j in range(1, bits):
                store(extrinsic, rows[t, j], _extrinsic(support, odds, weights, bits, j, max_log))
            _weigh(weights, odds, bits, -1)
            step_backward(metrics, weights, spare, next_state, label, max_log)
            if always_normalises or not t & 1:
                normalise(metrics, states)

    return bitwise_map
