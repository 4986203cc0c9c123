"""Repairs a permutation. Two places clash if both they and their values are at most `spread` apart."""

import numpy as np

from evo._arrays import Ints
from evo._simd import kernel

_PLACES_AT_ONCE = 4096  # Ctrl-C is heard between them.


def spread_out(permutation: Ints, spread: int) -> Ints:
    """Swap each place that has a clash with the first later one that leaves both with none, if there is one."""
    values, size = permutation.astype(np.int32), len(permutation)
    # For each value, how many places within reach of the one at hand hold a value that is near it.
    clashes = np.zeros(size, np.int8)
    for place in range(spread):
        _count(values, clashes, spread, place, 1)
    for start in range(0, size, _PLACES_AT_ONCE):
        _repair(values, clashes, spread, start, min(start + _PLACES_AT_ONCE, size))
    return values.astype(np.int64)


@kernel
def _repair(values: Ints, clashes: Ints, spread: int, start: int, end: int) -> None:
    for i in range(start, end):
        _count(values, clashes, spread, i + spread, 1)
        if clashes[values[i]] > 1:
            _count(values, clashes, spread, i, -1)
            j = _swap_away(values, clashes, spread, i)
            _count(values, clashes, spread, j if abs(j - i) <= spread else i, 1)
        _count(values, clashes, spread, i - spread, -1)


@kernel
def _swap_away(values: Ints, clashes: Ints, spread: int, i: int) -> int:
    """The place that i was swapped with. The search wraps round, and ends at i itself."""
    size, later = len(values), i + 1
    while later < i + size:
        if i + spread < later < size:
            later += _first_that_fits(values[later:], clashes)
        if later == i + size:
            break
        j = later % size
        values[i], values[j] = values[j], values[i]
        clash = _last_clash(values, spread, j)
        if clash < 0 and _last_clash(values, spread, i) < 0:
            return j
        values[i], values[j] = values[j], values[i]
        # The places up to a clash, or else those within its reach, would have it too.
        next_place = clash if clash > j else min(clash + spread + 1, size)
        later += 1 if clash in (-1, i) else next_place - j
    return i


@kernel
def _first_that_fits(values: Ints, clashes: Ints) -> int:
    for at in range(len(values)):
        if clashes[np.uint32(values[at])] == 0:
            return at
    return len(values)


@kernel
def _last_clash(values: Ints, spread: int, i: int) -> int:
    for j in range(min(i + spread, len(values) - 1), max(i - spread, 0) - 1, -1):
        if j != i and abs(values[i] - values[j]) <= spread:
            return j
    return -1


@kernel
def _count(values: Ints, clashes: Ints, spread: int, place: int, change: int) -> None:
    if 0 <= place < len(values):
        near = clashes[max(values[place] - spread, 0) : values[place] + spread + 1]
        for at in range(len(near)):
            near[at] += change
