"""One receiver's evolution, ready to run on any cases: compiled, or by `reference.py`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evo._arrays import NEPERS_PER_DB, Floats, Ints, from_db
from evo._estimators.own import OwnEstimator
from evo._evolution import reference
from evo._evolution.decoders import Lookups
from evo._evolution.filtering import Channel
from evo._evolution.kernel.memory import scratch_rows
from evo._evolution.kernel.recursion import Sample, evolve
from evo._evolution.plan import Plan, State
from evo._montecarlo.threads import in_threads
from evo._simd import LANES, lane_array, staged
from evo._system.system import Receiver

_STEPS_FOR_A_THREAD = 600  # Decoder steps, over all layers, resources and groups of lanes, that repay using a thread.
_NUMBERS_AT_ONCE = 2**17  # In one of NumPy's arrays, so that it stays in the cache.


class Cases(NamedTuple):
    """Each array has a first axis of cases."""

    ray: Ints  # A row of the sample's gains.
    frame: Ints  # A row of its offsets.
    rho_db: Floats
    loss_db: Floats  # Taken from every γ.
    presence: Floats | None = None  # (cases, layers, 2): the rounds in which a layer is sent, and 0 if it is known.


@dataclass(frozen=True, eq=False)
class Evolution:
    receiver: Receiver
    plan: Plan
    lookups: Lookups
    sample: Sample
    is_one_antenna: bool
    is_compiled: bool
    other_stretches: tuple[Sample, ...] = ()  # Where each code block has a stretch of the band of its own.

    def run(self, cases: Cases, is_traced: bool = False) -> Floats:
        """`(fields of a State, iterations, layers, cases)`, with only the last iteration unless it `is_traced`."""
        if self.other_stretches:
            return self._run_on_the_weakest_stretch(cases, is_traced)
        if self.is_compiled and not isinstance(self.receiver.estimator, OwnEstimator):
            return self._run_kernel(cases, is_traced)
        numbers = self.sample.gains[0].size * self.plan.sizes.layers
        step = max(_NUMBERS_AT_ONCE // numbers, 1)
        parts = (slice(start, start + step) for start in range(0, len(cases.ray), step))
        return np.concatenate([self._run_reference(cases, part, is_traced) for part in parts], axis=-1)

    def _run_on_the_weakest_stretch(self, cases: Cases, is_traced: bool) -> Floats:
        """A frame needs all of its code blocks. Its table is that of the worst of them already, if they are alike."""
        found = np.array([each.run(cases) for each in self._by_stretch])
        state = State(*found.swapaxes(0, 1))
        weakest = np.lexsort((state.gamma, -state.error), axis=0)[0]
        if is_traced:  # There is one case, and its layers stay together.
            return self._by_stretch[weakest.flat[np.argmax(state.error.max(axis=0))]].run(cases, is_traced)
        return np.take_along_axis(found, weakest[None, None], axis=0)[0]

    @cached_property
    def _by_stretch(self) -> list["Evolution"]:
        return [replace(self, sample=each, other_stretches=()) for each in (self.sample, *self.other_stretches)]

    def _run_reference(self, cases: Cases, part: slice, is_traced: bool) -> Floats:
        estimator = self.receiver.estimator
        own = estimator.checked() if isinstance(estimator, OwnEstimator) else None
        channel = self._channel(cases.ray[part], self.sample.powers[cases.frame[part]], from_db(-cases.rho_db[part]))
        path = list(reference.evolve(self.plan, self.lookups, channel, self._frames(cases, part), own))
        return np.array(path if is_traced else path[-1:])[..., 0, 0, 0].transpose(2, 0, 1, 3)

    def _channel(self, ray: Ints, powers: Floats, complex_noise: Floats) -> Channel:
        plan = self.plan
        antenna = plan.first_antenna + plan.antenna[:, None] + np.arange(plan.sizes.streams)

        def of_streams(gains: NDArray[Any]) -> NDArray[Any]:
            heard = gains[:, : plan.sizes.rounds * plan.sizes.resources, :, antenna]
            heard = heard * np.sqrt(powers)[:, None, None, :, None]
            heard = heard.real if self.receiver.hears.axes == 1 else heard
            return heard.reshape(len(ray), plan.sizes.rounds, plan.sizes.resources, -1, antenna.size)

        gains = of_streams((self.sample.gains[ray] @ [1, 1j]).mT)
        noise = (self.sample.noise_share * complex_noise)[:, None, None, None]
        if self.sample.estimates is None:
            return Channel(gains, noise, gains, noise, False, self.is_one_antenna)
        estimates, noise_rise = self.sample.estimates.in_numpy(ray, complex_noise)
        believed_noise = noise * noise_rise.reshape(len(ray), plan.sizes.rounds, -1, 1)
        return Channel(gains, noise, of_streams(estimates), believed_noise, True, self.is_one_antenna)

    def _frames(self, cases: Cases, part: slice) -> list[reference.Frame]:
        offsets = self.sample.offsets[cases.frame[part]].T[..., None, None, None].astype(float)
        factor = np.exp(-NEPERS_PER_DB * cases.loss_db[part])[:, None, None, None]
        presence = self._all_present[..., 0] if cases.presence is None else cases.presence[part]
        rounds_sent, is_unknown = presence.T[..., None, None, None]
        is_sent = np.arange(self.plan.sizes.rounds)[:, None, None] < rounds_sent
        return [reference.Frame(offsets[k], factor, 1.0 * is_sent[k], is_unknown[k]) for k in range(len(offsets))]

    def _run_kernel(self, cases: Cases, is_traced: bool) -> Floats:
        plan = self.plan
        count = len(cases.ray)
        groups = -(-count // LANES)
        # Cases of like ρ work on the same layers and end together. The last fills the last group.
        order = np.argsort(-cases.rho_db, kind="stable")
        lanes = order[np.minimum(np.arange(groups * LANES), count - 1)].reshape(groups, LANES)
        place = np.empty_like(order)
        place[order] = np.arange(count)
        presence = self._all_present if cases.presence is None else np.moveaxis(cases.presence[lanes], 1, -1)
        floats = (
            np.ascontiguousarray(each, np.float32) for each in (cases.rho_db[lanes], cases.loss_db[lanes], presence)
        )
        given = Cases(cases.ray[lanes], cases.frame[lanes], *floats), self.sample, plan, self.lookups
        kept = plan.iterations if is_traced else 1
        results = np.empty((len(State._fields), kept, plan.sizes.layers, groups, LANES), np.float32)
        tally = np.zeros(2, np.int64)
        kernel = staged(evolve, self.sample.gains.shape[3], self.is_one_antenna)

        def work() -> None:
            kernel(*given, lane_array(self._scratch_rows), tally, results)

        steps = groups * plan.sizes.layers * plan.iterations * plan.sizes.resources * plan.sizes.rounds
        in_threads(work, min(groups, steps // _STEPS_FOR_A_THREAD))
        return results.reshape(*results.shape[:3], -1)[:, : tally[1]].take(place, axis=-1)

    @cached_property
    def _all_present(self) -> Floats:
        presence = lane_array(1, self.plan.sizes.layers, 2, fill=1.0)
        presence[:, :, 0] = self.plan.sizes.rounds
        return presence

    @cached_property
    def _scratch_rows(self) -> int:
        estimates = self.sample.estimates
        rows = scratch_rows(self.plan.sizes, self.sample.gains.shape[3], estimates is not None)
        return rows + (estimates.scratch_rows if estimates else 2)
