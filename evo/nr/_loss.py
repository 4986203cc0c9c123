"""The chance that one link's transport block is lost, from the SINRs of its rounds. All of this runs in kernels.

Each code block in turn gets its profile, and from that its margin, just as in `evo._tables.surface`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from evo._arrays import Floats
from evo._closed_forms import OF_ENTROPY
from evo._simd import LANES, inline, lane_sum, load, splat, sqrt, store
from evo._tables.surface.margin import INPUTS, TRAITS, UNITS, Network, need_of, traits_of
from evo._tables.surface.profile import GROUP_STARTS
from evo.codes._nr.sizes import SUBCARRIERS_PER_PRB
from evo.nr import _first_round, _soft_buffer
from evo.nr._band import MOST_LEVELS, Demapper, demap, even_sinr
from evo.nr._layout import Layout, layout_of, start_of_group, symbols_of
from evo.nr._state import History

_DATA_GROUPS = 4  # Their filler bits are known, even if nothing was sent of them.
_FITTED_MARGIN = 4.0  # Hardly a frame was seen to fail beyond this, so there the tail is drawn out.
_PASSES_TO_BE_ALIKE = 2
_SAFE_MARGIN = 6.0  # A block this safe, by another's gap and width, needs no profile of its own.
_UNHEARD_ENTROPY = 0.999
_SURE_LOSS = 1 - 1e-12


class Model(NamedTuple):
    demapper: Demapper
    network: Network
    decoder: int  # Its place in `SWEEPS`.


class Scratch(NamedTuple):
    """One thread's."""

    told: Floats  # A row for each resource.
    running: Floats
    bands: Floats  # `(rounds, levels, cells)`
    buffer: Floats
    information: Floats  # In each round, were it alone.
    sums: Floats
    layers: Floats  # The network's inputs, and its hidden layers.

    @classmethod
    def for_(cls, history: History) -> "Scratch":
        _, rounds, resources = history.sinr.shape
        told, running = np.zeros((2, resources + 3, LANES), np.float32)
        bands = np.empty((rounds, MOST_LEVELS, SUBCARRIERS_PER_PRB * resources + LANES), np.float32)
        buffer = np.ones(_soft_buffer.MOST_CELLS, np.float32)
        layers = np.empty((4, INPUTS + LANES), np.float32)
        return cls(told, running, bands, buffer, np.empty(rounds), layers[0], layers[1:])


