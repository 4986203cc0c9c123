"""The kernels of `Abstraction`: from each link's SINRs and MCS to its grant, and on to its loss."""

import math
from typing import Any, NamedTuple

from evo._arrays import NEPERS_PER_DB, Floats, Ints
from evo._simd import LANES, clip, inline, kernel, lane_numbers, lane_sum, load_from, log, splat
from evo.codes._nr.block import base_graph_for
from evo.codes._nr.sizes import payload_bits
from evo.nr._loss import Model, Scratch, loss_of
from evo.nr._state import MOST_ROUNDS, History

MOST_PRBS = 275
MOST_LAYERS = 4
NEXT_VERSION = -1

# What can be wrong with a link.
FINE, NEGATIVE, RAGGED, TOO_WIDE, RESERVED, TOO_MANY_ROUNDS = range(6)

_USUAL_VERSIONS = (0, 2, 3, 1)
_HIGHEST_SINR = 1e30  # It fits a float32.
_DEVIATIONS_OF_LUCK = 4.0  # No block that needs its channel to beat capacity by so much meets any target.


class Requests(NamedTuple):
    """Each has a value for every link."""

    mcs: Ints
    rv: Ints
    elements: Ints  # For data, in a PRB.
    offset_db: Floats


class Schemes(NamedTuple):
    """An MCS table."""

    symbol_bits: Ints
    rates: Floats  # 0 where the index is reserved.


@kernel
def take_sinr(sinr: Floats, requests: Requests, history: History, faults: Ints, first: int, end: int) -> None:
    """Put each link's allocation where its next round goes. One that has none gets 0 PRBs there."""
    _, prbs, layers = sinr.shape
    values = sinr.flat
    for link in range(first, end):
        rounds = history.blocks[link].rounds
        grant = history.grants[link, rounds]
        kept = history.sinr[link, rounds]
        factor = math.exp(NEPERS_PER_DB * requests.offset_db[link]) if requests.offset_db[link] else 1.0
        count = 0
        is_negative = False
        for resource in range(prbs * layers):
            value = values[link * prbs * layers + resource]
            is_negative |= value < 0
            kept[count] = min(value * factor, _HIGHEST_SINR) if value >= 0 else 0.0
            count += value >= 0
        rank = _rank_of(sinr[link]) if layers > 1 else 1
        is_ragged = rank < 0
        allocated = count // max(rank, 1)
        grant.prbs = min(allocated, MOST_PRBS)
        grant.layers = rank
        grant.elements = requests.elements[link]
        faults[link] = NEGATIVE if is_negative else RAGGED if is_ragged else TOO_WIDE if allocated > MOST_PRBS else FINE


@kernel
def send(
    requests: Requests,
    schemes: Schemes,
    history: History,
    model: Model,
    scratch: Scratch,
    found: Floats,
    faults: Ints,
    first: int,
    end: int,
) -> None:
    """Add the round to each link's history. `found` gets the columns of a `Blocks`, but for the state."""
    for link in range(first, end):
        block = history.blocks[link]
        grant = history.grants[link, block.rounds]
        mcs = requests.mcs[link]
        if faults[link] or mcs < 0 or grant.prbs == 0:
            found[3, link] = -math.inf
            continue
        if block.rounds == MOST_ROUNDS or (block.rounds == 0 and schemes.rates[mcs] == 0):
            faults[link] = TOO_MANY_ROUNDS if block.rounds else RESERVED
            continue
        grant.symbol_bits = schemes.symbol_bits[mcs]
        grant.version = _USUAL_VERSIONS[block.rounds % 4] if requests.rv[link] == NEXT_VERSION else requests.rv[link]
        if block.rounds == 0:
            _start_block(block, grant, schemes.rates[mcs])
        block.rounds += 1
        lost, effective_sinr = loss_of(block, history.grants[link], history.sinr[link], model, scratch)
        before = block.bler
        block.bler = min(lost, before)  # What was decoded stays so.
        found[0, link] = block.bler
        found[1, link] = block.bler / before
        found[2, link] = block.payload
        found[3, link] = math.log(effective_sinr) / NEPERS_PER_DB


@kernel
def search(
    target: float, schemes: Schemes, history: History, model: Model, scratch: Scratch, best: Ints, first: int, end: int
) -> None:
    """The highest MCS within the target. A lower one may miss it, where the modulation or the base graph changes."""
    for link in range(first, end):
        block = history.blocks[link]
        grant = history.grants[link, 0]
        block.rounds = 1
        most = _most_bits(grant, history.sinr[link, 0])
        best[link] = -1
        for mcs in range(len(schemes.rates) - 1, -1, -1):
            if grant.prbs == 0 or schemes.rates[mcs] == 0:
                continue
            grant.symbol_bits = schemes.symbol_bits[mcs]
            _start_block(block, grant, schemes.rates[mcs])
            if (
                block.payload < most
                and loss_of(block, history.grants[link], history.sinr[link], model, scratch)[0] <= target
            ):
                best[link] = mcs
                break


@inline
def _rank_of(sinr: Floats) -> int:
    """The layers that each allocated PRB has, or −1 if they differ."""
    rank = 0
    for of_prb in sinr:
        used = 0
        for value in of_prb:
            used += value >= 0
        if used and rank and used != rank:
            return -1
        rank = max(rank, used)
    return rank


@inline
def _start_block(block: Any, grant: Any, rate: float) -> None:
    block.payload = payload_bits(grant.prbs, grant.elements, grant.symbol_bits * grant.layers, rate, 1.0)
    block.base_graph = base_graph_for(block.payload, rate)
    block.bler = 1.0


@inline
def _most_bits(grant: Any, sinr: Floats) -> float:
    """By Shannon's formula, with all the luck that the noise may bring."""
    resources = grant.prbs * grant.layers
    nats = splat(0.0)
    for start in range(0, resources, LANES):
        nats += clip(resources - start - lane_numbers(), 0.0, 1.0) * log(1 + load_from(sinr, start))
    return (grant.elements * lane_sum(nats) + _DEVIATIONS_OF_LUCK * math.sqrt(grant.elements * resources)) / math.log(2)
