"""One receiver's evolution, ready to run on any cases."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from evo._analysis.plan import Plan
from evo._analysis.recursion import NEPERS_PER_DB, Cases, Sample, evolve
from evo._analysis.sounding import Sounding
from evo._analysis.work import STATE_ROWS, scratch_rows
from evo._arrays import Floats
from evo._calibration.decoders import Decoding, Lookups
from evo._design.system import Receiver
from evo._montecarlo.local import core_count
from evo._simd import LANES, LaneArray, lane_array, staged
from evo.channels._observation import Observation

# Decoder steps, over all layers, resources and groups of lanes, that repay using a thread.
_STEPS_FOR_A_THREAD = 600


@dataclass(frozen=True, eq=False)
class Receiving:
    receiver: Receiver
    plan: Plan
    lookups: Lookups
    sample: Sample
    kernel: Callable[..., None]

    @classmethod
    def of(
        cls,
        receiver: Receiver,
        decoding: Decoding,
        observation: Observation,
        gains: Floats,
        sounding: Sounding | None,
        normal: Floats,
    ) -> "Receiving":
        heard, law = receiver.hears, observation.law
        plan = Plan.of(receiver, decoding, gains.shape[1] // law.grid.rounds)
        luck = np.ascontiguousarray(decoding.offsets_db(normal[:, heard.number], heard) * NEPERS_PER_DB, np.float32)
        if sounding and observation.pilots:
            weights = observation.pilots.error_weights(observation.user_power(heard.antenna_power))
            sounding = sounding._replace(error_weights=weights.astype(np.float32))
        kernel = staged(evolve, gains.shape[3], law.antennas.rx == 1)
        return cls(receiver, plan, decoding.lookups, Sample(gains, sounding, luck, heard.axes / 2), kernel)

    def evolve(self, cases: Cases, presence: Floats | None = None, is_traced: bool = False) -> LaneArray:
        """`(iterations kept, STATE_ROWS, layers, groups)`. By default, every layer is sent and unknown."""
        plan, (layers, _, rounds, resources, _, _), groups = self.plan, self.plan.sizes, len(cases.ray)
        results = np.empty((plan.iterations if is_traced else 1, STATE_ROWS, layers, groups, LANES), np.float32)
        given = cases, self._all_present if presence is None else presence, self.sample, plan, self.lookups
        tally, steps = np.zeros(2, np.int64), groups * layers * plan.iterations * resources * rounds

        def work() -> None:
            self.kernel(*given, lane_array(self._scratch_rows), tally, results)

        count = min(groups, steps // _STEPS_FOR_A_THREAD)
        helpers = [_threads().submit(work) for _ in range(min(count, core_count()) - 1)] if count > 1 else []
        work()
        for helper in helpers:
            if not helper.cancel():  # One that has not begun would find nothing left.
                helper.result()
        return results[: tally[1]]

    @cached_property
    def _all_present(self) -> LaneArray:
        presence = lane_array(1, self.plan.sizes.layers, 2, fill=1.0)
        presence[:, :, 0] = self.plan.sizes.rounds
        return presence

    @cached_property
    def _scratch_rows(self) -> int:
        sounding = self.sample.sounding
        rows = scratch_rows(self.plan.sizes, self.sample.gains.shape[3], sounding is not None)
        return rows + (sounding.scratch_rows if sounding else 1)


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "evolution")


if hasattr(os, "register_at_fork"):  # A child has the pool, but none of its threads.
    os.register_at_fork(after_in_child=_threads.cache_clear)
