"""A sample of channels and frames for a system, and the evolution run on them."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from evo._arrays import GOLDEN, NEPERS_PER_DB, Complexes, Flags, Floats, Ints
from evo._curves import Metric
from evo._evolution.decoders import Decoders
from evo._evolution.evolution import Cases, Evolution
from evo._evolution.kernel.recursion import Sample
from evo._evolution.plan import Plan, State
from evo._laws.law import antenna_gains
from evo._laws.rays import Rays
from evo._simd import in_parts
from evo._simd.basis import WIDEST_PLAIN_RATIO, to_principal_axes
from evo._system.resource_map import stretches
from evo._system.system import System

MAX_RHO_DB = 130.0  # Past this ρ, noise is lost in the rounding of float32.
# To show floors, this share of the rays has one frame's noise made worse, by this many standard deviations.
_TILTED_SHARE = 0.25
_TILT = 3.0
_COMMON_TILTS = (1.5, 2.5, 3.5, 4.5, 5.5, 6.5)  # They reach a rate of 1e-11.
_COMMON_SHARE = 0.5
_MANY_LAYERS = 8
_DECODED = 1e-3  # In fading, what later rounds leave of such an error rate is lost among the frames that fail.


class Outcome(NamedTuple):
    """Each array is `(cases, layers)`, strongest first. A layer's is from the last receiver that wants it."""

    state: State
    error: Floats  # That of the state, in double precision.
    ensemble: "Ensemble"
    earlier: tuple[Floats, ...] = ()  # With HARQ, the error rates after each round but the last.

    def of_earlier_rounds(self) -> list["Outcome"]:
        return [self._replace(error=error) for error in self.earlier]

    def score(self, metric: Metric) -> Floats:
        if metric == "fer":
            return self.error.mean(axis=1)
        if metric == "sfer":
            return reduce(lambda any_lost, lost: any_lost + lost * (1 - any_lost), self.error.T)
        sent = self.ensemble.system.transmitter
        wrong_bits = np.zeros(len(self.error))
        for k, code in enumerate(sent.code):
            own = (each[:, k] for each in (self.state.gamma, self.state.factor, self.state.progress, self.error))
            wrong_bits += sent.codes[code].info_bits * self.ensemble.decoders.models[code].ber(*own)
        return wrong_bits / sent.info_bits


