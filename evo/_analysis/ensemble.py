"""A sample of channels and frames for a design, and the evolution run on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from evo._analysis.receiving import Receiving
from evo._analysis.recursion import Cases
from evo._analysis.sounding import Sounding
from evo._analysis.work import ERROR, GAMMA, OFFSET, PROGRESS, STATE_ROWS
from evo._arrays import Complexes, Flags, Floats, Ints, to_db
from evo._calibration.decoders import Decoders
from evo._design import Design, Metric, Scheme, scheme_of
from evo._design.idm import MAX_POWER_RATIO, Idm
from evo._design.refusals import check_link
from evo._design.system import System
from evo._design.transmitter import Transmitter
from evo._errors import InputError
from evo._simd import LANES, LaneArray, in_parts, lane_array
from evo.channels._basis import WIDEST_PLAIN_RATIO, to_principal_axes
from evo.channels._grid import Grid
from evo.channels._law import Law, antenna_gains
from evo.channels._pilots import Pilots
from evo.channels._rays import Rays, remembered
from evo.codes import Convolutional

# Past this ρ, noise is lost in the rounding of float32.
MAX_RHO_DB = 130.0
# To show floors, this share of the rays has one frame's noise made worse, by this many standard deviations.
_TILTED_SHARE, _TILT = 0.25, 3.0
GOLDEN = (5**0.5 - 1) / 2


def has_analysis(design: Design) -> bool:
    return _why_no_analysis(scheme_of(design)) is None


def analysable(design: Design) -> Idm:
    check_link(scheme := scheme_of(design))
    if reason := _why_no_analysis(scheme):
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
    if scheme.is_downlink and np.ptp(scheme.path_gains_db or 0) > to_db(MAX_POWER_RATIO):
        return "path_gains_db: a prediction follows users that are up to 100 dB apart; bring them closer, or simulate"
    strength = sent.user_power * scheme.law.user_gains
    must_null = scheme.receiver == "linear" and scheme.rx_antennas > 1 and not scheme.is_downlink and scheme.turns == 1
    if must_null and scheme.pilots and strength.max() > WIDEST_PLAIN_RATIO * strength.min():
        return (
            "pilots: with them, a prediction for the linear receiver follows users that arrive up to 40 dB apart; "
            "bring them closer, or simulate"
        )
    return None


def _needs_interleaving(sent: Transmitter, grid: Grid) -> str | None:
    """The evolution takes a bit's copies, and the bits of an error event, to meet gains and symbols of their own."""
    if sent.antenna.shape[1] > sent.sections:
        return "for repetition on several antennas"
    if grid.blocks_in_a_round > 1:
        return "for fading blocks"
    if grid.subcarriers > 1 and any(isinstance(code, Convolutional) for code in sent.codes):
        return "for a convolutional code in multipath"
    return "for layers that are spread" if sent.is_spread.any() and sent.layers * grid.subcarriers > 1 else None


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
            first, *later = self.error.T
            return np.asarray(reduce(lambda any_lost, lost: any_lost + lost * (1 - any_lost), later, first))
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
    sounded: Complexes | None = None  # What pilots show of each ray: see `Pilots.along_rays`.
    is_averaged: bool = False  # Only the mean over the rays is wanted.

    @classmethod
    def sampled(cls, system: System, decoders: Decoders, count: int, seed: int = 0) -> Self:
        pilots = system.observation.pilots
        sample = _sample(system.law, count, system.transmitter.layers, pilots.count if pilots else 0, seed)
        return cls(system, decoders, *sample, is_averaged=True)

    @classmethod
    def given(
        cls,
        system: System,
        decoders: Decoders,
        directions: Complexes,
        gains: ArrayLike = 1.0,
        pilot_noise: Complexes | None = None,
    ) -> Self:
        """These directions, with typical frames. Only pilots need `gains`, their λ. By default, noise is seeded."""
        law, pilots, sounded = system.law, system.observation.pilots, None
        directions = np.broadcast_to(directions, (count := len(directions), law.grid.size, *law.antennas.shape))
        rays = Rays.of(directions, law.gain_cdf)
        if pilots:
            rays = replace(rays, gains=np.broadcast_to(gains, count))
            sounded = pilots.along_rays(rays, np.random.default_rng(0) if pilot_noise is None else pilot_noise)
        return cls(system, decoders, rays, np.zeros((count, system.transmitter.layers)), sounded)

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
        kept = np.unique(((np.arange(count) + np.arange(count) * GOLDEN % 1) * len(self) / count).astype(int))
        return self.part(kept, self.rays.weights[kept])

    def thinned(self, importance: Floats, count: int) -> Self:
        """About `count` rays, half taken evenly and half by importance. The weights make up for it."""
        chance = count * (1 / len(self) + importance / (importance.sum() or 1)) / 2
        # Each ray has a fixed lot, so like powers keep like rays. Every n-th Sobol point would cover only a slice.
        kept = np.flatnonzero(np.arange(1, len(self) + 1) * GOLDEN % 1 < chance)
        return self.part(kept, self.rays.weights[kept] / np.minimum(chance[kept], 1))

    def part(self, kept: Ints, weights: Floats) -> Self:
        """These rays, in proportion to `weights`."""
        rays = self.rays
        directions = remembered(lambda resources: rays.directions(resources)[kept])
        fewer = replace(rays, directions=directions, weights=weights / weights.sum(), kinds=rays.kinds[kept])
        if self.sounded is None or rays.gains is None:
            return replace(self, rays=fewer, normal=self.normal[kept])
        fewer = replace(fewer, gains=rays.gains[kept])
        return replace(self, rays=fewer, normal=self.normal[kept], sounded=self.sounded[kept])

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
        """The arguments broadcast to a vector of cases. `loss_db` is taken from every γ.

        `frame` is a row of `normal`: by default, the ray's own.
        """
        count, cases = self._cases(ray, ray if frame is None else frame, rho_db, loss_db)
        if len(self._receiving) == 1:
            states, earlier = self._receiving[0].evolve(cases)[0], list[Floats]()
        else:
            states, earlier = self._evolve_in_turn(cases)

        def by_case(values: Floats) -> Floats:
            # Sums over the layers are quick where each layer's cases lie together.
            return values.reshape(self.layers, -1).T[:count]

        def state(row: int) -> Floats:
            return by_case(states[row])

        return Outcome(
            state(GAMMA), np.minimum(state(ERROR), 1, dtype=float), self, state, tuple(map(by_case, earlier))
        )

    def evolve_without_noise(self, loss_db: ArrayLike = 0.0) -> Outcome:
        """Every ray, where only interference is left."""
        return self.evolve(np.arange(len(self)), MAX_RHO_DB, loss_db)

    def trace(self, rho_db: float) -> Floats:
        """`(iterations, layers, rows)` for the first ray. With HARQ it is the last round's, from scratch."""
        last, cases = self.last_round(rho_db)
        paths = [each.evolve(cases, is_traced=True)[..., 0, 0].swapaxes(1, 2) for each in last]
        trace = np.empty((steps := max(map(len, paths)), self.layers, STATE_ROWS))
        for each, path in zip(last, paths, strict=True):
            wanted = each.receiver.wanted
            trace[:, each.receiver.hears.number[wanted]] = path[np.minimum(np.arange(steps), len(path) - 1)][:, wanted]
        return trace

    def last_round(self, rho_db: float) -> tuple[list[Receiving], Cases]:
        """Its receivers, and what they take to run on the first ray."""
        last = [each for each in self._receiving if each.receiver.hears.rounds == self.system.transmitter.rounds]
        return last, self._cases(0, 0, rho_db, 0.0)[1]

    def _evolve_in_turn(self, cases: Cases) -> tuple[LaneArray, list[Floats]]:
        """Each receiver knows what its listener has decoded, and does not hear a layer that has fallen silent."""
        sent, is_unknown = self.system.transmitter, dict[int, Flags]()
        states = lane_array(STATE_ROWS, self.layers, len(cases.ray))
        errors = lane_array(sent.rounds + 1, self.layers, len(cases.ray), fill=1.0)
        for each in self._receiving:
            (rounds, rows), wanted = (each.receiver.hears.rounds, each.receiver.hears.number), each.receiver.wanted
            presence = None
            if rounds > 1:
                both = (errors[:rounds, rows] > 0.5).sum(axis=0), is_unknown[each.receiver.listener]
                presence = np.ascontiguousarray(np.transpose(both, (2, 1, 0, 3)), np.float32)
            found = each.evolve(cases, presence)[0]
            if rounds < sent.rounds:
                is_lost = (found[ERROR] > 0.5) | ~(wanted | each.plan.cancels)[:, None, None]
                is_unknown[each.receiver.listener] = is_lost & is_unknown.get(each.receiver.listener, True)
            states[:, rows[wanted]] = found[:, wanted]
            errors[rounds, rows[wanted]] = np.minimum(found[ERROR, wanted], errors[rounds - 1, rows[wanted]])
        states[ERROR] = errors[-1]
        return states, list(errors[1:-1])

    def _cases(self, ray: ArrayLike, frame: ArrayLike, rho_db: ArrayLike, loss_db: ArrayLike) -> tuple[int, Cases]:
        count = np.broadcast(ray, rho_db, loss_db).size

        def padded(values: ArrayLike, kind: type) -> Any:
            lanes: Any = np.empty(count + -count % LANES, kind)
            lanes[:count] = values
            lanes[count:] = lanes[count - 1]
            return lanes.reshape(-1, LANES)

        rho_db = np.maximum(np.minimum(rho_db, MAX_RHO_DB), -MAX_RHO_DB)
        return count, Cases(
            padded(ray, int), padded(frame, int), padded(rho_db, np.float32), padded(loss_db, np.float32)
        )

    @cached_property
    def _receiving(self) -> list[Receiving]:
        observation, sent = self.system.observation, self.system.transmitter
        grid = self.system.averaged_grid if self.is_averaged else observation.law.grid
        heard = self.rays.directions(resources := grid.sample(sent.symbols))
        # To BPSK, the real and imaginary part of each antenna are two dimensions.
        heard = heard if sent.axes == 2 else np.concatenate([heard.real, heard.imag], axis=2)
        if (
            observation.law.antennas.rx > 1
            and len(sent.antenna_power) > sent.antenna.shape[1]
            and not observation.pilots
        ):
            heard = _on_principal_axes(heard, sent.antenna_power)
        gains = in_parts(heard.swapaxes(2, 3))
        sounding = None
        if observation.pilots and self.sounded is not None:
            sounding = Sounding.of(observation.pilots, self.rays, self.sounded, resources, sent.axes)
        return [
            Receiving.of(receiver, decoding, observation, gains, sounding, self.normal)
            for receiver, decoding in zip(self.system.receivers, self.decoders.of_receivers, strict=True)
        ]


def _on_principal_axes(gains: Complexes, antenna_power: Floats) -> Complexes:
    """In a basis that loses no weak user to rounding, for the rays that need it."""
    strength = antenna_gains(gains) * antenna_power
    is_lopsided = strength.max(axis=1) > WIDEST_PLAIN_RATIO * strength.min(axis=1)
    if not is_lopsided.any():
        return gains
    rotated = gains.copy(order="K")
    rotated[is_lopsided] = to_principal_axes(gains[is_lopsided] * np.sqrt(antenna_power)) @ gains[is_lopsided]
    return rotated


@lru_cache(maxsize=6)
def _sample(law: Law, count: int, layers: int, pilots: int, seed: int) -> tuple[Rays, Floats, Complexes | None]:
    """Designs that differ only in their powers or codes share these."""
    if not pilots:
        return *law.rays(count, layers, seed), None
    rays, normal = law.rays(count, layers + 1, seed)
    at_any_power = Pilots(law, pilots, np.ones(law.antennas.users))
    rays = rays.with_own_gains(ndtr(normal[:, 0]), at_any_power.tolerance_db)
    return rays, normal[:, 1:], at_any_power.along_rays(rays, np.random.default_rng([seed, 1]))
