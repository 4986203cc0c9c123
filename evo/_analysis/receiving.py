"""One receiver's evolution, ready to run on any cases."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from evo._analysis.recursion import evolution_kernel
from evo._analysis.work import STATE_ROWS, Plan, Work
from evo._arrays import Floats, Ints, from_db
from evo._calibration.decoders import Decoding, Lookups
from evo._design.system import Receiver
from evo._montecarlo.local import core_count
from evo._simd import LANES, LaneArray, lane_array
from evo.channels._observation import Observation

# Decoder steps, over all layers, resources and groups of lanes, that repay using a thread.
_STEPS_FOR_A_THREAD = 600


@dataclass(frozen=True, eq=False)
class Receiving:
    receiver: Receiver
    plan: Plan
    lookups: Lookups
    gains: Floats  # (rays, resources, antennas, views, dimensions, 2)
    luck: Floats  # (frames, layers)
    resources: int  # In a round.
    kernel: Callable[..., int]

    @classmethod
    def of(
        cls,
        receiver: Receiver,
        decoding: Decoding,
        gains: Floats,
        normal: Floats,
        observation: Observation,
        scale: float,
    ) -> "Receiving":
        heard, resources = receiver.hears, gains.shape[1] // observation.law.grid.rounds
        believed_noise = observation.believed_noise(scale, heard.antenna_power)
        plan = Plan.of(receiver, decoding, resources, observation.law.antennas.rx, believed_noise)
        offsets_db = decoding.offsets_db(normal[:, heard.number], heard)
        luck = np.ascontiguousarray(np.log(from_db(offsets_db)), np.float32)
        kernel = evolution_kernel(gains.shape[4], gains.shape[3] > 1)
        return cls(receiver, plan, decoding.lookups, gains, luck, resources, kernel)

    def evolve(self, rays: Ints, cases: Floats, presence: Floats | None = None, is_traced: bool = False) -> LaneArray:
        """`(groups of cases, iterations kept, layers, STATE_ROWS)`. By default, every layer is sent and unknown."""
        heard, kept = self.receiver.hears, self.plan.iterations if is_traced else 1
        if presence is None:
            presence = np.broadcast_to(np.array([[heard.rounds], [1]]), (1, heard.layers, 2, LANES))
        given = rays, cases, np.ascontiguousarray(presence, np.float32)
        steps = len(cases) * heard.layers * self.plan.iterations * self.resources * heard.rounds
        if (parts := min(core_count(), len(cases), steps // _STEPS_FOR_A_THREAD)) <= 1:
            return self._run(*given, kept)

        def run(part: int) -> LaneArray:
            """Neighbours take like times, so they are dealt out in turn."""
            dealt: list[Any] = [np.ascontiguousarray(each[part % len(each) :: parts]) for each in given]
            return self._run(*dealt)

        others = [_threads().submit(run, part) for part in range(1, parts)]
        results = np.empty((len(cases), 1, heard.layers, STATE_ROWS, LANES), np.float32)
        for part, result in enumerate([run(0), *(each.result() for each in others)]):
            results[part::parts] = result
        return results

    def _run(self, rays: Ints, cases: Floats, presence: Floats, kept: int = 1) -> LaneArray:
        (views, dimensions), layers = self.gains.shape[3:5], self.receiver.hears.layers
        results, work = (
            lane_array(len(cases), kept, layers, STATE_ROWS),
            Work.of(self.receiver, self.resources, views, dimensions),
        )
        given = self.plan, self.lookups, work
        return results[:, : self.kernel(rays, cases, presence, self.gains, self.luck, given, results)]


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "evolution")


if hasattr(os, "register_at_fork"):  # A child has the pool, but none of its threads.
    os.register_at_fork(after_in_child=_threads.cache_clear)
