"""What the evolution's kernel keeps while it works. A *branch* is one stream of a layer in one round."""

import math
from itertools import accumulate
from typing import Any, NamedTuple

from evo._analysis.plan import Sizes
from evo._simd import Array, Lanes, Record, Records

TINY = 1e-30


class State(Record):
    """Of a layer."""

    gamma: Lanes
    variance: Lanes
    progress: Lanes
    error: Lanes
    offset: Lanes  # The factor on γ that stands for its frame's own noise.
    luck: Lanes  # What ln of that would be if all bits had one SNR.
    rounds_sent: Lanes
    is_unknown: Lanes  # 0 if an earlier round decoded it.


# The first rows of a state are the kernel's result.
GAMMA, VARIANCE, PROGRESS, ERROR, OFFSET = range(STATE_ROWS := 5)


class Left(Record):
    """What a branch leaves uncancelled."""

    believed: Lanes  # The variance that the receiver believes.
    true: Lanes  # The mean square error.
    cancelled: Lanes  # The correlation of its mean with what was sent.
    of_bit: Lanes  # The variance of one bit.
    spread: Lanes  # Its parts in the `FourthMoments`, at unit power.
    kurtosis: Lanes
    share: Lanes  # Of its bits' SNR, as it last was.
    log_scale: Lanes  # Of the best factor on its LLRs, as it last was.


class Heard(Record):
    """What a branch of the layer in hand hears."""

    snr: Lanes
    scale: Lanes  # The factor by which its LLRs are too large.
    weight: Lanes  # First the sum of the resources' say in that, and then the share of the SNR that the LLRs are worth.
    side: Lanes  # What its bits' other copies say.
    first: Lanes  # The means over the resources of the `terms_of` its SNR.
    second: Lanes
    third: Lanes

    @property
    def terms(self) -> tuple[Lanes, ...]:
        return self.first, self.second, self.third

    @terms.setter
    def terms(self, values: Any) -> None:
        self.first, self.second, self.third = values


class Llr(Record):
    """A branch's LLRs on one resource."""

    mean: Lanes
    other_axis: Lanes  # What the symbol's other bit adds to the mean, or takes away.
    variance: Lanes
    snr: Lanes


class FourthMoments(Record):
    """Of what one antenna leaves: see `discrete`."""

    spread: Lanes
    kurtosis: Lanes


class Interference(NamedTuple):
    """Views of one row of `own`, `ahead` or `behind`."""

    covariance: Array  # (resources, 2, dimensions, dimensions): as it is believed, and how far the true one exceeds it.
    moments: Records[FourthMoments]  # (rounds, antennas)


class Work:
    """The kernel's view of its arguments, and of its scratch space."""

    noise: Lanes  # In one dimension, for the cases in hand.
    believed_noise: Lanes

    def __init__(self, plan: Any, codes: Any, scratch: Array, dimensions: int, is_estimated: bool) -> None:
        self.plan, self.sizes, self.codes = plan, plan.sizes, codes
        self.dimensions, self.is_estimated = dimensions, is_estimated
        shapes = _shapes(plan.sizes, dimensions, is_estimated)
        starts = accumulate(map(math.prod, shapes.values()), initial=0)
        part = {name: scratch.after(start).reshape(*shapes[name]) for name, start in zip(shapes, starts, strict=False)}
        self.gains = part["gains"]
        self.believed_gains = part["estimates"] if is_estimated else self.gains
        self.own = part["own"]  # Each layer's interference.
        self.ahead = part["ahead"]  # That of layer k and all after it.
        self.behind = part["behind"]  # The noise, and the layers that have had their turn in this iteration.
        self.state, self.left = Records(State, part["state"]), Records(Left, part["left"])
        self.heard, self.llrs = Records(Heard, part["heard"]), Records(Llr, part["llrs"])
        self.moments = Records(FourthMoments, part["moments"])  # With the layer in hand, and without it.
        self.spare = scratch.after(sum(map(math.prod, shapes.values())))

    def interference(self, cells: Array) -> Interference:
        sizes, dimensions = self.sizes, self.dimensions
        covariance = cells.reshape(sizes.rounds * sizes.resources, 2, dimensions, dimensions)
        moments = cells.after(covariance.size).reshape(sizes.rounds, sizes.discrete, 2)
        return Interference(covariance, Records(FourthMoments, moments))


def scratch_rows(sizes: Sizes, dimensions: int, is_estimated: bool) -> int:
    return sum(map(math.prod, _shapes(sizes, dimensions, is_estimated).values()))


def _shapes(sizes: Sizes, dimensions: int, is_estimated: bool) -> dict[str, tuple[int, ...]]:
    layers, streams, rounds, resources, antennas, discrete = sizes
    cells = 2 * rounds * (resources * dimensions**2 + discrete)
    return {
        "gains": (rounds * resources, antennas, dimensions, 2),
        "estimates": (rounds * resources * is_estimated, antennas, dimensions, 2),
        "own": (layers, cells),
        "ahead": (layers + 1, cells),
        "behind": (cells,),
        "state": (layers, len(State.fields)),
        "left": (layers, rounds, streams, len(Left.fields)),
        "heard": (rounds, streams, len(Heard.fields)),
        "llrs": (rounds, streams, resources * is_estimated, len(Llr.fields)),
        "moments": (2, discrete, len(FourthMoments.fields)),
    }