@dataclass(frozen=True)
class Ensemble:
    """Each ray is a channel direction, with a standard normal number for the noise that each layer's frame meets.

    Where the powers have errors, a number for each of those follows.
    """

    system: System
    decoders: Decoders
    rays: Rays
    normal: Floats
    is_averaged: bool = False  # Only the mean over the rays is wanted.
    is_compiled: bool = True

    @classmethod
    def sampled(cls, system: System, decoders: Decoders, count: int, seed: int = 0) -> Self:
        rays, normal = system.observation.sampled_rays(count, system.normals_for_a_frame, seed)
        return cls(system, decoders, rays, normal, is_averaged=True)

    @classmethod
    def given(
        cls,
        system: System,
        decoders: Decoders,
        directions: Complexes,
        gains: Floats | float = 1.0,
        estimation_noise: Complexes | None = None,
    ) -> Self:
        """These directions, with typical frames. Only a receiver that estimates needs `gains`, their λ."""
        count = len(directions)
        directions = np.broadcast_to(directions, (count, system.law.grid.size, *system.law.antennas.shape))
        rays = system.observation.given_rays(directions, np.broadcast_to(gains, count), estimation_noise)
        return cls(system, decoders, rays, np.zeros((count, system.normals_for_a_frame)))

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
        stretch = np.arange(count)
        kept = np.unique(((stretch + stretch * GOLDEN % 1) * len(self) / count).astype(int))
        return self.part(kept, self.rays.weights[kept])

    def thinned(self, importance: Floats, count: int) -> Self:
        """About `count` rays, half taken evenly and half by importance. The weights make up for it."""
        chance = count * (1 / len(self) + importance / (importance.sum() or 1)) / 2
        # Each ray has a fixed lot, so like powers keep like rays. Every n-th Sobol point would cover only a slice.
        kept = np.flatnonzero(np.arange(1, len(self) + 1) * GOLDEN % 1 < chance)
        return self.part(kept, self.rays.weights[kept] / np.minimum(chance[kept], 1))

    def part(self, kept: Ints, weights: Floats) -> Self:
        return replace(self, rays=self.rays.part(kept, weights), normal=self.normal[kept])

    def seeking_floors(self) -> Self:
        """In a quarter of the rays, one layer's frame gets worse noise or less power, and the weights make up for it.

        Frames that stall once in 100,000 then show among a few thousand rays. Where layers stall together, half of the
        rays also get worse noise in all of them.
        """
        # Each draw of a stack has too few rays for their weights to even out.
        if not self.decoders.models[0].is_finite or self.system.law.draws:
            return self
        lot = np.arange(len(self)) * 2**0.5 % 1
        normal = self.normal.copy()
        in_one = np.flatnonzero(lot < _TILTED_SHARE)
        normal[in_one, (lot[in_one] / _TILTED_SHARE * normal.shape[1]).astype(int)] -= _TILT

        common_share = _COMMON_SHARE * stall_together(self.system)
        tilts = np.array(_COMMON_TILTS)
        direction = (np.arange(normal.shape[1]) < self.layers) / self.layers**0.5
        in_all = np.flatnonzero(lot > 1 - common_share)
        normal[in_all] -= np.outer(tilts[((1 - lot[in_all]) / _COMMON_SHARE * len(tilts)).astype(int)], direction)

        # Each is the density of its part over that of real frames.
        of_one = np.exp(-_TILT * normal - _TILT**2 / 2).mean(axis=1)
        of_all = np.exp(-np.outer(normal @ direction, tilts) - tilts**2 / 2).mean(axis=1)
        weights = self.rays.weights / (1 + _TILTED_SHARE * (of_one - 1) + common_share * (of_all - 1))
        return replace(self, rays=replace(self.rays, weights=weights / weights.sum()), normal=normal)

    def evolve(
        self, ray: ArrayLike, rho_db: ArrayLike, loss_db: ArrayLike = 0.0, frame: ArrayLike | None = None
    ) -> Outcome:
        """The arguments broadcast to a vector of cases. `loss_db` is taken from every γ.

        `frame` is a row of `normal`: by default, the ray's own.
        """
        # A loss in γ stands for more of both the interference and the noise, and ρ then puts the noise right.
        excess_db = self.decoders.excess.interference_db
        cases = cases_of(ray, np.add(rho_db, excess_db), np.add(loss_db, excess_db), frame)
        if len(self.evolutions) == 1:
            fields = self.evolutions[0].run(cases)[:, 0]
            errors = [State(*fields).error]
        else:
            fields, errors = self._evolve_in_turn(cases)
        # Sums over the layers are quick where each layer's cases lie together.
        *earlier, last = (np.minimum(each.T, 1, dtype=float) for each in errors)
        return Outcome(State(*fields.mT), last, self, tuple(earlier))

    def evolve_without_noise(self, loss_db: ArrayLike = 0.0) -> Outcome:
        """Every ray, where only interference is left."""
        return self.evolve(np.arange(len(self)), MAX_RHO_DB, loss_db)

    def trace(self, rho_db: float) -> State:
        """`(iterations, layers)` for the first ray. With HARQ it is the last round's, from scratch."""
        paths = [each.run(cases_of(0, rho_db), is_traced=True)[..., 0] for each in self.last_round]
        iterations = max(path.shape[1] for path in paths)
        fields = np.empty((len(State._fields), iterations, self.layers))
        for each, path in zip(self.last_round, paths, strict=True):
            held = path[:, np.minimum(np.arange(iterations), path.shape[1] - 1)]
            fields[..., each.receiver.hears.number[each.receiver.wanted]] = held[..., each.receiver.wanted]
        return State(*fields)

    @property
    def last_round(self) -> list[Evolution]:
        return [each for each in self.evolutions if each.receiver.hears.rounds == self.system.transmitter.rounds]

    def _evolve_in_turn(self, cases: Cases) -> tuple[Floats, list[Floats]]:
        """Each receiver knows what its listener has decoded, and does not hear a layer that has fallen silent.

        Returns the fields of the last states, and the error rates after each round, as `(layers, cases)`.
        """
        all_rounds = self.system.transmitter.rounds
        count = len(cases.ray)
        fields = np.zeros((len(State._fields), self.layers, count), np.float32)
        errors = np.zeros((all_rounds + 1, self.layers, count), np.float32)
        errors[0] = 1
        is_unknown: dict[int, Flags] = {}
        for each in self.evolutions:
            rounds = each.receiver.hears.rounds
            rows = each.receiver.hears.number
            wanted = each.receiver.wanted
            was_unknown = is_unknown.setdefault(each.receiver.listener, np.ones((len(rows), count), bool))
            going = np.arange(count)
            if self.is_averaged and self.system.law.fades:
                going = np.flatnonzero(errors[rounds - 1, rows[wanted]].max(axis=0) > _DECODED)
            if not len(going):
                continue
            own = Cases(cases.ray[going], cases.frame[going], cases.rho_db[going], cases.loss_db[going])
            if rounds > 1:
                rounds_sent = (errors[:rounds, rows] > 0.5).sum(axis=0)
                own = own._replace(presence=np.array([rounds_sent, was_unknown], np.float32).T[going])
            found = each.run(own)[:, 0]
            error = State(*found).error
            was_unknown[:, going] &= (error > 0.5) | ~(wanted | each.plan.cancels)[:, None]
            layers = rows[wanted, None]
            fields[:, layers, going] = found[:, wanted]
            errors[rounds, layers, going] = np.minimum(error[wanted], errors[rounds - 1, layers, going])
        return fields, list(errors[1:])

    @cached_property
    def evolutions(self) -> list[Evolution]:
        """One for each of the system's receivers."""
        observation = self.system.observation
        grid = self.system.averaged_grid if self.is_averaged else observation.law.grid
        each_stretch = stretches(self.system.transmitter, grid)
        gains = [self._gains_on(resources) for resources in each_stretch]
        axes = self.system.transmitter.axes
        is_one_antenna = observation.law.antennas.rx == 1

        power_factors = self.system.transmitter.power_factors(self.normal[:, -self.layers :])
        evolutions = []
        for receiver, decoding in zip(self.system.receivers, self.decoders.of_receivers, strict=True):
            heard = receiver.hears
            offsets = NEPERS_PER_DB * decoding.offsets_db(self.normal[:, heard.number], heard)
            offsets = np.ascontiguousarray(offsets, np.float32)
            powers = np.ascontiguousarray(heard.power * power_factors[:, heard.number], np.float32)
            plan = Plan.of(receiver, decoding, len(each_stretch[0]) // grid.rounds)
            samples = []
            for own, resources in zip(gains, each_stretch, strict=True):
                so_far = resources[: heard.rounds * plan.sizes.resources]
                estimates = observation.estimates(self.rays, so_far, axes, heard.antenna_power)
                samples.append(Sample(own, estimates, offsets, powers, axes / 2))
            first, *others = samples
            evolutions.append(
                Evolution(receiver, plan, decoding.lookups, first, is_one_antenna, self.is_compiled, tuple(others))
            )
        return evolutions

    def _gains_on(self, resources: Ints) -> Floats:
        """As a `Sample` has them."""
        observation = self.system.observation
        sent = self.system.transmitter
        directions = self.rays.directions(resources)
        if sent.axes == 1:  # To BPSK, the real and imaginary part of each antenna are two dimensions.
            directions = np.concatenate([directions.real, directions.imag], axis=2)
        has_several_senders = len(sent.antenna_power) > sent.antenna.shape[1]
        is_built_in = self.system.receivers[0].estimator == "gaussian"
        if is_built_in and has_several_senders and observation.law.antennas.rx > 1 and not observation.is_estimated:
            directions = _on_principal_axes(directions, sent.antenna_power)
        return in_parts(directions.swapaxes(2, 3))


def stall_together(system: System) -> bool:
    """Without fading, the rate is decided by frames whose noise is a little worse in many layers at once."""
    return not system.law.fades and system.transmitter.layers >= _MANY_LAYERS


def cases_of(ray: ArrayLike, rho_db: ArrayLike, loss_db: ArrayLike = 0.0, frame: ArrayLike | None = None) -> Cases:
    count = np.broadcast(ray, rho_db, loss_db).size
    rays = np.full(count, ray)
    frames = rays if frame is None else np.full(count, frame)
    return Cases(
        rays,
        frames,
        np.full(count, np.maximum(np.minimum(rho_db, MAX_RHO_DB), -MAX_RHO_DB)),
        np.full(count, loss_db, float),
    )


def _on_principal_axes(gains: Complexes, antenna_power: Floats) -> Complexes:
    """In a basis that loses no weak user to rounding, for the rays that need it."""
    strength = antenna_gains(gains) * antenna_power
    is_lopsided = strength.max(axis=1) > WIDEST_PLAIN_RATIO * strength.min(axis=1)
    if not is_lopsided.any():
        return gains
    rotated = gains.copy(order="K")
    rotated[is_lopsided] = to_principal_axes(gains[is_lopsided] * np.sqrt(antenna_power)) @ gains[is_lopsided]
    return rotated
