"""A sample of channels and frames for a design, and the evolution run on them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from evo._analysis.receiving import Receiving
from evo._analysis.work import ERROR, GAMMA, OFFSET, PROGRESS, STATE_ROWS
from evo._arrays import Complexes, Flags, Floats, Ints, from_db
from evo._calibration.decoders import Decoders
from evo._design import Design, Metric, Scheme, scheme_of
from evo._design.idm import Idm
from evo._design.system import System
from evo._design.transmitter import Transmitter
from evo._errors import InputError
from evo._simd import LANES, LaneArray, lane_array
from evo.channels._grid import Grid
from evo.channels._law import Law, Rays, complex_normal
from evo.codes import Convolutional

# Past this ρ, noise is lost in the rounding of float32.
MAX_RHO_DB = 130.0
# Past this P/σ², an estimate of the gains no longer leans on its prior.
MAX_PRIOR_DB = 60.0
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
    if not (sent := scheme.transmitter).is_interleaved and (cause := _needs_interleaving(sent, scheme.law.grid)):
        return f"interleave: without it, the SNR evolution does not hold {cause}; remove it, or simulate"
    return None


def _needs_interleaving(sent: Transmitter, grid: Grid) -> str | None:
    """The evolution takes a bit's copies, and the bits of an error event, to meet gains and symbols of their own."""
    if sent.antenna.shape[1] > sent.sections:
        return "for repetition on several antennas"
    if grid.blocks_in_a_round > 1:
        return "for fading blocks"
    if grid.subcarriers > 1 and any(isinstance(code, Convolutional) for code in sent.codes):
        return "for a convolutional code in multipath"
    return "for layers that are spread" if sent.copies.max() >= 2 and sent.layers * grid.subcarriers > 1 else None


