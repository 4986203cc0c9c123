"""A sample of channels and frames for a design, and the evolution run on them."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from evo._analysis.recursion import evolution_kernel
from evo._analysis.work import ERROR, GAMMA, OFFSET, PROGRESS, STATE_ROWS, Plan, Work
from evo._arrays import Complexes, Floats, Ints, from_db
from evo._calibration.decoders import Decoders
from evo._design import Design, Metric, Scheme, scheme_of
from evo._design.idm import Idm
from evo._design.system import System
from evo._errors import InputError
from evo._montecarlo.local import core_count
from evo._simd import LANES, lane_array
from evo.channels._law import Law, Rays, complex_normal, real_columns

# Past this ρ, noise is lost in the rounding of float32.
MAX_RHO_DB = 130.0
# Past this P/σ², an estimate of the gains no longer leans on its prior.
MAX_PRIOR_DB = 60.0
# Decoder steps, over all layers, resources and groups of lanes, that repay using a thread.
_STEPS_FOR_A_THREAD = 2000
# To show floors, this share of the rays has one frame's noise made worse, by this many standard deviations.
_TILTED_SHARE, _TILT = 0.25, 3.0


def has_analysis(design: Design) -> bool:
    return _why_no_analysis(scheme_of(design)) is None


def analysable(design: Design) -> Idm:
    if reason := _why_no_analysis(scheme := scheme_of(design)):
        raise InputError(reason)
    assert isinstance(scheme, Idm)
    return scheme


def _why_no_analysis(scheme: Scheme) -> str | None:
    if not isinstance(scheme, Idm):
        return f"scheme: '{scheme.scheme}' has no SNR evolution; use simulate or compare"
    if scheme.estimator != "gaussian":
        return "estimator: only 'gaussian' has an SNR evolution; use that, or simulate"
    first, *others = scheme.system.receivers
    if others or first.hears is not scheme.transmitter or first.cancellation == "none" or first.hears.levels.max() > 1:
        return "this design has no SNR evolution; use simulate"
    return None


class Outcome(NamedTuple):
    """Each array is `(cases, layers)`, strongest first."""

    gamma: Floats
    error: Floats
    ensemble: "Ensemble"
    state: Callable[[int], Floats]  # Any other row of it.

    def score(self, metric: Metric) -> Floats:
        if metric == "sfer":
            return np.asarray(-np.expm1(np.log1p(-np.minimum(self.error, 1 - 1e-16)).sum(axis=1)))
        if metric == "fer":
            return np.asarray(self.error.mean(axis=1))
        streams, models = self.ensemble.system.transmitter, self.ensemble.decoders.models
        layers = zip(
            streams.code, self.gamma.T, self.state(OFFSET).T, self.state(PROGRESS).T, self.error.T, strict=True
        )
        wrong = sum(streams.codes[code].info_bits * models[code].ber(*state) for code, *state in layers)
        return np.asarray(wrong / streams.info_bits)


@dataclass(frozen=True)
class Ensemble:
    """Each ray is a channel direction, with a standard normal number for the noise that each layer's frame meets."""

    system: System
    decoders: Decoders
    rays: Rays
    normal: Floats
    loss_db: float = 0.0  # Taken from every γ, as a safety margin.
    prior_db: float = MAX_PRIOR_DB  # The mean P/σ², on which an estimate from pilots depends.
    pilot_noise: Complexes | None = None  # Each ray's. By default it is seeded.

    @classmethod
    def sampled(cls, system: System, decoders: Decoders, count: int, seed: int = 0) -> Self:
        return cls(system, decoders, *_rays(system.law, count, system.transmitter.layers, seed))

    @classmethod
    def single(cls, system: System, decoders: Decoders, gains: Complexes) -> Self:
        """One direction, `(resources, rx, antennas)`, with typical frames."""
        gains = np.broadcast_to(gains, (1, system.law.grid.size, *system.law.antennas.shape))
        return cls(system, decoders, Rays.of(gains, system.law.gain_cdf), np.zeros((1, system.transmitter.layers)))

    def __len__(self) -> int:
        return len(self.rays.weights)

    @property
    def layers(self) -> int:
        return self.system.transmitter.layers

    def at_most(self, count: int) -> Self:
        """A stack gives a ray for each of its draws, which may be far more than were asked for."""
        if len(self) <= 2 * count:
            return self
        rays, kept = self.rays, (2 * np.arange(count) + 1) * len(self) // (2 * count)
        fewer = Rays(lambda at: rays.directions(at)[kept], np.full(count, 1 / count), rays.kinds[kept], rays.below)
        return replace(self, rays=fewer, normal=self.normal[:count])

    def seeking_floors(self) -> Self:
        """In a quarter of the rays, one layer's frame gets worse noise, and the weights make up for it.

        Frames that stall once in 100,000 then show among a few thousand rays.
        """
        if not self.decoders.lookups.is_finite:
            return self
        normal, place = self.normal.copy(), np.arange(len(self)) * 2**0.5 % 1 / _TILTED_SHARE
        chosen = np.flatnonzero(place < 1)
        normal[chosen, (place[chosen] * self.layers).astype(int)] -= _TILT
        likelier = np.exp(-_TILT * normal - _TILT**2 / 2).mean(axis=1)
        weights = self.rays.weights / (1 + _TILTED_SHARE * (likelier - 1))
        return replace(self, rays=replace(self.rays, weights=weights / weights.sum()), normal=normal)

    def evolve(
        self, ray: ArrayLike, rho_db: ArrayLike, loss_db: ArrayLike = 0.0, frame: ArrayLike | None = None
    ) -> Outcome:
        """The arguments broadcast to a vector of cases. `frame` is a row of `normal`: by default, the ray's own."""
        count, rays, cases = self._cases(ray, ray if frame is None else frame, rho_db, loss_db)
        steps = len(cases) * self.layers * self._plan.iterations * self._gains.shape[1]
        if (parts := min(2 * core_count(), len(cases), 2 * steps // _STEPS_FOR_A_THREAD)) > 2:
            # Neighbours take like times, so they are dealt out in turn.
            results = np.empty((len(cases), 1, self.layers, STATE_ROWS, LANES), np.float32)
            dealt = ([np.ascontiguousarray(each[part::parts]) for part in range(parts)] for each in (rays, cases))
            for part, result in enumerate(_threads().map(self._run, *dealt)):
                results[part::parts] = result
        else:
            results = self._run(rays, cases)

        def state(row: int) -> Floats:
            # Sums over the layers are quick where each layer's cases lie together.
            return results[:, 0, :, row].swapaxes(0, 1).reshape(self.layers, -1).T[:count]

        return Outcome(state(GAMMA), np.minimum(state(ERROR), 1, dtype=float), self, state)

    def trace(self, rho_db: float) -> Floats:
        """`(iterations, layers, rows)` for the first ray."""
        _, rays, cases = self._cases(0, 0, rho_db, 0.0)
        return self._run(rays, cases, self._plan.iterations)[0, ..., 0].astype(float)

    def _cases(
        self, ray: ArrayLike, frame: ArrayLike, rho_db: ArrayLike, loss_db: ArrayLike
    ) -> tuple[int, Ints, Floats]:
        count = np.broadcast(ray, rho_db, loss_db).size
        rays, cases = np.empty((2, count + -count % LANES), int), np.empty((2, count + -count % LANES), np.float32)
        rays[0, :count], rays[1, :count], cases[1, :count] = ray, frame, loss_db
        cases[0, :count] = np.maximum(np.minimum(rho_db, MAX_RHO_DB), -MAX_RHO_DB)
        rays[:, count:], cases[:, count:] = rays[:, count - 1 : count], cases[:, count - 1 : count]
        cases[1] += self.loss_db
        cases = np.exp(cases * np.float32(-math.log(10) / 10))
        cases[0] *= self.system.transmitter.axes / 2
        rays, cases = (np.ascontiguousarray(each.reshape(2, -1, LANES).swapaxes(0, 1)) for each in (rays, cases))
        return count, rays, cases

    def _run(self, rays: Ints, cases: Floats, kept: int = 1) -> Floats:
        gains, plan = self._gains, self._plan
        results = lane_array(len(cases), kept, self.layers, STATE_ROWS)
        evolve = evolution_kernel(gains.shape[-1], self.system.observation.is_estimated)
        work = Work.for_gains(gains, *plan.antenna.shape)
        return results[:, : evolve(rays, cases, gains, self._offsets, plan, self.decoders.lookups, work, results)]

    @cached_property
    def _plan(self) -> Plan:
        receiver, believed_noise = (
            self.system.receivers[0],
            self.system.observation.believed_noise(from_db(self.prior_db), self.system.transmitter.antenna_power),
        )
        return Plan.of(receiver, self.decoders.copies(receiver.hears), self._gains.shape[1], believed_noise)

    @cached_property
    def _offsets(self) -> Floats:
        return np.ascontiguousarray(
            from_db(self.decoders.offset_db(self.normal, self.system.transmitter.code)), np.float32
        )

    @cached_property
    def _gains(self) -> Floats:
        """`(rays, resources, antennas, views, bits, dimensions)`."""
        observation, bits = self.system.observation, self.system.transmitter.axes
        resources = observation.law.grid.sample(self.system.transmitter.symbols)
        if (noise := self.pilot_noise) is None:
            noise = complex_normal(np.random.default_rng(0), len(self), *observation.noise_shape)
        noise = noise * np.sqrt(2 / bits)
        gains, *_ = views = observation.along_rays(self.rays.directions, noise, from_db(self.prior_db), resources)
        if (len(views), gains.shape[2], bits) == (1, 1, 2):
            # To one antenna, QPSK interference is circular. So phases do not matter, and one dimension will do.
            return np.ascontiguousarray(abs(gains)[:, :, 0, :, None, None, None], np.float32)
        shape = (*gains.shape[:2], gains.shape[3], bits, -1)
        return np.stack([real_columns(view, bits).reshape(shape) for view in views], axis=3, dtype=np.float32)


@lru_cache(maxsize=6)
def _rays(law: Law, count: int, layers: int, seed: int) -> tuple[Rays, Floats]:
    """Designs that differ only in their powers or codes share these."""
    return law.rays(count, layers, seed)


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "evolution")


if hasattr(os, "register_at_fork"):  # A child has the pool, but none of its threads.
    os.register_at_fork(after_in_child=_threads.cache_clear)
