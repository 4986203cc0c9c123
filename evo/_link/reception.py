"""Decoding a queue of super-frames, in a loop that keeps the lanes busy."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evo._arrays import Flags, Ints
from evo._estimators.frames import Frames, on_principal_axes
from evo._link.cancellation import CANCELLATIONS
from evo._simd import LANES, LaneArray, copy_lane, lane_array
from evo._system.system import Receiver
from evo.codes._code import codec_of
from evo.codes._convergence import Convergence


class Decoded(NamedTuple):
    """A group of `LANES` frames."""

    posterior: LaneArray  # The odds of the information bits.
    crc_passed: Flags  # `(layers, LANES)`


def decode(receiver: Receiver, resource: Ints, groups: list[Frames], waiting: Ints) -> list[Decoded]:
    """Only the frames in `waiting` are decoded, in that order. Put like ones together, so that a layer is soon
    decoded in every lane, and the weakest first, as they take longest.
    """
    if receiver.estimator == "gaussian":  # The others invert nothing.
        groups = [on_principal_axes(each, resource) for each in groups]
    is_queued = len(groups) > 1
    frames = Frames._make(lane_array(*each.shape[:-1]) for each in groups[0]) if is_queued else groups[0]
    if is_queued:
        frames.noise[:] = 1
    receiving = CANCELLATIONS[receiver.cancellation](receiver, resource, frames)
    layers = receiver.hears.layers
    results = [Decoded(lane_array(len(receiving.posterior), fill=1.0), np.zeros((layers, LANES), bool)) for _ in groups]
    occupant = np.zeros(LANES, int)
    age = np.zeros(LANES, int)
    is_busy = np.zeros(LANES, bool)
    convergence = Convergence.of(layers)
    while is_busy.any() or len(waiting):
        is_new = np.zeros(LANES, bool)
        # A new frame makes every layer run again. That pays once lanes are idler than layers are.
        if len(waiting) and is_busy.mean() <= receiving.layers_left(is_busy).mean():
            lanes = np.flatnonzero(~is_busy)[: len(waiting)] if is_queued else waiting
            occupant[lanes] = waiting[: len(lanes)]
            waiting = waiting[len(lanes) :]
            age[lanes] = 0
            is_new[lanes] = True
            is_busy[lanes] = True
            for lane in lanes.tolist() if is_queued else ():
                for live, source in zip(frames, groups[occupant[lane] // LANES], strict=True):
                    copy_lane(source, occupant[lane] % LANES, live, lane)
        variances = receiving.iterate(is_new.astype(np.float32), is_busy)
        age = np.where(receiving.restarts, 0, age + 1)
        is_sure = (variances[receiver.wanted] < convergence.sure_variance).all(axis=0)
        is_over = is_busy & (
            convergence.is_over(variances, is_new | receiving.restarts) | is_sure | (age == receiver.iterations)
        )
        for lane in np.flatnonzero(is_over).tolist():
            group, place = divmod(int(occupant[lane]), LANES)
            copy_lane(receiving.posterior, lane, results[group].posterior, place)
            results[group].crc_passed[:, place] = receiving.crc_passed[:, lane]
        is_busy &= ~is_over
    return results


def needs_ideal_crc(receiver: Receiver) -> bool:
    return receiver.cancellation == "whole" and not has_crc(receiver)


@lru_cache(maxsize=64)
def has_crc(receiver: Receiver) -> bool:
    decoders = (codec_of(code).decoder() for code in receiver.hears.mother_codes)
    return all(each.accepted(each.new_state()) is not None for each in decoders)


def batch_limit(receiver: Receiver, resources: int, rx: int) -> int:
    """Super-frames that take a second at most, as a power of two."""
    sent = receiver.hears
    work: int = sent.antenna.shape[1] * int(sent.levels.sum()) * max(sent.rounds * sent.symbols, resources) * rx**2
    if receiver.estimator == "optimal":
        work <<= sent.antenna.size * sent.axes - 1
    return 1 << min(max(25 - work.bit_length(), 4), 10)


def working_bytes(receiver: Receiver, resources: int, rx: int) -> int:
    sent = receiver.hears
    width = 2 * (rx + 2) ** 2
    each_layer = sent.antenna.shape[1] * sent.axes
    per_symbol = (sent.layers + 1) * each_layer * 3 // 4 + width  # Half a row for a mean, and the copies' tables.
    per_resource = 2 * sent.layers * each_layer * width
    if receiver.estimator == "optimal":
        per_resource += 4 * rx << sent.layers * each_layer
    levels = int(sent.levels.max())
    rows = sent.rounds * sent.symbols * per_symbol * (1 if levels == 1 else 2 + levels) + resources * per_resource
    return int(4 * LANES * (rows + (8 + 2 * sent.layers) * sent.lengths.max()))