class Outcome(NamedTuple):
    """Each array is `(cases, layers)`, strongest first. A layer's is from the last receiver that wants it."""

    gamma: Floats
    error: Floats
    ensemble: "Ensemble"
    state: Callable[[int], Floats]  # Any other row of it.
    earlier: tuple[Floats, ...] = ()  # With HARQ, the error rates after each round but the last.

    def of_earlier_rounds(self) -> list["Outcome"]:
        return [self._replace(error=np.minimum(error, 1, dtype=float)) for error in self.earlier]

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
    prior_db: float = MAX_PRIOR_DB  # The mean P/σ² times the law's mean gain, on which an estimate from pilots depends.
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
        """A part of the rays, unless they are at most twice as many."""
        if len(self) <= 2 * count:
            return self
        # One from each stretch keeps the strata in proportion. An even stride would pick a corner of Sobol's points.
        kept = np.unique(((np.arange(count) + np.arange(count) * 0.618034 % 1) * len(self) / count).astype(int))
        return self.part(kept, self.rays.weights[kept])

    def part(self, kept: Ints, weights: Floats) -> Self:
        """These rays, in proportion to `weights`."""
        rays, known = self.rays, dict[bytes, Complexes]()

        def directions(resources: Ints) -> Complexes:
            if (key := resources.tobytes()) not in known:
                known[key] = rays.directions(resources)[kept]
            return known[key]

        fewer = replace(rays, directions=directions, weights=weights / weights.sum(), kinds=rays.kinds[kept])
        return replace(self, rays=fewer, normal=self.normal[kept])

    def seeking_floors(self) -> Self:
        """In a quarter of the rays, one layer's frame gets worse noise, and the weights make up for it.

        Frames that stall once in 100,000 then show among a few thousand rays.
        """
        # Each draw of a stack has too few rays for their weights to even out.
        if not self.decoders.models[0].is_finite or self.system.law.draws:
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
        if len(self._receiving) == 1:
            states, earlier = self._receiving[0].evolve(rays, cases)[:, 0], list[Floats]()
        else:
            states, earlier = self._evolve_in_turn(rays, cases)

        def by_case(values: Floats) -> Floats:
            # Sums over the layers are quick where each layer's cases lie together.
            return values.swapaxes(0, 1).reshape(self.layers, -1).T[:count]

        def state(row: int) -> Floats:
            return by_case(states[:, :, row])

        return Outcome(
            state(GAMMA), np.minimum(state(ERROR), 1, dtype=float), self, state, tuple(map(by_case, earlier))
        )

    def evolve_without_noise(self, loss_db: ArrayLike = 0.0) -> Outcome:
        """Every ray, where only interference is left."""
        return self.evolve(np.arange(len(self)), self._noiseless_db, loss_db)

    def rho_db_of(self, ray: Ints, level: Floats) -> Floats:
        """These quantiles of ρ along these rays, when the mean SNR is that of the prior."""
        kinds, low_db = self.rays.kinds[ray], np.full(len(ray), -128.0)
        for step_db in 128 / 2 ** np.arange(12):
            gain = from_db(low_db + step_db) * self.system.law.mean_gain
            low_db += step_db * (self.rays.below(kinds, gain) < level)
        return np.asarray(self.prior_db + low_db + step_db)

    def trace(self, rho_db: float) -> Floats:
        """`(iterations, layers, rows)` for the first ray. With HARQ it is the last round's, from scratch."""
        last, rays, cases = self.last_round(rho_db)
        paths = [each.evolve(rays, cases, is_traced=True)[0, ..., 0] for each in last]
        trace = np.empty((steps := max(map(len, paths)), self.layers, STATE_ROWS))
        for each, path in zip(last, paths, strict=True):
            wanted = each.receiver.wanted
            trace[:, each.receiver.hears.number[wanted]] = path[np.minimum(np.arange(steps), len(path) - 1)][:, wanted]
        return trace

    def last_round(self, rho_db: float) -> tuple[list[Receiving], Ints, Floats]:
        """Its receivers, and what they take to run on the first ray."""
        last = [each for each in self._receiving if each.receiver.hears.rounds == self.system.transmitter.rounds]
        return last, *self._cases(0, 0, rho_db, 0.0)[1:]

    def _evolve_in_turn(self, rays: Ints, cases: Floats) -> tuple[LaneArray, list[Floats]]:
        """Each receiver knows what its listener has decoded, and does not hear a layer that has fallen silent."""
        sent, is_unknown = self.system.transmitter, dict[int, Flags]()
        states = lane_array(len(cases), self.layers, STATE_ROWS)
        errors = lane_array(sent.rounds + 1, len(cases), self.layers, fill=1.0)
        for each in self._receiving:
            (rounds, rows), wanted = (each.receiver.hears.rounds, each.receiver.hears.number), each.receiver.wanted
            presence = None
            if rounds > 1:
                presence = np.stack(
                    [(errors[:rounds, :, rows] > 0.5).sum(axis=0), is_unknown[each.receiver.listener]], 2
                )
            found = each.evolve(rays, cases, presence)[:, 0]
            if rounds < sent.rounds:
                is_lost = (found[:, :, ERROR] > 0.5) | ~(wanted | each.plan.cancels)[:, None]
                is_unknown[each.receiver.listener] = is_lost & is_unknown.get(each.receiver.listener, True)
            states[:, rows[wanted]] = found[:, wanted]
            errors[rounds][:, rows[wanted]] = np.minimum(found[:, wanted, ERROR], errors[rounds - 1][:, rows[wanted]])
        states[:, :, ERROR] = errors[-1]
        return states, list(errors[1:-1])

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

    @cached_property
    def _receiving(self) -> list[Receiving]:
        observation, prior, gains = self.system.observation, self._scale, self._gains()
        return [
            Receiving.of(receiver, decoding, gains, self.normal, observation, prior)
            for receiver, decoding in zip(self.system.receivers, self.decoders.of_receivers, strict=True)
        ]

    @cached_property
    def _noiseless_db(self) -> Floats | float:
        """What too few pilots miss grows with the mean SNR, so there each ray needs a gain that is true to its law."""
        if not self.system.observation.is_estimated:
            return MAX_RHO_DB
        return self.rho_db_of(ray := np.arange(len(self)), (0.5 + ray * 3**0.5) % 1)

    @property
    def _scale(self) -> float:
        return float(from_db(self.prior_db) / self.system.law.mean_gain)

    def _gains(self) -> Floats:
        """`(rays, resources, antennas, views, dimensions, 2)`."""
        observation, axes = self.system.observation, self.system.transmitter.axes
        resources = observation.law.grid.sample(self.system.transmitter.symbols)
        if (noise := self.pilot_noise) is None:
            noise = _seeded_noise(len(self), *observation.noise_shape)
        views = observation.along_rays(self.rays.directions, noise * np.sqrt(2 / axes), self._scale, resources)
        # To BPSK, the real and imaginary part of each antenna are two dimensions.
        views = views if axes == 2 else [np.concatenate([view.real, view.imag], axis=2) for view in views]
        rays, _, dimensions, antennas = views[0].shape
        gains = np.empty((rays, len(resources), antennas, len(views), dimensions, 1), np.complex64)
        for index, view in enumerate(views):
            gains[:, :, :, index, :, 0] = view.swapaxes(2, 3)
        return gains.view(np.float32)


@lru_cache(maxsize=2)
def _seeded_noise(*shape: int) -> Complexes:
    return complex_normal(np.random.default_rng(0), *shape)


@lru_cache(maxsize=6)
def _rays(law: Law, count: int, layers: int, seed: int) -> tuple[Rays, Floats]:
    """Designs that differ only in their powers or codes share these."""
    return law.rays(count, layers, seed)
