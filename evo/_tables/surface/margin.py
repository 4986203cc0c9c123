"""How near a code block is to being lost, from its profile.

This is the normal approximation, with a real decoder's gap and width. The block is lost with the chance Q(z), where

    z = (I − K·(1 + gap)) / (width·σ)

I is the information in its bits, σ is about the deviation of that between frames, and K is the number of data bits.
The gap and the width are smooth functions of the profile: a small network for each base graph, which `make tables`
fits to decoded frames. No MCS, allocation or channel has a constant of its own.
"""

from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from evo._arrays import Floats
from evo._simd import LANES, also_in_kernels, lane_array
from evo._tables.surface.profile import GROUPS, Profile
from evo._version import SHIPPED_TABLES
from evo.codes._nr.block import Block, lifting_index

NETWORKS_FILE = SHIPPED_TABLES / "nr-margins.npz"

SWEEPS = (1, 3)  # In an iteration, of which the decoder has ten.
ITERATIONS = 10
TRAITS = 6
INPUTS = 3 * GROUPS + TRAITS
UNITS = 3 * LANES

Reals: TypeAlias = Any  # One number in a kernel, and otherwise an array.


class Network(NamedTuple):
    """Two hidden layers. The outputs are ln of the gap and of the width, for each of `SWEEPS`."""

    first: Floats  # `(1 + INPUTS, UNITS)`, with the bias in row 0.
    second: Floats  # `(1 + UNITS, UNITS)`
    last: Floats  # `(sweeps, 2, UNITS)`
    of_lifting: Floats  # `(liftings, sweeps, 2)`: the last bias. Each lifting has short cycles of its own.


@cache
def networks() -> Network:
    """Each array has a first axis of base graphs."""
    with np.load(NETWORKS_FILE) as arrays:
        stored = Network(**arrays)
    return stored._replace(first=_aligned(stored.first), second=_aligned(stored.second))


def _aligned(weights: Floats) -> Floats:
    copy = lane_array(weights.size // LANES).reshape(weights.shape)
    copy[:] = weights
    return copy


def margin(block: Block, profile: Profile, sweeps: int) -> Floats:
    """z, for each frame."""
    network = Network._make(each[block.base_graph - 1] for each in networks())
    decoder = SWEEPS.index(sweeps)
    hidden = inputs_of(block, profile)
    for weights in (network.first, network.second):
        total = weights[0] + hidden @ weights[1:]
        hidden = total / np.sqrt(1 + total**2)
    bias = network.of_lifting[lifting_index(block.base_graph, block.info_bits), decoder]
    log_gap, log_width = (bias + hidden @ network.last[decoder].T).T
    needed, deviation = need_of(block.info_bits, profile.unsettled(block), log_gap, log_width)
    return (profile.information(block) - needed) / deviation


def inputs_of(block: Block, profile: Profile) -> Floats:
    """`(frames, INPUTS)`. They are 0 for a group of which nothing is known."""
    sums = profile.information(block), profile.unsettled(block)
    traits = traits_of(block.info_bits, block.lifting, *sums, profile.levels, profile.twins)
    told = 1 - profile.terms
    # Where the data were missed, a trace of them decides whether decoding starts. The root makes that show.
    told[2] = np.sqrt(told[2].clip(0))
    return np.vstack([*np.broadcast_arrays(*traits), *told.swapaxes(0, 1)]).T


@also_in_kernels
def traits_of(
    k: int, lifting: int, information: Reals, unsettled: Reals, levels: Reals, twins: Reals
) -> tuple[Reals, ...]:
    """Of the block as a whole."""
    is_qam = np.minimum(levels - 1, 1.0)
    evenness = unsettled / (information + 1)
    return 1 / np.sqrt(k), k / lifting, levels, is_qam, twins, evenness


@also_in_kernels
def deviation_of(k: int, unsettled: Reals) -> Reals:
    """σ, in bits. The small terms stand for the decoder's own luck, which is left when no bit is in doubt."""
    return np.sqrt(3.5 * unsettled + 0.02 * k + 2)


@also_in_kernels
def need_of(k: int, unsettled: Reals, log_gap: Reals, log_width: Reals) -> tuple[Reals, Reals]:
    """K·(1 + gap), and width·σ."""
    return k * (1 + np.exp(log_gap)), np.exp(log_width) * deviation_of(k, unsettled)
