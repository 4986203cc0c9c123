"""When iterative decoding can stop early. It goes by the receiver's own evidence, never by the data."""

from typing import Any, NamedTuple, Self

import numpy as np

from evo._arrays import Flags, Floats
from evo._simd import Array, LaneArray, Lanes, Variable, lane_array, loop, maximum, staged, where_less

# A codeword is sure when the variances of all its bits sum to less than this, so that no bit is in doubt...
SURE_VARIANCE = 0.05
# ...and at rest when an iteration changes that sum by less than this fraction.
RESTING_CHANGE = 1e-4


class Convergence(NamedTuple):
    """Says in which lanes more iterations would change nothing."""

    previous: LaneArray  # Each codeword's summed variance.
    verdicts: LaneArray  # 1 where all were quiet in the last iteration, and where decoding is over.
    sure_variance: float
    resting_change: float

    @classmethod
    def of(cls, codewords: int) -> Self:
        return cls(lane_array(codewords), lane_array(2), SURE_VARIANCE, RESTING_CHANGE)

    def is_over(self, variances: Floats, is_new: Flags) -> Flags:
        """`variances` is `(codewords, LANES)`. `is_new` marks lanes whose frame has had just one iteration."""
        staged(_judge)(self, variances.astype(np.float32), is_new.astype(np.float32)[None])
        return np.asarray(self.verdicts[1] > 0)


def variance_of(odds: Any) -> Any:
    """Of a bit's ±1, for an array or inside a kernel."""
    return 4 * odds / (1 + odds) ** 2


def _judge(watch: Any, variances: Array, is_new: Array) -> None:
    judge(watch, variances.lanes, is_new.lanes[0])


def judge(watch: Any, variances: Array, is_new: Lanes) -> None:
    """The same inside a kernel, which leaves the answer in `watch.verdicts[1]`."""
    previous, verdicts, are_sure, are_quiet = (
        watch.previous.lanes,
        watch.verdicts.lanes,
        Variable(1.0),
        Variable(1 - is_new),
    )
    for codeword in loop(variances.size):
        now = variances[codeword]
        are_sure *= (is_sure := where_less(now, watch.sure_variance, 1.0, 0.0))
        are_quiet *= where_less(abs(now - previous[codeword]), watch.resting_change * now, 1.0, is_sure)
        previous[codeword] = now
    # Twice running, because a wandering variance also stands still where it turns round.
    verdicts[0], verdicts[1] = are_quiet, maximum(are_sure, are_quiet * verdicts[0])
