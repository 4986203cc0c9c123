"""A layer's *messages* have a row for each symbol and stream: LLRs on the way in, and means on the way back.

They are most of the receiver's memory, so they are kept in 16 bits. All that follows from a message uses its rounded
value, so rounding errors do not pile up, and a bit that is sure is cancelled exactly.
"""

from evo._simd import Lanes, clip, lanewise
from evo.codes._code import LLR_LIMIT

# Steps of the fixed point in 1: as many as leave room for the largest value.
LLR_STEPS = 2.0**11
MEAN_STEPS = 2.0**14
# Below the decoder's limit, so that one wrong copy cannot outvote a decoder that is sure.
COPY_LLR_LIMIT = 0.75 * LLR_LIMIT


@lanewise
def limited(steps: Lanes) -> Lanes:
    """A copy's LLR, in steps, as it is kept."""
    return clip(steps, -COPY_LLR_LIMIT * LLR_STEPS, COPY_LLR_LIMIT * LLR_STEPS)