@inline
def loss_of(block: Any, grants: Any, sinr: Floats, model: Model, scratch: Scratch) -> tuple[float, float]:
    """The chance that any code block is lost, and the effective SINR."""
    grants = grants[: block.rounds]
    layout = layout_of(block, grants[0])
    is_plain = _first_round.sends_each_bit_once(grants, layout)
    effective_sinr = 0.0
    for index, grant in enumerate(grants):
        entropy = demap(grant, sinr[index], model.demapper, scratch.bands[index, 0], scratch.told)
        scratch.information[index] = symbols_of(grant) * grant.symbol_bits * max(1 - entropy, 1e-9)
        grant.is_heard = entropy < _UNHEARD_ENTROPY
        share = symbols_of(grant) / symbols_of(grants[0])
        effective_sinr += share * even_sinr(entropy, grant, sinr[index], model.demapper)
        if is_plain:
            _first_round.sum_over_the_band(grant, layout, scratch.told, scratch.running)
        else:
            _soft_buffer.cut_into_cells(grant, layout, scratch.told, scratch.bands[index])
    levels, twins = _mix_of(grants, scratch.information)

    # Blocks that each cross the band a few times differ in little but their information.
    are_alike = is_plain and grants[0].elements >= _PASSES_TO_BE_ALIKE * layout.in_a_pass * layout.blocks
    weights = load(model.demapper.weights, grants[0].symbol_bits // 2 - 1)
    needed = deviation = math.nan
    lost = 0.0
    for number in range(layout.blocks):
        z = 0.0
        if are_alike and number > 0:
            z = (_first_round.information_of(grants[0], number, layout, scratch.running, weights) - needed) / deviation
        if z < _SAFE_MARGIN:
            groups = _sum_groups(grants, number, is_plain, layout, scratch)
            information, needed, deviation = _need_of(groups, levels, twins, layout, model, scratch)
            z = (information - needed) / deviation
        if z > _FITTED_MARGIN:
            z = _FITTED_MARGIN * (1 + math.log(z / _FITTED_MARGIN))
        lost += (1 - lost) * math.erfc(z * math.sqrt(0.5)) / 2
        if lost > _SURE_LOSS:
            return 1.0, effective_sinr
    return lost, effective_sinr


@inline
def _sum_groups(grants: Any, number: int, is_plain: bool, layout: Layout, scratch: Scratch) -> int:
    if is_plain:
        return _first_round.told_of_groups(grants[0], number, layout, scratch.running, scratch.sums)
    reached = 0
    for index, grant in enumerate(grants):
        reached = max(reached, _soft_buffer.add_round(grant, number, layout, scratch.bands[index], scratch.buffer))
    return _soft_buffer.take_groups(reached, layout, scratch.buffer, scratch.sums)


@inline
def _mix_of(grants: Any, information: Floats) -> tuple[float, float]:
    """`Profile.levels` and `Profile.twins`."""
    total = levels = twins = 0.0
    for index, grant in enumerate(grants):
        total += information[index]
        levels += information[index] * (grant.symbol_bits // 2)
        of_twin = 0.0
        for earlier, other in enumerate(grants[:index]):
            sends_alike = other.version == grant.version and other.symbol_bits == grant.symbol_bits
            if sends_alike and symbols_of(other) == symbols_of(grant) and grant.symbol_bits > 2:
                of_twin = max(of_twin, information[earlier])
        twins += min(of_twin, information[index])
    return levels / total, twins / total


@inline
def _need_of(
    groups: int, levels: float, twins: float, layout: Layout, model: Model, scratch: Scratch
) -> tuple[float, float, float]:
    """From the sums of the first `groups`: the information that there is, that is needed, and its deviation."""
    graph = layout.base_graph - 1
    inputs = scratch.layers[0]
    information = unsettled = 0.0
    start = 0
    for index in range(3 * groups, 3 * _DATA_GROUPS):
        scratch.sums[index] = 0.0
    for group in range(max(groups, _DATA_GROUPS)):
        end = start_of_group(layout, group + 1)
        bits = (GROUP_STARTS[graph, group + 1] - GROUP_STARTS[graph, group]) * layout.lifting
        filler = bits - (end - start)
        told = scratch.sums[3 * group], scratch.sums[3 * group + 1], scratch.sums[3 * group + 2]
        inputs[TRAITS + 3 * group] = (told[0] + filler) * (1 / bits)
        inputs[TRAITS + 3 * group + 1] = (told[1] + filler) * (1 / bits)
        inputs[TRAITS + 3 * group + 2] = math.sqrt(max(told[2] + filler, 0.0) * (1 / bits))
        information += OF_ENTROPY[0] * told[0] + OF_ENTROPY[1] * told[1] + OF_ENTROPY[2] * told[2]
        unsettled += max(told[1] - told[0], 0.0)
        start = end
    for index, trait in enumerate(traits_of(layout.k, layout.lifting, information, unsettled, levels, twins)):
        inputs[index] = trait

    network = model.network
    _next_layer(inputs[: TRAITS + 3 * max(groups, _DATA_GROUPS)], network.first[graph], scratch.layers[1])
    _next_layer(scratch.layers[1, :UNITS], network.second[graph], scratch.layers[2])
    bias = network.of_lifting[graph, layout.lifting_index, model.decoder]
    log_gap = bias[0] + _dot(scratch.layers[2], network.last[graph, model.decoder, 0])
    log_width = bias[1] + _dot(scratch.layers[2], network.last[graph, model.decoder, 1])
    needed, deviation = need_of(layout.k, unsettled, log_gap, log_width)
    return information, needed, deviation


@inline
def _next_layer(inputs: Floats, weights: Floats, units: Floats) -> None:
    """The units fill three rows of lanes, which are summed side by side."""
    first, second, third = load(weights, 0), load(weights, 1), load(weights, 2)
    for index, value in enumerate(inputs):
        first += value * load(weights, 3 * index + 3)
        second += value * load(weights, 3 * index + 4)
        third += value * load(weights, 3 * index + 5)
    store(units, 0, first / sqrt(1 + first * first))
    store(units, 1, second / sqrt(1 + second * second))
    store(units, 2, third / sqrt(1 + third * third))


@inline
def _dot(units: Floats, weights: Floats) -> float:
    total = splat(0.0)
    for row in range(UNITS // LANES):
        total += load(units, row) * load(weights, row)
    return lane_sum(total)
