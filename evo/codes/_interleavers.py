"""Interleavers. Each is an index array: `interleaved = data[permutation]`.

Seeded ones use numpy's frozen `RandomState` stream, because a stored table describes one exact code.
"""

import math
import os
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from evo._array_files import NumberRows, Request, are_whole, as_table, read_numbers
from evo._arrays import Ints
from evo._errors import InputError, warn
from evo._files import PathLike
from evo.codes._spread import spread_out

# The LTE block sizes and their coefficients (f1, f2), from 3GPP TS 36.212, Table 5.1.3-3, by way of IT++.
# Where two pairs give one permutation, this has the one with the smaller f2.
_LTE_SIZES = (*range(40, 512, 8), *range(512, 1024, 16), *range(1024, 2048, 32), *range(2048, 6145, 64))
_LTE_COEFFICIENTS = (
    (3,10), (7,12), (47,14), (7,16), (7,18), (11,20), (5,22), (11,24), (7,26), (97,28), (43,30), (15,32),
    (9,34), (89,36), (9,38), (101,40), (17,0), (21,44), (57,46), (23,48), (13,50), (27,52), (11,36),
    (27,56), (85,58), (29,60), (33,62), (15,32), (149,66), (33,68), (243,70), (19,36), (19,74), (37,76),
    (19,78), (21,120), (21,82), (115,84), (193,86), (21,44), (133,90), (81,46), (45,94), (23,48), (243,98),
    (151,40), (155,102), (25,52), (51,106), (47,72), (91,110), (29,168), (29,114), (247,58), (29,118),
    (89,180), (91,122), (157,62), (55,84), (31,64), (17,66), (35,68), (507,140), (65,96), (19,74), (37,76),
    (41,234), (39,80), (185,82), (43,252), (21,86), (155,44), (79,120), (139,92), (23,94), (217,48),
    (25,98), (17,80), (127,102), (25,52), (239,106), (17,48), (137,110), (215,112), (29,114), (15,58),
    (147,118), (29,60), (59,122), (65,124), (55,84), (31,64), (17,66), (171,204), (67,140), (35,72),
    (19,74), (39,76), (19,78), (199,240), (21,82), (211,252), (21,86), (43,88), (149,60), (45,92), (801,94),
    (71,48), (13,28), (17,80), (25,102), (183,104), (903,106), (127,96), (27,110), (29,112), (29,114),
    (57,116), (45,354), (31,120), (59,610), (185,124), (113,420), (31,64), (17,66), (171,136), (209,420),
    (253,216), (367,444), (265,456), (181,468), (39,80), (27,164), (127,504), (143,172), (43,88), (29,300),
    (45,92), (157,188), (47,96), (13,28), (111,240), (443,204), (51,104), (51,212), (451,192), (257,220),
    (57,336), (313,228), (271,232), (179,236), (331,120), (363,244), (375,248), (127,168), (31,64),
    (33,130), (43,264), (33,134), (477,408), (35,138), (233,280), (357,142), (337,480), (37,146), (71,444),
    (71,120), (37,152), (39,462), (127,234), (39,158), (39,80), (31,96), (113,902), (41,166), (251,336),
    (43,170), (21,86), (43,174), (45,176), (45,178), (161,120), (89,182), (323,184), (47,186), (23,94),
    (47,190), (263,480),
)  # fmt: skip
_QPP = dict(zip(_LTE_SIZES, _LTE_COEFFICIENTS, strict=True))


def turbo_interleaver(size: int) -> Ints:
    """LTE's quadratic permutation polynomial where it defines one, and a spread interleaver otherwise."""
    if size not in _QPP:
        return spread_interleaver(size, seed=0)
    f1, f2 = _QPP[size]
    index = np.arange(size)
    return (f1 * index + f2 * index**2) % size


def is_lte_interleaver(permutation: Ints) -> bool:
    return len(permutation) in _QPP and np.array_equal(permutation, turbo_interleaver(len(permutation)))


def own_interleaver(given: Any, max_size: int) -> Ints:
    """From an array or a file, counted from 0 or from 1. The result counts from 0."""
    if isinstance(given, str | os.PathLike):
        given = _listed_in(given, max_size)
    try:
        order = np.squeeze(given) if np.size(given) > 1 else np.ravel(given)
    except ValueError:
        order = np.empty(0)
    if order.ndim != 1 or not 1 <= len(order) <= max_size or order.dtype == bool or not are_whole(order):
        raise InputError(f"give one row or column of up to {max_size} whole numbers, or a file that holds them")
    first = int(order.min() > 0)
    order = order.astype(np.int64) - first
    if (missing := np.setdiff1d(np.arange(len(order)), order)).size:
        raise InputError(
            f"is no permutation, as it lacks {missing[0] + first}; "
            f"list each of {first} to {len(order) - 1 + first} exactly once"
        )
    return order


def _listed_in(path: PathLike, max_size: int) -> Any:
    """Text may wrap the list over several lines."""
    found = read_numbers(path, Request(max_values=2 * max_size + 2))
    if not isinstance(found, NumberRows):
        return found
    numbers = found.values
    is_distinct = len(np.unique(numbers)) == len(numbers)
    if len(numbers) > 2 and found.widths[0] == 1 and numbers[0] == len(numbers) - 1:  # A line with its size.
        if is_distinct and numbers.min() == 0 and found.widths.max() == 1:
            raise InputError(f"{path} starts with {numbers[0]:g}, which may be its size; write the entries on one line")
        if numbers[1:].max() <= numbers[0]:
            return numbers[1:]
    if is_distinct:
        return numbers
    # AFF3CT's files begin with the number of interleavers, and their size.
    if numbers[0] * numbers[1] == len(numbers) - 2 > 0 and numbers[2:].max() <= numbers[1]:
        if numbers[0] > 1:
            raise InputError(f"{path} lists {numbers[0]:g} interleavers, and a code has one; keep that one")
        return numbers[2:]
    with suppress(InputError):  # It may have a header or an index.
        table = as_table(found)
        warn(f"{path}: {note}" for note in table.notes)
        return table.values.ravel()
    return numbers


def random_interleaver(size: int, *seed: int) -> Ints:
    return np.random.RandomState(seed).permutation(size)


@lru_cache(maxsize=4)
def spread_interleaver(size: int, seed: int) -> Ints:
    """A random permutation, repaired by swaps so that neighbours end up far apart."""
    return spread_out(random_interleaver(size, seed), int(0.9 * math.sqrt(size / 2)))


def crossed_pairs(permutation: Ints, steps: Ints) -> Ints:
    """Rows of four places that make two pairs, each one of `steps` apart, and two such again once interleaved."""
    size, place = len(permutation), np.argsort(permutation)
    first, step, leap = (each.ravel() for each in np.meshgrid(np.arange(size), steps, np.r_[-steps, steps]))
    is_inside = (first + step < size) & (place[first] + leap >= 0) & (place[first] + leap < size)
    first, second, third = first[is_inside], (first + step)[is_inside], permutation[(place[first] + leap)[is_inside]]
    fourth = third[:, None] + np.r_[-steps, steps]
    closes = (fourth >= 0) & (fourth < size) & np.isin(abs(place[fourth % size] - place[second, None]), steps)
    row = closes.nonzero()[0]
    found = np.unique(np.sort(np.column_stack([first[row], second[row], third[row], fourth[closes]])), axis=0)
    return np.asarray(found[np.diff(found).all(axis=1)])
