"""Between the estimator, which sees every copy of a coded bit, and the decoder, which sees each bit once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._estimators.messages import LLR_STEPS, MEAN_STEPS
from evo._simd import (
    LANES,
    Array,
    LaneArray,
    Lanes,
    ShortArray,
    Variable,
    choose,
    clip,
    loop,
    positive_clip,
    rough_exp2,
    staged,
)
from evo.codes._code import MAX_ODDS, MIN_ODDS

# Several wrong copies must not outvote a decoder that is sure: at both limits, the decision is the decoder's.
_LEAST_CHANNEL_ODDS = 2 * MIN_ODDS
_MOST_CHANNEL_ODDS = MAX_ODDS / 2
# The limit on a bit's summed copies. With the decoder's LLR and one copy's, the odds just fit in float32.
SURE_LLR = 50.0

_DOUBLINGS_IN_A_STEP = 1 / (LLR_STEPS * math.log(2))
_BITS_IN_A_BLOCK = 4  # A copy's steps wait on each other for long, so this many bits are under way at once.
_PREFETCHED_ROWS = 12  # Rows of `slots` by which prefetching leads.


class _Blocks(NamedTuple):
    """Of `_BITS_IN_A_BLOCK` bits that have equally many copies. A block that is short repeats its last bit."""

    bits: Ints
    counted: Floats  # 0 for such a repeat.
    starts: Ints  # In `slots`.
    slots: Ints  # For each block and copy, its bits' rows of the messages.
    signs: Floats | None  # With which those are sent, unless all are +1.


class Copies:
    """Where a layer sends each of its `length` coded bits, and with what sign. Any other source is a known +1."""

    def __init__(self, sources: Ints, signs: Ints, length: int) -> None:
        by_bit = np.argsort(sources, axis=None, kind="stable")
        counts = np.bincount(sources.ravel(), minlength=length)[:length]
        firsts = counts.cumsum() - counts
        self._known = by_bit[counts.sum() :].copy()
        bits = []
        slots = []
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            blocks = np.pad(alike, (0, -len(alike) % _BITS_IN_A_BLOCK), "edge").reshape(-1, _BITS_IN_A_BLOCK)
            bits.append(blocks)
            slots.append(by_bit[firsts[blocks][:, None] + np.arange(count)[:, None]].reshape(-1, _BITS_IN_A_BLOCK))
        blocks = np.vstack(bits).astype(np.uint32)
        rows = np.vstack([*slots, np.zeros((_PREFETCHED_ROWS, _BITS_IN_A_BLOCK))]).astype(np.uint32)
        self._blocks = _Blocks(
            bits=blocks,
            counted=(np.diff(blocks, prepend=-1) != 0).astype(np.float32),
            starts=np.r_[0, counts[blocks[:, 0]].cumsum()],
            slots=rows,
            signs=signs.ravel()[rows].astype(np.float32) if (signs < 0).any() else None,
        )

    def combine(self, llr: ShortArray, odds: LaneArray, channel: LaneArray) -> None:
        """Add up each bit's LLRs, as (12) does, into its `odds`. `channel` gets them within the decoder's limits."""
        staged(_combine)(self._blocks, llr, odds, channel)

    def spread(self, extrinsic: LaneArray, odds: LaneArray | None, messages: ShortArray) -> LaneArray:
        """Replace each copy's LLR by its mean, and return the sum of their variances: (4) and (5).

        A mean follows from the decoder's `extrinsic` odds, as in (9). Given the `odds` from `combine`, the bit's
        other copies count too, as in (10).
        """
        variance = np.empty((1, LANES), np.float32)
        own = extrinsic if odds is None else odds
        staged(_spread)(self._blocks, extrinsic, own, odds is not None, messages, variance)
        if self._known.size:
            messages.reshape(-1, LANES)[self._known] = MEAN_STEPS
        return variance.ravel()


def _copies_of(block: int, blocks: _Blocks, messages: Array) -> Iterator[list[tuple[int, Lanes]]]:
    """Each copy's row and sign, for the bits of a block."""
    for copy in loop(blocks.starts[block], blocks.starts[block + 1]):
        for i in range(_BITS_IN_A_BLOCK):
            messages.prefetch(blocks.slots[copy + _PREFETCHED_ROWS, i])
        yield [
            (blocks.slots[copy, i], blocks.signs[copy, i] if blocks.signs is not None else 1.0)
            for i in range(_BITS_IN_A_BLOCK)
        ]


def _combine(blocks: _Blocks, llr: Array, odds: Array, channel: Array) -> None:
    llr = llr.lanes.flat
    for block in loop(blocks.bits.shape[0]):
        sums = [Variable() for _ in range(_BITS_IN_A_BLOCK)]
        for copies in _copies_of(block, blocks, llr):
            for steps, (slot, sign) in zip(sums, copies, strict=True):
                steps += llr[slot] * sign
        for i, steps in enumerate(sums):
            combined = rough_exp2(clip(steps, -SURE_LLR * LLR_STEPS, SURE_LLR * LLR_STEPS), _DOUBLINGS_IN_A_STEP)
            bit = blocks.bits[block, i]
            odds.lanes[bit] = combined
            channel.lanes[bit] = positive_clip(combined, _LEAST_CHANNEL_ODDS, _MOST_CHANNEL_ODDS)


def _spread(
    blocks: _Blocks, extrinsic: Array, odds: Array, uses_copies: bool, messages: Array, variance: Array
) -> None:
    messages = messages.lanes.flat
    summed = Variable()
    scale = uses_copies * -_DOUBLINGS_IN_A_STEP
    for block in loop(blocks.bits.shape[0]):
        bits = [blocks.bits[block, i] for i in range(_BITS_IN_A_BLOCK)]
        sums = [Variable() for _ in range(_BITS_IN_A_BLOCK)]
        beliefs = [extrinsic.lanes[bit] * choose(uses_copies, odds.lanes[bit], 1.0) for bit in bits]
        for copies in _copies_of(block, blocks, messages):
            without_own = [rough_exp2(messages[slot], scale * sign) for slot, sign in copies]
            for (slot, sign), so_far, belief, factor in zip(copies, sums, beliefs, without_own, strict=True):
                mean = MEAN_STEPS - 2 * MEAN_STEPS / (1 + belief * factor)
                messages[slot] = mean * sign
                so_far += MEAN_STEPS**2 - mean * mean
        summed += sum(each * blocks.counted[block, i] for i, each in enumerate(sums))
    variance.lanes[0] = summed / MEAN_STEPS**2
