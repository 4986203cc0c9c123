"""Between the estimator, which sees every copy of a coded bit, and the decoder, which sees each bit once.

A layer's *messages* have a row for each symbol and stream: LLRs on the way in, and means on the way back. They are
most of the receiver's memory, so they are kept in 16 bits. All that follows from a message uses its rounded value,
so rounding errors do not pile up, and a bit that is sure is cancelled exactly.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._simd import (
    LANES,
    Array,
    LaneArray,
    Lanes,
    ShortArray,
    Variable,
    choose,
    clip,
    lanewise,
    loop,
    positive_clip,
    rough_exp2,
    staged,
)
from evo.codes._code import LLR_LIMIT, MAX_ODDS, MIN_ODDS

# Steps of the fixed point in 1.
LLR_STEPS, MEAN_STEPS = 2.0**11, 2.0**14
# Below the decoder's limit, so that one wrong copy cannot outvote a decoder that is sure.
COPY_LLR_LIMIT = 0.75 * LLR_LIMIT
# Nor can several: where both are at their limits, the decision must be the decoder's, and not a tie.
_LEAST_CHANNEL_ODDS, _MOST_CHANNEL_ODDS = 2 * MIN_ODDS, MAX_ODDS / 2
# The limit on a bit's summed copies. With the decoder's LLR and one copy's, the odds just fit in float32.
SURE_LLR = 50.0

_DOUBLINGS_IN_A_STEP = 1 / (LLR_STEPS * math.log(2))
_ABREAST = 4  # A copy's steps wait on each other for long, so this many bits are under way at once.
_AHEAD = 12  # Rows of `slots` by which prefetching leads.


class _Teams(NamedTuple):
    """Of `_ABREAST` bits that have equally many copies. A team that is short repeats its last bit."""

    bits: Ints
    counted: Floats  # 0 for such a repeat.
    starts: Ints  # In `slots`.
    slots: Ints  # For each team and copy, its bits' rows of the messages.
    signs: Floats | None  # With which those are sent, unless all are +1.


class Copies:
    """Where a layer sends each of its `length` coded bits, and with what sign. Any other source is a known +1."""

    def __init__(self, sources: Ints, signs: Ints, length: int) -> None:
        by_bit = np.argsort(sources, axis=None, kind="stable")
        counts = np.bincount(sources.ravel(), minlength=length)[:length]
        firsts, self._known = counts.cumsum() - counts, by_bit[counts.sum() :].copy()
        bits, slots = [], []
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            bits.append(teams := np.pad(alike, (0, -len(alike) % _ABREAST), "edge").reshape(-1, _ABREAST))
            slots.append(by_bit[firsts[teams][:, None] + np.arange(count)[:, None]].reshape(-1, _ABREAST))
        teams = np.vstack(bits).astype(np.uint32)
        rows = np.vstack([*slots, np.zeros((_AHEAD, _ABREAST))]).astype(np.uint32)
        self._teams = _Teams(
            bits=teams,
            counted=(np.diff(teams, prepend=-1) != 0).astype(np.float32),
            starts=np.r_[0, counts[teams[:, 0]].cumsum()],
            slots=rows,
            signs=signs.ravel()[rows].astype(np.float32) if (signs < 0).any() else None,
        )

    def combine(self, llr: ShortArray, odds: LaneArray, channel: LaneArray) -> None:
        """Add up each bit's LLRs, as (12) does, into its `odds`. `channel` gets them within the decoder's limits."""
        staged(_combine)(self._teams, llr, odds, channel)

    def spread(self, extrinsic: LaneArray, odds: LaneArray | None, messages: ShortArray) -> LaneArray:
        """Replace each copy's LLR by its mean, and return the sum of their variances: (4) and (5).

        A mean follows from the decoder's `extrinsic` odds, as in (9). Given the `odds` from `combine`, the bit's
        other copies count too, as in (10).
        """
        variance, own = np.empty((1, LANES), np.float32), extrinsic if odds is None else odds
        staged(_spread)(self._teams, extrinsic, own, odds is not None, messages, variance)
        if self._known.size:
            messages.reshape(-1, LANES)[self._known] = MEAN_STEPS
        return variance.ravel()


@lanewise
def limited(steps: Lanes) -> Lanes:
    """A copy's LLR, in steps, as it is kept."""
    return clip(steps, -COPY_LLR_LIMIT * LLR_STEPS, COPY_LLR_LIMIT * LLR_STEPS)


def _copies_of(team: Any, teams: Any, messages: Array) -> Iterator[list[tuple[Any, Lanes]]]:
    """Each copy's row and sign, for the bits of a team."""
    for copy in loop(teams.starts[team], teams.starts[team + 1]):
        for i in range(_ABREAST):
            messages.prefetch(teams.slots[copy + _AHEAD, i])
        yield [(teams.slots[copy, i], teams.signs[copy, i] if teams.signs else 1.0) for i in range(_ABREAST)]


def _combine(teams: Any, llr: Array, odds: Array, channel: Array) -> None:
    llr = llr.lanes.flat
    for team in loop(teams.bits.shape[0]):
        sums = [Variable() for _ in range(_ABREAST)]
        for copies in _copies_of(team, teams, llr):
            for steps, (slot, sign) in zip(sums, copies, strict=True):
                steps += llr[slot] * sign
        for i, steps in enumerate(sums):
            combined = rough_exp2(clip(steps, -SURE_LLR * LLR_STEPS, SURE_LLR * LLR_STEPS), _DOUBLINGS_IN_A_STEP)
            odds.lanes[bit := teams.bits[team, i]] = combined
            channel.lanes[bit] = positive_clip(combined, _LEAST_CHANNEL_ODDS, _MOST_CHANNEL_ODDS)


def _spread(teams: Any, extrinsic: Array, odds: Array, uses_copies: Any, messages: Array, variance: Array) -> None:
    messages, summed, scale = messages.lanes.flat, Variable(), uses_copies * -_DOUBLINGS_IN_A_STEP
    for team in loop(teams.bits.shape[0]):
        bits, sums = [teams.bits[team, i] for i in range(_ABREAST)], [Variable() for _ in range(_ABREAST)]
        beliefs = [extrinsic.lanes[bit] * choose(uses_copies, odds.lanes[bit], 1.0) for bit in bits]
        for copies in _copies_of(team, teams, messages):
            without_own = [rough_exp2(messages[slot], scale * sign) for slot, sign in copies]
            for (slot, sign), so_far, belief, factor in zip(copies, sums, beliefs, without_own, strict=True):
                mean = MEAN_STEPS - 2 * MEAN_STEPS / (1 + belief * factor)
                messages[slot] = mean * sign
                so_far += MEAN_STEPS**2 - mean * mean
        summed += sum(each * teams.counted[team, i] for i, each in enumerate(sums))
    variance.lanes[0] = summed / MEAN_STEPS**2
