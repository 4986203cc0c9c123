"""The one trellis type, and the binary trellises that polynomials define."""

from dataclasses import dataclass

import numpy as np

from evo._arrays import Ints

MAX_MEMORY = 8


@dataclass(frozen=True)
class Trellis:
    """A state machine that starts in state 0. Both tables are indexed by `[state][input]`.

    A label numbers what a branch sends. In a binary trellis its bit j is the step's j-th bit, and
    bit 0 is the input.
    """

    next_state: tuple[tuple[int, ...], ...]
    label: tuple[tuple[int, ...], ...]

    @property
    def states(self) -> int:
        return len(self.next_state)

    @property
    def inputs(self) -> int:
        return len(self.next_state[0])

    def tables(self) -> tuple[Ints, Ints]:
        """`next_state` and `label` as arrays."""
        return np.array(self.next_state), np.array(self.label)

    def tail(self) -> Ints:
        """`[step, state]`: the inputs that lead every state to 0 in the fewest steps."""
        next_state, _ = self.tables()
        arrives = np.arange(self.states) == 0
        steps: list[Ints] = []
        while not arrives.all():
            if len(steps) == self.states:
                raise ValueError("this trellis cannot be terminated")
            steps.insert(0, arrives[next_state].argmax(axis=1))
            arrives = arrives[next_state].any(axis=1)
        return np.array(steps, np.int64).reshape(-1, self.states)


@dataclass(frozen=True)
class ShiftRegister:
    """A binary encoder with one input. Its newest cell is the highest bit of each mask.

    `outputs` says which bit of a label each output sends: 0 for the input, and j + 1 for `taps[j]`.
    """

    taps: tuple[int, ...]
    loop: int
    memory: int
    outputs: tuple[int, ...]

    @classmethod
    def from_octal(cls, feedforward: tuple[str, ...], feedback: str | None = None) -> "ShiftRegister":
        """Polynomials of unequal length are aligned at their last bit, as in MATLAB's `poly2trellis`.

        A recursive encoder sends its input where the feedback stands among several polynomials, or else first.
        """
        taps, loop = tuple(int(each, 8) for each in feedforward), int(feedback or "0", 8)
        memory = max(*taps, loop).bit_length() - 1
        if memory < 1:
            raise ValueError("feedforward: the code has no memory; give a polynomial of at least 3 (octal)")
        if feedback and loop.bit_length() <= memory:
            raise ValueError(f"feedback: {feedback} has fewer bits than feedforward; add zero bits on its right")
        if not loop:
            return cls(taps, loop, memory, tuple(range(1, len(taps) + 1)))
        place = 0
        if loop in taps and len(taps) > 1:
            place = taps.index(loop)
            taps = taps[:place] + taps[place + 1 :]
        return cls(taps, loop, memory, (*range(1, place + 1), 0, *range(place + 1, len(taps) + 1)))

    @property
    def polynomials(self) -> tuple[int, ...]:
        """The taps of each output. Those of a recursive encoder's input bit are its feedback."""
        return tuple((self.loop, *self.taps)[bit] for bit in self.outputs)

    def trellis(self) -> Trellis:
        """A label holds the input bit, then one bit for each of `taps`."""

        def cells(state: int, bit: int) -> int:
            return (bit ^ (state & self.loop).bit_count() & 1) << self.memory | state

        def label(state: int, bit: int) -> int:
            outputs = ((cells(state, bit) & tap).bit_count() & 1 for tap in self.taps)
            return bit | sum(output << j for j, output in enumerate(outputs, 1))

        states = range(2**self.memory)
        return Trellis(
            tuple((cells(state, 0) >> 1, cells(state, 1) >> 1) for state in states),
            tuple((label(state, 0), label(state, 1)) for state in states),
        )
