"""The error floor of an iterative decoder, from its code's lightest words, which no affordable simulation would meet.

Words of one data bit, of two that lie close, or of those that the code itself suspects, make the floors of turbo-like
codes. The union bound over them is what even the best decoder would lose. Other words and trapping sets are not seen.
"""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from evo._arrays import Floats, Ints, from_db
from evo._simd import LANES, lane_array
from evo.codes import Code
from evo.codes._code import codec_of

FLOOR_BIT_ERRORS = 3  # In a frame that fails by such a word, which has two or four.

_BLOCK = 256  # Words at once, which bounds the memory.
_FARTHEST_PAIR = 64  # Four periods of a recursive encoder with 16 states.
_MOST_GENERATOR_BITS = 2**28  # Past this, the search would take longer than the calibration.


def union_bound(code: Code, gamma_db: Floats) -> Floats | None:
    """None for a single pass, whose whole curve is of this kind, and for a code that is not linear or too long."""
    if not codec_of(code).is_iterative or code.info_bits * code.length > _MOST_GENERATOR_BITS or not _is_linear(code):
        return None
    counts = _weight_counts(code)
    weights = np.flatnonzero(counts)
    return np.minimum(ndtr(-np.sqrt(np.outer(from_db(gamma_db), weights))) @ counts[weights], 1)


def _is_linear(code: Code) -> bool:
    first, second = np.random.default_rng(0).integers(2, size=(2, LANES, code.info_bits))
    return np.array_equal(code.encode(first ^ second), code.encode(first) ^ code.encode(second))


def _weight_counts(code: Code) -> Ints:
    rows = _packed_generator(code)
    pairs = (rows[apart:] ^ rows[:-apart] for apart in range(1, min(_FARTHEST_PAIR + 1, len(rows))))
    suspects = code.__light_inputs__()
    others = (
        np.bitwise_xor.reduce(rows[part], axis=1) for part in np.array_split(suspects, 1 + len(suspects) // _BLOCK)
    )
    weights = [np.bitwise_count(words).sum(axis=1, dtype=np.int32) for words in itertools.chain([rows], pairs, others)]
    return np.bincount(np.concatenate(weights))


def _packed_generator(code: Code) -> NDArray[np.uint64]:
    bits = code.info_bits
    length = code.length
    encode = codec_of(code).encode
    rows = np.zeros((bits + LANES, 8 * -(-length // 64)), np.uint8)
    for first in range(0, bits, LANES):
        data = lane_array(bits, fill=1.0)
        np.fill_diagonal(data[first : first + LANES], -1)
        packed = np.packbits(np.ascontiguousarray((encode(data) < 0).T), axis=1)
        rows[first : first + LANES, : packed.shape[1]] = packed
    return rows[:bits].view(np.uint64)
